import type { Progress } from '../attempt/progress.js'
import { hasMoved } from '../runs/record/snapshot.js'

/** While Redis is away, any further report only replaces the one that waits. */
const MOST_IN_FLIGHT = 20

/** Sends a job's progress to Redis, and remembers the latest. */
export class ProgressSender {
  #movedAt = Date.now()
  #isUnsent = false
  #inFlight = 0

  constructor(
    public latest: Progress,
    private readonly send: (progress: Progress, movedAt: number) => Promise<void>,
  ) {}

  /** The `last` report is not sent, because it is stored together with the outcome. */
  report(progress: Progress, last: boolean): void {
    if (hasMoved(this.latest, progress)) this.#movedAt = Date.now()
    this.latest = progress
    this.#isUnsent = !last
    this.#flush()
  }

  #flush(): void {
    if (!this.#isUnsent || this.#inFlight >= MOST_IN_FLIGHT) return
    this.#isUnsent = false
    this.#inFlight++
    const next = (): void => {
      this.#inFlight--
      this.#flush()
    }
    // If Redis refuses a report, the next one makes up for it.
    this.send(this.latest, this.#movedAt).then(next, next)
  }
}
