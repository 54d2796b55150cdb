import type { Snapshot } from '../runs/record/snapshot.js'
import { mayBeRenewed, type RequestOptions, request, ticketFor } from './requests.js'

/** `gone` is final: what was watched is unknown, or no longer the user's to see. */
export type ConnectionState = 'live' | 'polling' | 'reconnecting' | 'gone'

export interface WatchRunOptions extends RequestOptions {
  /** Called whenever the connection's state changes, such as from `live` to `polling`. */
  onConnection?(state: ConnectionState): void
}

/** What is watched: one run, or all of a user's. `Answer` is what a poll gets. */
export interface WatchTarget<Answer> {
  pollUrl: string
  /** `/socket` and `/ticket` are below this URL. */
  address: string
  /** Whether a poll's body is an answer, rather than an error. */
  isAnswer(body: Partial<Answer>): boolean
  isNews(answer: Answer): boolean
  onAnswer(answer: Answer): void
  onSnapshot(snapshot: Snapshot): void
  /** Whether no snapshot is expected. While that is so, a silent socket is not suspected of being dead. */
  isIdle(): boolean
}

const POLL_MS = 1000
const IDLE_POLL_MS = 5000
/** A socket can die without closing, so after this much silence a poll checks whether it has missed anything. */
const SILENCE_MS = 15_000
const REQUEST_MS = 10_000

/** The delay before the next try. It is partly random, so that pages do not all reconnect at once after a restart. */
export function backoff(failures: number, longest: number): number {
  return Math.min(500 * 2 ** failures, longest) * (0.5 + Math.random() / 2)
}

/** Keeps a target up to date over a WebSocket, and polls while there is none. */
export class Connection<Answer> {
  #socket: WebSocket | undefined
  #isLive = false
  #isStopped = false
  #state: ConnectionState | undefined
  #failures = { polls: 0, refusals: 0, sockets: 0 }
  #pollTimer: ReturnType<typeof setTimeout> | undefined
  #socketTimer: ReturnType<typeof setTimeout> | undefined

  constructor(
    private readonly target: WatchTarget<Answer>,
    private readonly options: WatchRunOptions,
  ) {
    globalThis.addEventListener?.('online', this.poll)
    globalThis.addEventListener?.('visibilitychange', this.#pollIfIdle)
    this.#pollIn(POLL_MS)
  }

  readonly stop = (): void => {
    this.#isStopped = true
    clearTimeout(this.#pollTimer)
    clearTimeout(this.#socketTimer)
    globalThis.removeEventListener?.('online', this.poll)
    globalThis.removeEventListener?.('visibilitychange', this.#pollIfIdle)
    this.#socket?.close()
  }

  readonly poll = async (): Promise<void> => {
    const answer = await this.#ask().catch(() => undefined)
    if (this.#isStopped) return
    if (answer === 'gone') {
      this.stop()
      this.#enter('gone')
    } else if (answer) {
      // The poll found a change that the socket did not deliver, so the socket is taken to be dead.
      if (this.#isLive && this.target.isNews(answer)) this.#drop()
      this.#receive(() => this.target.onAnswer(answer))
    } else {
      this.#pollIn(backoff(this.#failures.polls++, 5000))
      this.#enter('reconnecting')
    }
  }

  readonly connect = (): void => {
    if (!this.options.headers) this.#open()
    else
      ticketFor(this.target.address, this.options).then(
        (ticket) => this.#open(['waiter', `ticket.${ticket}`]),
        this.#drop,
      )
  }

  /** No timer polls while the target is idle and the socket is open, so this polls when the user returns to the tab. */
  readonly #pollIfIdle = (): void => {
    if (!document.hidden && this.target.isIdle()) void this.poll()
  }

  #enter(state: ConnectionState): void {
    if (this.#state === state) return
    this.#state = state
    this.options.onConnection?.(state)
  }

  #pollIn(ms: number): void {
    clearTimeout(this.#pollTimer)
    if (!this.#isStopped) this.#pollTimer = setTimeout(this.poll, ms)
  }

  #receive(deliver?: () => void): void {
    this.#failures.polls = this.#failures.refusals = 0
    this.#enter(this.#isLive ? 'live' : 'polling')
    try {
      deliver?.()
    } finally {
      if (!this.target.isIdle()) this.#pollIn(this.#isLive ? SILENCE_MS : POLL_MS)
      else if (this.#isLive) clearTimeout(this.#pollTimer)
      else this.#pollIn(IDLE_POLL_MS)
    }
  }

  async #ask(): Promise<Answer | 'gone' | undefined> {
    const response = await request(this.target.pollUrl, this.options, {
      redirect: 'manual',
      signal: AbortSignal.timeout(REQUEST_MS),
    })
    if (mayBeRenewed(response, this.options, this.#failures.refusals)) return void this.#failures.refusals++
    if (response.type === 'opaqueredirect' || [401, 403, 404].includes(response.status)) return 'gone'
    const body = await response.json()
    return this.target.isAnswer(body) ? body : undefined
  }

  readonly #drop = (): void => {
    const socket = this.#socket
    if (socket) socket.onopen = socket.onmessage = socket.onclose = null
    socket?.close()
    if (this.#isStopped) return
    if (this.#isLive || this.#failures.sockets === 0) this.#pollIn(backoff(0, 200))
    this.#isLive = false
    this.#socketTimer = setTimeout(this.connect, backoff(this.#failures.sockets++, 30_000))
  }

  #open(protocols?: string[]): void {
    if (this.#isStopped) return
    try {
      this.#socket = new WebSocket(`${this.target.address.replace(/^http/, 'ws')}/socket`, protocols)
    } catch {
      // This environment lacks or forbids WebSockets, so polling carries on alone.
      return
    }
    this.#socket.onclose = this.#drop
    // `onclose` follows each error and handles it. This listener exists because Node may throw an error that has none.
    this.#socket.onerror = () => {}
    // A socket counts as live from its first message. An idle target gets no messages, so its socket is live once open.
    this.#socket.onopen = () => {
      this.#isLive = this.target.isIdle()
      if (this.#isLive) this.#receive()
    }
    this.#socket.onmessage = ({ data }) => {
      if (this.#isStopped) return
      this.#isLive = true
      this.#failures.sockets = 0
      this.#receive(() => this.target.onSnapshot(JSON.parse(data)))
    }
  }
}
