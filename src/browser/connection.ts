import type { Snapshot } from '../runs/record/snapshot.js'
import type { Connectivity } from './present.js'
import { mayBeRenewed, type RequestOptions, request, ticketFor, troubleIn, withTimeout } from './requests.js'

/** `gone` is final: what was watched is unknown, or no longer the user's to see. */
export type ConnectionState = 'live' | 'polling' | 'reconnecting' | 'gone'

export interface WatchRunOptions extends RequestOptions {
  /** Called whenever the connection's state changes, such as from `live` to `polling`. */
  onConnection?(state: ConnectionState): void
}

/** The outcome of the latest message or poll. The server was reached by the socket (`live`) or by `polling`, or it was not. */
export type Contact = Connectivity | 'polling'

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
  /** Called after each answer and each snapshot, and after each poll that failed. */
  onContact(contact: Contact): void
  /** Whether no snapshot is expected. While that is so, a silent socket is not suspected of being dead. */
  isIdle(): boolean
  /** Whether a socket could bring any news. If not, the target is asked for only when the user returns to the page. */
  needsSocket(): boolean
}

const POLL_MS = 1000
const IDLE_POLL_MS = 5000
/** A socket can die without closing, so after this much silence a poll checks whether it has missed anything. */
const SILENCE_MS = 4000
const WAKE_EVENTS = ['online', 'focus', 'pageshow', 'visibilitychange']

/** The delay before the next try. It is partly random, so that pages do not all reconnect at once after a restart. */
export function backoff(failures: number, longest = 3000): number {
  return Math.min(500 * 2 ** failures, longest) * (0.5 + Math.random() / 2)
}

/** Makes the function that passes contacts on to `onConnection`. To that caller, being signed out is as final as `gone`. */
export function reportStates(
  { onConnection }: WatchRunOptions,
  stop: () => void,
): (contact: Contact) => void {
  let before: ConnectionState | undefined
  return (contact) => {
    const state = contact === 'offline' ? 'reconnecting' : contact === 'signed-out' ? 'gone' : contact
    if (state === 'gone') stop()
    if (state !== before) onConnection?.(state)
    before = state
  }
}

/** Keeps a target up to date over a WebSocket, and polls while there is none. */
export class Connection<Answer> {
  #socket: WebSocket | undefined
  /** Whether a socket is open, is opening, or is about to be tried again. */
  #hasSocket = false
  #isLive = false
  #isStopped = false
  #hasAnswered = false
  #heardAt = 0
  /** Counts the polls, so that the late failure of one cannot overrule the answer to the next. */
  #polls = 0
  #failures = { polls: 0, refusals: 0, sockets: 0 }
  #pollTimer: ReturnType<typeof setTimeout> | undefined
  #socketTimer: ReturnType<typeof setTimeout> | undefined

