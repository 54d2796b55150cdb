import type { Logger } from '../base/log.js'
import { settlesWithin } from '../base/timing.js'

/** How long each deferred function is waited for, so that one which hangs holds up neither the others nor the run's end. */
export const LONGEST_RELEASE_MS = 10_000

/** The functions given to `context.defer`. */
export class Deferred {
  readonly #functions: (() => unknown)[] = []
  #calling: Promise<void> | undefined
  #due = false

  constructor(
    private readonly log: Logger,
    private readonly onCalling: ((done: Promise<void>) => void) | undefined,
  ) {}

  readonly add = (release: () => unknown): void => {
    if (typeof release !== 'function')
      throw new TypeError('`defer` takes a function, such as () => client.release().')
    this.#functions.push(release)
    // A job that ignored its signal may acquire something after its execution has ended. That is released at once.
    if (this.#due) void this.callAll()
  }

  /** Calls each once, the last given first. It never rejects. */
  callAll(): Promise<void> | undefined {
    this.#due = true
    if (this.#functions.length > 0) {
      this.#calling = Promise.resolve(this.#calling).then(() => this.#drain())
      this.onCalling?.(this.#calling)
    }
    return this.#calling
  }

  async #drain(): Promise<void> {
    for (let release = this.#functions.pop(); release; release = this.#functions.pop()) {
      const called = Promise.resolve()
        .then(release)
        .catch((err: unknown) => this.log.error({ err }, 'A function given to `defer` threw'))
      if (!(await settlesWithin(called, LONGEST_RELEASE_MS)))
        this.log.warn({}, 'A function given to `defer` has not ended, and is no longer waited for')
    }
  }
}
