/** Waits for `promise` to settle, but no longer than `ms`. Resolves to whether it did. */
export function settlesWithin(promise: Promise<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, false)
    const settled = (): void => {
      clearTimeout(timer)
      resolve(true)
    }
    promise.then(settled, settled)
  })
}

/** Calls `task` now, and again `pause` ms after each call ends, until the returned function is called. A failure only means another try. */
export function repeat(
  task: () => Promise<unknown>,
  pause: number | (() => number),
  onError?: (error: unknown) => void,
): () => void {
  let timer: NodeJS.Timeout | undefined
  let stopped = false
  const turn = async (): Promise<void> => {
    await task().catch((error: unknown) => stopped || onError?.(error))
    if (!stopped) timer = setTimeout(turn, typeof pause === 'number' ? pause : pause()).unref()
  }
  void turn()
  return () => {
    stopped = true
    clearTimeout(timer)
  }
}

/** For a promise that may go unawaited, or be awaited only later, and must not bring the process down meanwhile. */
export function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {})
  return promise
}

/** Gives the time by which runs are stamped, come due and expire. Timeouts within one process go by `Date.now` instead. */
export type Clock = () => number