  constructor(
    private readonly target: WatchTarget<Answer>,
    private readonly options: RequestOptions,
  ) {
    for (const name of WAKE_EVENTS) globalThis.addEventListener?.(name, this.#onReturn)
    this.#pollIn(POLL_MS)
  }

  readonly stop = (): void => {
    this.#isStopped = true
    for (const name of WAKE_EVENTS) globalThis.removeEventListener?.(name, this.#onReturn)
    clearTimeout(this.#pollTimer)
    this.closeSocket()
  }

  readonly poll = async (): Promise<void> => {
    if (this.#isStopped) return
    clearTimeout(this.#pollTimer)
    const number = ++this.#polls
    const answer = await this.#ask().catch(() => 'offline' as const)
    if (this.#isStopped || number !== this.#polls) return
    const isSilent = Date.now() - this.#heardAt >= SILENCE_MS / 2
    if (typeof answer === 'object') {
      // The poll found a change that a silent socket did not deliver, so the socket is taken to be dead.
      if (this.#isLive && isSilent && this.target.isNews(answer)) this.closeSocket()
      this.#failures.polls = this.#failures.refusals = 0
      this.target.onAnswer(answer)
      this.openSocket()
      return this.#onAnswered()
    }
    if (answer !== 'offline') this.closeSocket()
    // A user may sign in again in another window. A visitor who was never signed in is not asked over and over.
    const maySignIn = answer === 'signed-out' && this.#heardAt > 0 && !globalThis.document?.hidden
    if (answer === 'offline' || maySignIn) this.#pollIn(backoff(this.#failures.polls++))
    // A socket that is delivering shows that the server is there, whatever became of this poll.
    if (!this.#isLive || isSilent) this.target.onContact(answer)
  }

  openSocket(): void {
    if (this.#hasSocket || !this.target.needsSocket()) return
    this.#hasSocket = true
    this.#heardAt = Date.now()
    if (!this.options.headers) this.#open()
    else
      ticketFor(this.target.address, this.options).then(
        (ticket) => this.#open(['waiter', `ticket.${ticket}`]),
        this.#onSocketLost,
      )
  }

  /** The next answer to a poll opens a new socket. */
  closeSocket(): void {
    const socket = this.#socket
    if (socket) socket.onopen = socket.onmessage = socket.onclose = null
    socket?.close()
    clearTimeout(this.#socketTimer)
    this.#socket = undefined
    this.#isLive = this.#hasSocket = false
  }

  readonly #onReturn = (event: Event): void => {
    const isFirstLoad = (event as PageTransitionEvent).persisted === false
    if (!document.hidden && !isFirstLoad) void this.poll()
  }

  #pollIn(ms: number): void {
    clearTimeout(this.#pollTimer)
    if (!this.#isStopped) this.#pollTimer = setTimeout(this.poll, ms)
  }

  #onAnswered(): void {
    const { target } = this
    this.#hasAnswered = true
    // A poll that has failed is repeated as planned, because it may have been for something that no socket tells.
    if (this.#failures.polls === 0) {
      if (!target.isIdle()) this.#pollIn(this.#isLive ? SILENCE_MS : POLL_MS)
      else if (this.#isLive || !target.needsSocket()) clearTimeout(this.#pollTimer)
      else this.#pollIn(IDLE_POLL_MS)
    }
    target.onContact(this.#isLive ? 'live' : 'polling')
  }

  async #ask(): Promise<(Answer & object) | Exclude<Connectivity, 'live'>> {
    const response = await request(this.target.pollUrl, this.options, withTimeout())
    if (response.status === 401 && mayBeRenewed(this.options, this.#failures.refusals++)) return 'offline'
    const trouble = troubleIn(response)
    // A proxy may answer 404 while the server restarts. Once our server has been heard, only its own 404 counts.
    if (trouble === 'gone' && this.#hasAnswered && !(await response.text()).includes('WAITER_'))
      return 'offline'
    if (trouble) return trouble
    const body = await response.json()
    return this.target.isAnswer(body) ? body : 'offline'
  }

  readonly #onSocketLost = (): void => {
    const wasLive = this.#isLive
    this.closeSocket()
    if (this.#isStopped || !this.target.needsSocket()) return
    if (wasLive || this.#failures.sockets === 0) this.#pollIn(backoff(0, 200))
    this.#hasSocket = true
    const tryAgain = (): void => {
      this.#hasSocket = false
      this.openSocket()
    }
    this.#socketTimer = setTimeout(tryAgain, backoff(this.#failures.sockets++, 30_000))
  }

  #open(protocols?: string[]): void {
    if (this.#isStopped || !this.#hasSocket || this.#socket) return
    try {
      this.#socket = new WebSocket(`${this.target.address.replace(/^http/, 'ws')}/socket`, protocols)
    } catch {
      // This environment lacks or forbids WebSockets, so polling carries on alone.
      return
    }
    this.#socket.onclose = this.#onSocketLost
    // `onclose` follows each error and handles it. This listener exists because Node may throw an error event that has no listener.
    this.#socket.onerror = () => {}
    // A socket counts as live from its first message. An idle target gets no messages, so its socket is live once open.
    this.#socket.onopen = () => {
      this.#isLive = this.target.isIdle()
      if (this.#isLive) this.#onAnswered()
    }
    this.#socket.onmessage = ({ data }) => {
      this.#isLive = true
      this.#heardAt = Date.now()
      this.#failures.sockets = 0
      this.target.onSnapshot(JSON.parse(data))
      this.#onAnswered()
    }
  }
}
