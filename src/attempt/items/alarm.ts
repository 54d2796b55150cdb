import { LONGEST_TIMER } from '../../base/checks.js'

/** Lets the item loop wait for something, and be woken sooner by the clock or by an event such as a pause. */
export class Alarm {
  #wake = (): void => {}

  readonly ring = (): void => this.#wake()

  /** Resolves to whether `work` finished before the alarm rang or `ms` had passed. Rejects if `work` does. */
  waitFor(work: Promise<unknown>, ms: number): Promise<boolean> {
    let timer: NodeJS.Timeout | undefined
    return new Promise<boolean>((resolve, reject) => {
      this.#wake = () => resolve(false)
      if (ms < Infinity) timer = setTimeout(this.ring, Math.min(ms, LONGEST_TIMER))
      work.then(() => resolve(true), reject)
    }).finally(() => clearTimeout(timer))
  }
}
