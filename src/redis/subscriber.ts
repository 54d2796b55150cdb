import { repeat } from '../base/timing.js'
import { isCluster, openClient, type RedisClient, type RedisTarget } from './connection.js'

export interface Listener {
  /** The subscription stands: at first, and again after each break. Messages before this may be lost. */
  subscribed(): void
  message(text: string): void
  /** The connection broke. */
  interrupted?(): void
}

const PING_MS = 10_000
const RETRY_MS = 500

/** One pub/sub connection for the whole process (one a node on a cluster), opened when first needed. */
export class Subscriber {
  readonly #listeners = new Map<string, Listener>()
  #client: RedisClient | undefined
  #stopPinging: (() => void) | undefined
  #closed = false

  constructor(private readonly target: RedisTarget) {}

  /** A channel has one listener. */
  subscribe(channel: string, listener: Listener): void {
    if (this.#closed) return
    this.#listeners.set(channel, listener)
    this.#client ??= this.#open()
    this.#request(channel, listener)
  }

  unsubscribe(channel: string): void {
    this.#listeners.delete(channel)
    const client = this.#client
    if (!client || this.#closed) return
    // A subscription that outlives its listener only brings messages that are dropped.
    if (isCluster(client)) client.sunsubscribe(channel).catch(() => {})
    else if (client.status === 'ready') client.unsubscribe(channel).catch(() => {})
  }

  close(): void {
    this.#closed = true
    this.#listeners.clear()
    this.#stopPinging?.()
    this.#client?.disconnect()
  }

  #request(channel: string, listener: Listener): void {
    const client = this.#client
    const wanted = (): boolean => this.#listeners.get(channel) === listener
    if (client?.status !== 'ready' || !wanted()) return
    const request = isCluster(client) ? client.ssubscribe(channel) : client.subscribe(channel)
    request.then(
      () => wanted() && listener.subscribed(),
      () => setTimeout(() => this.#request(channel, listener), RETRY_MS).unref(),
    )
  }

  #open(): RedisClient {
    const client = openClient(this.target, 'subscriber')
    const requestAll = (): void => {
      for (const [channel, listener] of this.#listeners) this.#request(channel, listener)
    }
    // The command connection logs outages.
    client.on('error', () => {})
    client.on('ready', requestAll).on('subscribersReady', requestAll)
    client.on('close', () => {
      for (const listener of [...this.#listeners.values()]) listener.interrupted?.()
    })
    client.on(isCluster(client) ? 'smessage' : 'message', (channel: string, text: string) => {
      this.#listeners.get(channel)?.message(text)
    })
    // Without traffic, the socket's timeout would never notice a peer that vanished. Clusters ping by themselves.
    const ping = async (): Promise<unknown> => client.status === 'ready' && client.ping()
    if (!isCluster(client)) this.#stopPinging = repeat(ping, PING_MS)
    return client
  }
}
