import { performance } from 'node:perf_hooks'
import { nextTick } from 'node:process'
import { setImmediate as nextTurn } from 'node:timers/promises'

// All loops of a process share one budget for each turn of the event loop, so that the host's own requests
// wait no longer for five exports than for one.

const LEAST_MS = 0.25
const MOST_MS = 10

const waiting: ((until: number) => void)[] = []
let serving = false

async function serve(): Promise<void> {
  serving = true
  while (waiting.length > 0) {
    const left = performance.now()
    await nextTurn()
    const now = performance.now()
    // The share grows with the time that the host's own work took, because a busy host would otherwise starve the loops.
    const until = now + Math.min(MOST_MS, Math.max(LEAST_MS, (now - left) / 2))
    do {
      waiting.shift()?.(until)
      // `nextTick` fires only when the woken loop has to wait, for I/O or for its next share, so loops run one at a time.
      await new Promise(nextTick)
    } while (waiting.length > 0 && performance.now() < until)
  }
  serving = false
}

/** Resolves when the caller may go on, to the `performance.now()` at which it must ask again. */
export function timeShare(): Promise<number> {
  return new Promise((resolve) => {
    waiting.push(resolve)
    if (!serving) void serve()
  })
}
