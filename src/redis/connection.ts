import { setTimeout as sleep } from 'node:timers/promises'
import { InvalidOptionsError, UnavailableError } from '../base/errors.js'
import { dropSecrets, type Logger } from '../base/log.js'
import { settlesWithin } from '../base/timing.js'
import { prepareForBullMq } from './bullmq-internals.js'
import type { RedisClient, RedisTarget } from './clients.js'
import { clusterAround, isCluster, openClient, silenceOf } from './clients.js'
import { Patience } from './patience.js'
import type { Script } from './scripts.js'
import { Scripts } from './scripts.js'
import type { TrialNames } from './trial.js'
import {
  isFull,
  isSharded,
  publishCommandOf,
  remedyFor,
  tellsItsSlots,
  tryCommands,
  trySubscribing,
  tryWriting,
} from './trial.js'

const START_MS = 5000
const TRY_AGAIN_MS = 1000
const CLOSES_IN_A_ROW = 5
/** The problem to report when Redis keeps closing new connections. ioredis does not pass on Redis's own reason. */
const NO_SECOND = 'it closes each further connection, as it does at `maxclients`'

function isFromRedis(error: Error): boolean {
  return (
    /Reply|Abort|Cluster/.test(error?.name) ||
    /Connection is closed|Cluster redirections/.test(error?.message)
  )
}

function isRefusal(error: Error): boolean {
  return Boolean(remedyFor(error)) || error.message.includes('READONLY') || error.message === NO_SECOND
}

