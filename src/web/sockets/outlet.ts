import type { WebSocket } from '@fastify/websocket'
import type { Latest } from '../../runs/watch/feed.js'

export const CLOSE = { done: 1000, leaving: 1001, tryAgain: 1013, unknown: 4404 } as const
const BUSY_PINGS = 10
/** A client that sends pings but never reads the pongs would fill the send buffer, so it is cut off above this size. */
const MOST_BUFFERED = 1024 * 1024

/** How long a `recheck` that was passed stays valid. */
const RECHECK_MS = 1000

/** Sends snapshots to one browser, and closes its socket if it stops answering pings. */
export abstract class Outlet {
  #answered = true
  #busy = false
  #skipped = 0
  #checkedAt = Date.now()
  #isChecking = false

  constructor(
    readonly socket: WebSocket,
    pingEvery: number,
    /** Whether the user may still see what they could when the socket opened. They may have left their group since. */
    private readonly recheck?: () => Promise<boolean>,
  ) {
    // Each socket has its own timer, because pinging thousands at once would delay everyone's progress updates.
    const pinging = setInterval(() => this.#ping(), Math.ceil(pingEvery * (0.75 + Math.random() / 4))).unref()
    socket.on('close', () => clearInterval(pinging))
    socket.on('ping', () => socket.bufferedAmount > MOST_BUFFERED && socket.terminate())
    socket.on('pong', () => {
      this.#answered = true
    })
  }

  /** Closes the socket when updates may be missed. The page then polls, and says "reconnecting" if that fails too. */
  interrupted(): void {
    this.socket.close(CLOSE.tryAgain)
  }

  /** Called whenever the socket has room. A slow reader is sent only a run's newest snapshot, so it costs bounded memory. */
  protected abstract sendNext(): void

  /** The snapshots that `sendNext` would send. */
  protected abstract waiting(): Latest[]

  protected send(latest: Latest): void {
    this.#busy = true
    this.socket.send(latest.json(), this.flush)
  }

  /** Sends what is waiting if the send buffer is empty. It is also each write's callback, as the buffer drains then. */
  protected readonly flush = (): void => {
    if (this.socket.bufferedAmount > 0 || this.socket.readyState !== this.socket.OPEN) return
    const waiting = this.recheck ? this.waiting() : []
    // The snapshot of a run's end has its result, so it always needs a new check.
    const isDue =
      Date.now() - this.#checkedAt > RECHECK_MS || waiting.some((one) => one.snapshot().finishedAt)
    if (waiting.length > 0 && isDue) void this.#sendIfAllowed()
    else if (!this.#isChecking) this.sendNext()
  }

  async #sendIfAllowed(): Promise<void> {
    if (this.#isChecking) return
    this.#isChecking = true
    if (!(await this.recheck?.().catch(() => false))) return this.interrupted()
    this.#isChecking = false
    this.#checkedAt = Date.now()
    this.sendNext()
  }

  #ping(): void {
    // Snapshots keep a connection open as pings do, so a socket that is sending them is pinged less often.
    const skip = this.#busy && this.#answered && ++this.#skipped % BUSY_PINGS > 0
    this.#busy = false
    if (skip) return
    if (this.#answered) this.socket.ping(undefined, undefined, this.flush)
    else this.socket.terminate()
    this.#answered = false
  }
}
