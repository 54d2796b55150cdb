import { type Cluster, Redis, type RedisOptions } from 'ioredis'
import { InvalidOptionsError, UnavailableError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { settlesWithin } from '../base/timing.js'
import { prepareForBullMq } from './for-bullmq.js'
import { type Script, Scripts } from './scripts.js'

export type RedisClient = Redis | Cluster
export type RedisTarget = string | RedisOptions | RedisClient

interface Waiting {
  since: number
  reject(error: Error): void
}

const TICK_MS = 250
/** Ticks are counted, not milliseconds, so that a blocked event loop is not taken for a dead Redis. */
const SILENT_TICKS = 6
/** On a cluster, healthy nodes keep answering while a command waits for a dead one. */
const LONGEST_TICKS = 40

const retryDelay = (tries: number): number => Math.min(tries * 100, 1000)

export function isCluster(client: RedisTarget): client is Cluster {
  return typeof client === 'object' && 'isCluster' in client && client.isCluster
}

/** A client of our own, even if the host gave us one. Its commands wait out an outage. */
export function openClient(target: RedisTarget, role: 'commands' | 'subscriber'): RedisClient {
  const node = {
    maxRetriesPerRequest: null,
    commandTimeout: undefined,
    socketTimeout: 30_000,
    replyMapping: 'legacy',
    stringNumbers: false,
    enableReadyCheck: true,
  } as const
  const patient = { lazyConnect: false, enableOfflineQueue: true, enableAutoPipelining: false }
  if (isCluster(target)) {
    return target.duplicate([], {
      ...patient,
      scaleReads: 'master',
      clusterRetryStrategy: retryDelay,
      // Each try on a node that is down counts as one, so this waits for about five minutes.
      maxRedirections: 3000,
      retryDelayOnMoved: 100,
      shardedSubscribers: role === 'subscriber',
      redisOptions: { ...target.options.redisOptions, ...node },
    })
  }
  const options = {
    ...node,
    ...patient,
    retryStrategy: retryDelay,
    autoResendUnfulfilledCommands: true,
    // Without it, one silent sentinel keeps the others from being asked.
    sentinelCommandTimeout: 1000,
    // The subscriber does it itself, because it must know when that is done.
    autoResubscribe: false,
    // After a failover, the old master answers as a replica.
    reconnectOnError: (error: Error): 2 | false => (error.message.includes('READONLY') ? 2 : false),
  }
  if (typeof target === 'string') return new Redis(target, options)
  if ('duplicate' in target) return target.duplicate(options)
  return new Redis({ failoverDetector: Boolean(target.sentinels), ...target, ...options })
}

function unavailable(cause?: unknown): UnavailableError {
  return new UnavailableError('Redis is not reachable. Try again in a moment.', { cause })
}

/** The connection that all commands share. */
export class Connection {
  readonly client: RedisClient
  /** Sharded pub/sub keeps a run's messages on its own node. It needs Redis 7, so only clusters use it. */
  readonly publishCommand: 'PUBLISH' | 'SPUBLISH'
  readonly #scripts: Scripts
  readonly #endBlockingClients: () => void
  readonly #waiting = new Set<Waiting>()
  #clock: NodeJS.Timeout | undefined
  #tick = 0
  #answeredAt = 0
  #lastError: Error | undefined

  constructor(
    target: RedisTarget,
    private readonly log: Logger,
  ) {
    this.client = openClient(target, 'commands')
    this.#endBlockingClients = prepareForBullMq(this.client)
    this.#scripts = new Scripts(this.client, () => {
      this.#answeredAt = this.#tick
    })
    this.publishCommand = isCluster(this.client) ? 'SPUBLISH' : 'PUBLISH'
    // Every BullMQ queue and worker listens to it. Not 0, which BullMQ would add to.
    this.client.setMaxListeners(1000)
    this.client.on('error', (err: Error) => {
      if (!this.#lastError) log.error({ err }, 'Redis is not reachable; runs are refused until it is')
      this.#lastError = err
    })
    this.client.on('ready', () => {
      if (this.#lastError) log.info({}, 'Redis is reachable again')
      this.#lastError = undefined
    })
  }

  get ready(): boolean {
    return this.client.status === 'ready'
  }

  /** A Redis that is down may come back, so the host still starts. One that refuses us will not. */
  async start(): Promise<void> {
    await settlesWithin(
      new Promise((resolve) => this.client.once('ready', resolve).once('error', resolve)),
      5000,
    )
    if (this.ready) return this.#warnOfEviction()
    const reason = this.#lastError?.message ?? 'no answer'
    if (/^(WRONGPASS|NOAUTH|NOPERM)/.test(reason)) {
      throw new InvalidOptionsError(
        `Redis refused the connection (${reason}). Check the \`redis\` option or REDIS_URL.`,
      )
    }
    process.emitWarning(
      `Redis is not reachable (${reason}), so runs get 503 until it is. Start it, or check the \`redis\` option or REDIS_URL.`,
      'FastifyWaiterWarning',
    )
  }

  /** Runs a script, however long Redis takes to come back. It may be sent twice, so it must be idempotent. */
  run<T>(script: Script, keys: string[], args: (string | number)[] = []): Promise<T> {
    return this.#scripts.run(script, keys, args)
  }

  throwIfDown(): void {
    if (!this.ready) throw unavailable(this.#lastError)
  }

  /**
   * For work that someone is waiting for: it is not begun while Redis is down, and is given up once
   * Redis has been silent for a second and a half. A Redis that is only busy is waited for.
   */
  promptly<T>(work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.throwIfDown()
      const working = work()
      const waiting = { since: this.#tick, reject }
      this.#waiting.add(waiting)
      this.#clock ??= setInterval(() => this.#giveUpOnOverdue(), TICK_MS).unref()
      working.then(
        (value) => {
          this.#waiting.delete(waiting)
          this.#answeredAt = this.#tick
          resolve(value)
        },
        (error: Error) => {
          this.#waiting.delete(waiting)
          const fromRedis =
            /Reply|Abort|Cluster/.test(error?.name) ||
            /Connection is closed|Cluster redirections/.test(error?.message)
          if (fromRedis) this.log.error({ err: error }, 'Redis refused a command')
          reject(fromRedis ? unavailable(error) : error)
        },
      )
    })
  }

  async close(): Promise<void> {
    this.#scripts.flush()
    if (this.ready) await settlesWithin(this.client.quit(), 1000)
    this.client.disconnect()
    this.#endBlockingClients()
    clearInterval(this.#clock)
    for (const { reject } of this.#waiting) reject(unavailable())
  }

  #giveUpOnOverdue(): void {
    this.#tick++
    const patience = this.#tick - this.#answeredAt >= SILENT_TICKS ? SILENT_TICKS : LONGEST_TICKS
    for (const waiting of this.#waiting) {
      if (this.#tick - waiting.since < patience) break
      this.#waiting.delete(waiting)
      waiting.reject(unavailable())
    }
    if (this.#waiting.size > 0) return
    clearInterval(this.#clock)
    this.#clock = undefined
  }

  async #warnOfEviction(): Promise<void> {
    const nodes = isCluster(this.client) ? this.client.nodes('master') : [this.client]
    // Hosted services may forbid INFO, and then there is nothing to go by.
    const infos = await this.promptly(() => Promise.all(nodes.map((node) => node.info('memory')))).catch(
      () => [],
    )
    const policy = infos
      .map((info) => /maxmemory_policy:(\S+)/.exec(info)?.[1])
      .find((name) => name && name !== 'noeviction')
    if (policy)
      this.log.warn(
        { policy },
        'Redis may evict keys, which loses runs. Set its maxmemory-policy to noeviction',
      )
  }
}