/** The connection that all commands share. Nothing uses it until this Redis has proved that runs can work on it. */
export class Connection {
  /** `client` is replaced once, before `proved` resolves, if the target turns out to be a cluster. */
  client!: RedisClient
  /** Resolves when Redis has first passed its trial. */
  readonly proved: Promise<void>
  #onProved = (): void => {}
  #scripts!: Scripts
  #endBlockingClients!: () => void
  readonly #patience = new Patience(
    () => !this.ready,
    () => this.#unavailable(),
  )
  #passed = false
  #examined = false
  #trial: Promise<void> | undefined
  #trialSubscriber: RedisClient | undefined
  #closed = false
  /** What is wrong, from when it is logged until Redis works again. */
  #problem: Error | undefined
  #onProblem = (): void => {}

  constructor(
    private target: RedisTarget,
    private readonly names: TrialNames,
    private readonly log: Logger,
  ) {
    this.proved = new Promise((resolve) => {
      this.#onProved = resolve
    })
    this.#open()
  }

  get ready(): boolean {
    return this.#passed && this.client.status === 'ready'
  }

  /** Sharded pub/sub keeps a run's messages on its own node. It needs Redis 7, so only clusters use it. */
  get publishCommand(): 'PUBLISH' | 'SPUBLISH' {
    return publishCommandOf(this.client)
  }

  /** Only warns if Redis is down, since it may come back. Throws if Redis refuses us for a reason that will not pass. */
  async start(): Promise<void> {
    const troubled = new Promise<void>((resolve) => {
      this.#onProblem = resolve
    })
    this.retest()
    await settlesWithin(Promise.race([this.proved, troubled]), START_MS)
    if (this.ready || this.#closed) return
    const reason = this.#problem?.message ?? 'no answer'
    const remedy = remedyFor(this.#problem)
    if (remedy) throw new InvalidOptionsError(`Redis cannot be used (${reason}). ${remedy}`)
    process.emitWarning(
      `Redis is not reachable (${reason}), so runs get 503 until it is. Start it, or check the \`redis\` option or REDIS_URL: TLS needs rediss://, and a plain port redis://.`,
      'FastifyWaiterWarning',
    )
  }

  openSubscriber(): RedisClient {
    // The main client notices an outage by itself. The subscriber's closes are counted only while the main client is
    // ready, because they then mean that Redis turns new connections away.
    let closes = 0
    const client = openClient(this.target, 'subscriber')
    client.on('error', (error: Error) => remedyFor(error) && this.retest(error))
    client.on('ready', () => (closes = 0))
    return client.on('close', () => {
      closes = this.client.status === 'ready' ? closes + 1 : 0
      if (closes === CLOSES_IN_A_ROW) this.retest(new Error(NO_SECOND))
    })
  }

  /** Runs a script, however long Redis takes to come back. It may be sent twice, so it must be idempotent. */
  run<T>(script: Script, keys: string[], args: (string | number)[] = []): Promise<T> {
    return this.#scripts.run(script, keys, args)
  }

  throwIfDown(): void {
    if (!this.ready) throw this.#unavailable()
  }

  /**
   * For work that someone is waiting for: it is not begun while Redis is down, and is given up once
   * Redis has been silent for a second and a half. A Redis that is only busy is waited for.
   */
  promptly<T>(work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.throwIfDown()
      const working = work()
      const done = this.#patience.wait(reject)
      working.then(
        (value) => {
          done()
          this.#patience.answered()
          resolve(value)
        },
        (error: Error) => {
          done()
          if (isFromRedis(error)) this.retest(error)
          reject(isFromRedis(error) ? this.#unavailable(error) : error)
        },
      )
    })
  }

  /** Rejects unless Redis takes writes and messages just now. */
  check(): Promise<void> {
    return this.promptly(() => tryWriting(this.client, this.names))
  }

  /** Logs the error, unless a problem is known already, and repeats the trial until Redis passes it. */
  retest(error?: Error): void {
    if (error) this.#logProblem(error)
    this.#trial ??= this.#tryUntilPassed().finally(() => {
      this.#trial = undefined
    })
  }

  async close(): Promise<void> {
    this.#closed = true
    this.#onProblem()
    this.#scripts.flush()
    if (this.ready) await settlesWithin(this.client.quit(), 1000)
    this.client.disconnect()
    this.#trialSubscriber?.disconnect()
    this.#endBlockingClients()
    this.#patience.close()
  }

  #open(): void {
    this.client = openClient(this.target, 'commands', (error) => this.retest(error))
    this.#endBlockingClients = prepareForBullMq(this.client)
    this.#scripts = new Scripts(this.client, this.#patience.answered, (error) => this.retest(error))
    // Every BullMQ queue and worker listens to the client. The limit is not 0 (unlimited), because BullMQ adds to the
    // limit, which would turn 0 into a small number and cause warnings of a leak.
    this.client.setMaxListeners(1000)
    this.client.on('error', (error: Error) => this.retest(error))
  }

  #unavailable(cause: Error | undefined = this.#problem): UnavailableError {
    const message = isFull(cause)
      ? 'Redis is full. Delete runs, or raise its `maxmemory`.'
      : 'Redis is not reachable. Try again in a moment.'
    return new UnavailableError(message, { cause })
  }

  #logProblem(err: Error): void {
    if (this.#closed) return
    dropSecrets(err)
    const remedy = remedyFor(err)
    // A full Redis does not count as refusing us, because its runs can still be read and deleted.
    if (isRefusal(err)) this.#passed = false
    if (this.#problem && (!remedy || remedyFor(this.#problem))) return
    const what =
      err.name === 'ReplyError' || isRefusal(err)
        ? `Redis refuses us (${err.message.slice(0, 200)})`
        : 'Redis is not reachable'
    this.log.error(
      { err, ...silenceOf(this.client, err) },
      `${what}; runs are refused until that is mended. ${remedy ?? ''}`.trim(),
    )
    this.#problem = err
    this.#onProblem()
  }

  async #tryUntilPassed(): Promise<void> {
    while (!this.#closed) {
      try {
        await this.#tryOnce()
        if (this.#problem) this.log.info({}, 'Redis works again')
        this.#problem = undefined
        this.#passed = true
        return this.#onProved()
      } catch (error) {
        this.#logProblem(error as Error)
        await sleep(TRY_AGAIN_MS, undefined, { ref: false })
      }
    }
  }

  async #tryOnce(): Promise<void> {
    if (!this.#examined) await this.#examine()
    await tryWriting(this.client, this.names)
    // After a mere outage the rest of the trial is skipped, since Redis has passed it before and has refused nothing.
    if (this.#passed) return
    await tryCommands(this.client, this.names)
    if (this.#closed) return
    this.#trialSubscriber = this.openSubscriber()
    await trySubscribing(this.#trialSubscriber, this.names).finally(() => this.#trialSubscriber?.disconnect())
  }

  /** Finds out what kind of Redis this is. */
  async #examine(): Promise<void> {
    const { target, client } = this
    if (!isCluster(target) && (await isSharded(client, this.names))) {
      const isNode = await tellsItsSlots(client)
      if (this.#closed) return
      this.#scripts.keepSlotsApart = true
      if (isNode) {
        client.disconnect()
        this.target = clusterAround(target)
        this.#open()
      }
    }
    this.#examined = true
    await this.#warnOfEviction()
  }

  async #warnOfEviction(): Promise<void> {
    await this.client.ping()
    const nodes = isCluster(this.client) ? this.client.nodes('master') : [this.client]
    // Hosted services may forbid INFO, and then there is nothing to go by.
    const infos = await Promise.all(nodes.map((node) => node.info('memory'))).catch(() => [])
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
