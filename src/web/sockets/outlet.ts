import type { WebSocket } from '@fastify/websocket'
import type { Latest } from '../../runs/watch/feed.js'

export const CLOSE = { done: 1000, leaving: 1001, tryAgain: 1013, unknown: 4404 } as const
const BUSY_PINGS = 10
/** Only the answers to a client's own pings can pile up, if it never reads them. */
const MOST_BUFFERED = 1024 * 1024

/** Sends snapshots to one browser, and closes its socket if it stops answering pings. */
export abstract class Outlet {
  #answered = true
  #busy = false
  #skipped = 0

  constructor(
    readonly socket: WebSocket,
    pingEvery: number,
  ) {
    // Each has its own timer, because pinging thousands at once would hold every bar up.
    const pinging = setInterval(() => this.#ping(), Math.ceil(pingEvery * (0.75 + Math.random() / 4))).unref()
    socket.on('close', () => clearInterval(pinging))
    socket.on('ping', () => socket.bufferedAmount > MOST_BUFFERED && socket.terminate())
    socket.on('pong', () => {
      this.#answered = true
    })
  }

  /** The page then polls, and so learns that it must say "reconnecting". */
  interrupted(): void {
    this.socket.close(CLOSE.tryAgain)
  }

  /** Called whenever the socket has room. A slow reader is sent only a run's newest snapshot, so it costs bounded memory. */
  protected abstract sendNext(): void

  protected send(latest: Latest): void {
    this.#busy = true
    this.socket.send(latest.json(), this.flush)
  }

  /** Also called after each write, which is when room appears. */
  protected readonly flush = (): void => {
    if (this.socket.bufferedAmount === 0 && this.socket.readyState === this.socket.OPEN) this.sendNext()
  }

  #ping(): void {
    // Snapshots keep a socket open too, so a busy one is asked less often whether anyone is there.
    const skip = this.#busy && this.#answered && ++this.#skipped % BUSY_PINGS > 0
    this.#busy = false
    if (skip) return
    if (this.#answered) this.socket.ping(undefined, undefined, this.flush)
    else this.socket.terminate()
    this.#answered = false
  }
}
