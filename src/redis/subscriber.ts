import { repeat } from '../base/timing.js'
import type { RedisClient } from './clients.js'
import { isCluster } from './clients.js'
import type { Connection } from './connection.js'
import { remedyFor } from './trial.js'

export interface Listener {
  /** Called when the subscription begins, and again after each reconnection. Earlier messages may have been lost. */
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
  #opening: Promise<void> | undefined
  #stopPinging: (() => void) | undefined
  #closed = false

  constructor(private readonly redis: Connection) {}

  /** A channel has one listener. */
  subscribe(channel: string, listener: Listener): void {
    if (this.#closed) return
    this.#listeners.set(channel, listener)
    if (this.#client) this.#request(channel, listener)
    else
      this.#opening ??= this.redis.proved.then(() => {
        if (!this.#closed) this.#client = this.#open()
      })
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
      (error: Error) => {
        if (error.name === 'ReplyError' && remedyFor(error)) this.redis.retest(error)
        setTimeout(() => this.#request(channel, listener), RETRY_MS).unref()
      },
    )
  }

  #open(): RedisClient {
    const client = this.redis.openSubscriber()
    const requestAll = (): void => {
      for (const [channel, listener] of this.#listeners) this.#request(channel, listener)
    }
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
