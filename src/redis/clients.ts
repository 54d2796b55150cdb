import { isIP } from 'node:net'
import { Cluster, Redis, type RedisOptions } from 'ioredis'

export type RedisClient = Redis | Cluster
export type RedisTarget = string | RedisOptions | RedisClient

/** The oldest Redis that we support, for when the real one does not say. */
const ASSUMED_INFO = 'redis_version:6.2.0'

const NODE = {
  maxRetriesPerRequest: null,
  commandTimeout: undefined,
  socketTimeout: 30_000,
  replyMapping: 'legacy',
  stringNumbers: false,
} as const
const PATIENT = { lazyConnect: false, enableOfflineQueue: true, enableAutoPipelining: false }

const retryDelay = (tries: number): number => Math.min(tries * 100, 1000)

export function isCluster(client: RedisTarget): client is Cluster {
  return typeof client === 'object' && 'isCluster' in client && client.isCluster
}

/** The options for one server. With TLS they get a `servername`, which ioredis omits and routing by SNI needs. */
function settingsOf(target: string | RedisOptions | Redis): RedisOptions {
  let settings: RedisOptions
  if (typeof target === 'string') settings = new Redis(target, { lazyConnect: true }).options
  else
    settings =
      'duplicate' in target ? target.options : { failoverDetector: Boolean(target.sentinels), ...target }
  const { tls, host, sentinels } = settings
  if (!tls || typeof tls === 'string' || !host || isIP(host) || sentinels) return settings
  return { ...settings, tls: { servername: host, ...tls } }
}

/** The cluster that `target` has turned out to be a node of. It does not connect. */
export function clusterAround(target: string | RedisOptions | Redis): Cluster {
  const { host, port, username, password, tls, family, connectTimeout, protocol } = settingsOf(target)
  return new Cluster([{ host, port }], {
    lazyConnect: true,
    // Certificates are for names, not for the addresses that ioredis would put in their place.
    dnsLookup: (name, done) => done(null, name),
    slotsRefreshTimeout: 5000,
    redisOptions: { username, password, tls, family, connectTimeout, protocol },
  })
}

/** Guards one connection against habits of ioredis and BullMQ. */
export function guard(client: RedisClient): void {
  // Hosted services forbid or rename INFO. ioredis would then never be ready, and BullMQ keeps the failure
  // for ever, on which a worker spins. It also prints a warning about eviction, which we give through the logger.
  const info = client.info.bind(client) as (section: string) => Promise<string>
  const guarded = (first?: string | ((error: unknown, text?: string) => void)): Promise<unknown> => {
    if (typeof first === 'string') return info(first)
    if (!first) return info('server').catch(() => ASSUMED_INFO)
    return info('default').then(
      (text) => first(null, text),
      (error: Error) => first(/^NOPERM|unknown command/i.test(error.message) ? null : error, ''),
    )
  }
  Object.assign(client, { info: guarded })
  if (isCluster(client)) return void client.on('+node', guard)
  // After a failed SELECT, ioredis would go on in database 0, which may be another app's. So it must reconnect.
  client.on(
    'error',
    (error: { command?: { name: string } }) => error.command?.name === 'select' && client.disconnect(true),
  )
  // Each command that meets READONLY adds a listener to the socket that it closes.
  client.on('connect', () => client.stream.setMaxListeners(0))
}

/** A client of our own, even if the host gave us one. Its commands wait out an outage. */
export function openClient(
  target: RedisTarget,
  role: 'commands' | 'subscriber',
  onReadOnly?: (error: Error) => void,
): RedisClient {
  // A server that is loading its data can be subscribed to.
  const node = { ...NODE, enableReadyCheck: role === 'commands' }
  let readOnlyAt = 0
  const client = isCluster(target)
    ? target.duplicate([], {
        ...PATIENT,
        scaleReads: 'master',
        clusterRetryStrategy: retryDelay,
        // Each try on a node that is down counts as a redirection, so a command waits for about five minutes.
        maxRedirections: 3000,
        retryDelayOnMoved: 100,
        shardedSubscribers: role === 'subscriber',
        redisOptions: { ...target.options.redisOptions, ...node },
      })
    : new Redis({
        ...settingsOf(target),
        ...node,
        ...PATIENT,
        // Connecting to a replica succeeds and resets `tries`, so after READONLY the delay is made longer here.
        retryStrategy: (tries) => retryDelay(Date.now() - readOnlyAt < 1000 ? 5 : tries),
        autoResendUnfulfilledCommands: true,
        // Without this timeout, one silent sentinel keeps the others from being asked.
        sentinelCommandTimeout: 1000,
        // `Subscriber` subscribes again by itself, because it must tell its listeners when that is done.
        autoResubscribe: false,
        // After a failover, the old master answers as a replica.
        reconnectOnError(error): 2 | false {
          if (!error.message.includes('READONLY')) return false
          readOnlyAt = Date.now()
          onReadOnly?.(error)
          return 2
        },
      })
  guard(client)
  return client
}

/**
 * For the log, if a connection has timed out: what it was waiting for. Unsent bytes mean that Redis or the network has
 * stopped reading. Without any, Redis has not answered, or this process was frozen and has not read the answer.
 */
export function silenceOf(client: RedisClient, { message }: Error): object | undefined {
  if (isCluster(client) || !message.startsWith('Socket timeout')) return undefined
  const { commandQueue, stream } = client
  const oldest = commandQueue.peekFront()?.command as { name?: string } | undefined
  return { unanswered: commandQueue.length, oldestCommand: oldest?.name, unsentBytes: stream.writableLength }
}
