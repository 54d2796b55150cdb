const SIGNALS = ['SIGTERM', 'SIGINT'] as const

const closers = new Set<() => Promise<void>>()

function listen(on: boolean): void {
  for (const signal of SIGNALS) {
    process.off(signal, onSignal)
    if (on) process.prependListener(signal, onSignal)
  }
}

async function onSignal(signal: NodeJS.Signals): Promise<void> {
  // Out of the way first: some libraries end the process only if theirs is the last listener.
  listen(false)
  if (process.listenerCount(signal) > 0) return
  await Promise.allSettled([...closers].map((close) => close()))
  process.kill(process.pid, signal)
}

/**
 * If the host does not handle SIGTERM or SIGINT, `close` runs first and the signal then ends the
 * process as it would have. If the host does, closing is left to it. Returns the undoing function.
 */
export function closeOnSignal(close: () => Promise<void>): () => void {
  closers.add(close)
  listen(true)
  return () => {
    closers.delete(close)
    if (closers.size === 0) listen(false)
  }
}
