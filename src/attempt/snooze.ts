import { duration } from '../base/checks.js'
import { settlesWithin } from '../base/timing.js'
import type { Outcome } from './execution.js'
import { Failure, messageOf } from './failure.js'
import type { Reporter } from './progress.js'

const checkDuration = duration()

/** Gives one execution its `context.snooze`, and makes a snooze its outcome whatever the job does afterwards. */
export class Snoozer {
  outcome: (Outcome & { kind: 'snoozed' }) | undefined
  #onSnooze: (() => void) | undefined

  constructor(
    private readonly reporter: Reporter,
    private readonly abort: AbortController,
  ) {}

  readonly snooze = (given: unknown): never => {
    this.abort.signal.throwIfAborted()
    let ms: number
    try {
      ms = checkDuration(given, 'snooze(duration)')
    } catch (error) {
      throw new Failure('mistake', messageOf(error))
    }
    // The reporter is closed first, so that the job's `catch` cannot show an error.
    this.reporter.close()
    this.outcome = { kind: 'snoozed', ms, pace: this.reporter.pace }
    this.abort.abort(new DOMException('The run is snoozing.', 'AbortError'))
    this.#onSnooze?.()
    throw this.abort.signal.reason
  }

  /** Settles as `perform` does, but no later than `graceMs` after a snooze. */
  watch(perform: () => unknown, graceMs: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const work = (async () => perform())()
      work.then(resolve, reject)
      this.#onSnooze = () => void settlesWithin(work, graceMs).then(resolve)
      if (this.outcome) this.#onSnooze()
    })
  }
}
