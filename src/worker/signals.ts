import { constants } from 'node:os'

/** A closed terminal sends SIGHUP, and nodemon SIGUSR2. A host that handles one of these may keep running afterwards. */
const SURVIVABLE: NodeJS.Signals[] = ['SIGHUP', 'SIGUSR2']
export const SIGNALS: NodeJS.Signals[] = ['SIGTERM', 'SIGINT', ...SURVIVABLE]
/** npm, shells and process managers may each forward the same Ctrl-C. Only a signal that comes later than this ends the process at once. */
const ECHO_MS = 1000
/** Marks our listener, so that a second copy of this package does not take it for the host's. */
const OURS = Symbol.for('fastify-waiter.signal')

const closers = new Set<() => Promise<void>>()
let signalledAt: number | undefined

/** signal-exit, which many packages bring, listens only to tidy up, and leaves the signal to any other listener. */
function signalExitListeners(): number {
  const version3 = Reflect.get(process, '__signal_exit_emitter__')
  const version4 = Reflect.get(globalThis, Symbol.for('signal-exit emitter'))
  return (version3?.count ?? 0) + (version4?.count ?? 0)
}

/** This listener stays registered while the waiters close, because tsx and signal-exit end the process if they find none. */
const onSignal = Object.assign(
  async (signal: NodeJS.Signals): Promise<void> => {
    const others = process.listeners(signal).filter((listener) => !(OURS in listener))
    const hostHandlesIt = others.length > signalExitListeners()
    // Our listener is removed, because some libraries end the process only if theirs is the last one.
    if (hostHandlesIt && SURVIVABLE.includes(signal)) return void process.off(signal, onSignal)
    if (signalledAt !== undefined) {
      if (Date.now() - signalledAt < ECHO_MS) return
    } else {
      if (hostHandlesIt) return listen(false)
      signalledAt = Date.now()
      await Promise.allSettled([...closers].map((close) => close()))
    }
    listen(false)
    // The first process of a container is not ended by a signal that it does not handle.
    if (process.pid === 1) process.exit(128 + constants.signals[signal])
    process.kill(process.pid, signal)
  },
  { [OURS]: true },
)

/** Keeps our listener first. A `once` listener of the host's that ran before ours would be gone by the time we looked for it. */
function stayFirst(event: string, listener: object): void {
  if (SIGNALS.some((signal) => signal === event) && !(OURS in listener))
    process.nextTick(() => process.listeners('SIGTERM').includes(onSignal) && listen(true))
}

function listen(on: boolean): void {
  process.off('newListener', stayFirst)
  for (const signal of SIGNALS) {
    process.off(signal, onSignal)
    if (on) process.prependListener(signal, onSignal)
  }
  if (on) (process as NodeJS.EventEmitter).on('newListener', stayFirst)
}

/**
 * If the host does not handle a signal that ends the process, `close` runs first and the signal then ends the
 * process as it would have. If the host does, closing is left to it. Returns a function that cancels this.
 */
export function closeOnSignal(close: () => Promise<void>): () => void {
  closers.add(close)
  listen(true)
  return () => {
    closers.delete(close)
    if (closers.size === 0 && signalledAt === undefined) listen(false)
  }
}
