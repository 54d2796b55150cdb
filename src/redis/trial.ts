import { createHash } from 'node:crypto'
import type { RedisClient, RedisTarget } from './clients.js'
import { isCluster } from './clients.js'

// Tries out what the waiter needs of a Redis, and says what to do about what it refuses.

/** Two keys in different slots, and the channels, all of the waiter's own namespace. */
export interface TrialNames {
  keys: [string, string]
  channels: string[]
}

/** One command of each family that our scripts and BullMQ's use. `GT` is as new as Redis 6.2. */
const WRITE = `
redis.call('TIME')
local value = cjson.encode(cmsgpack.unpack(cmsgpack.pack(1)))
for _, command in ipairs({{'SET', value}, {'HSET', 'a', 1}, {'RPUSH', 1}, {'SADD', 1}, {'XADD', '*', 'a', 1}, {'ZADD', 'GT', 1, 'a'}}) do
  redis.call(command[1], KEYS[1], unpack(command, 2))
  redis.call('DEL', KEYS[1])
end`

/** What ordinary runs use, in our scripts and BullMQ's, each with what follows its key. An ACL may list commands one by one. */
const COMMANDS = `EXISTS, GET, INCR, PERSIST, PEXPIRE 1, PEXPIREAT 1, PTTL, XTRIM MAXLEN 1,
HDEL a, HEXISTS a, HGET a, HGETALL, HINCRBY a 1, HMGET a, HMSET a 1, HSETNX a 1,
LINDEX 0, LLEN, LPOP, LPUSH a, LRANGE 0 0, LREM 0 a, RPOPLPUSH key, SCARD, SMEMBERS, SREM a,
ZCARD, ZCOUNT 0 0, ZPOPMIN, ZRANGE 0 0, ZRANGEBYSCORE 0 0, ZRANK a, ZREM a, ZSCORE a,
ZREMRANGEBYLEX - +, ZREMRANGEBYRANK 0 0, ZREMRANGEBYSCORE 0 0, ZREVRANGE 0 0, ZREVRANGEBYLEX + -, ZREVRANGEBYSCORE 0 0`

/** Tries each command in ARGV[1], and adds the name of a refused command to the error, because Redis leaves it out. */
const EACH = `
for command in string.gmatch(ARGV[1], '[^,]+') do
  local words = {}
  for word in string.gmatch(command, '%S+') do table.insert(words, word == 'key' and KEYS[1] or word) end
  local answer = redis.pcall(words[1], KEYS[1], unpack(words, 2))
  if type(answer) == 'table' and answer.err then return redis.error_reply(answer.err .. ': ' .. words[1]) end
  redis.call('DEL', KEYS[1])
end`

export function publishCommandOf(client: RedisTarget): 'PUBLISH' | 'SPUBLISH' {
  return isCluster(client) ? 'SPUBLISH' : 'PUBLISH'
}

/** Whether one command may touch only one slot: on a cluster, and behind the proxies that hide one. */
export function isSharded(client: RedisClient, { keys }: TrialNames): Promise<boolean> {
  return client.eval('return 1', 2, ...keys).then(
    () => false,
    (error: Error) =>
      /CROSSSLOT|MOVED|CLUSTERDOWN|same (hash )?slot/i.test(error.message) || Promise.reject(error),
  )
}

/**
 * Whether the server names the master of each range of slots, as a cluster client needs. A proxy that hides a cluster does
 * not, nor does a lone node that has never learnt its own address. Both are treated as a single server.
 */
export function tellsItsSlots(client: RedisClient): Promise<boolean> {
  return client.cluster('SLOTS').then(
    (ranges) => ranges.every(([, , master]) => master?.[0]),
    (error: Error) => error.message.startsWith('LOADING') && Promise.reject(error),
  )
}

export async function tryWriting(client: RedisClient, { keys, channels }: TrialNames): Promise<void> {
  const publish = `redis.call('${publishCommandOf(client)}', KEYS[1], '')`
  await Promise.all([
    client.eval(WRITE, 1, keys[0]),
    ...channels.map((channel) => client.eval(publish, 1, channel)),
  ])
}

export async function tryCommands(client: RedisClient, { keys: [first, key] }: TrialNames): Promise<void> {
  await client.eval(EACH, 1, first, COMMANDS)
  await client.evalsha(createHash('sha1').update(EACH).digest('hex'), 1, first, '')
  await client.zadd(key, 1, 'a')
  await client.bzpopmin(key, 0.01)
}

export async function trySubscribing(subscriber: RedisClient, { channels }: TrialNames): Promise<void> {
  if (subscriber.status !== 'ready') await new Promise((resolve) => subscriber.once('ready', resolve))
  for (const channel of channels)
    await (isCluster(subscriber) ? subscriber.ssubscribe(channel) : subscriber.subscribe(channel))
}

const CHECK_URL = 'Check the `redis` option or REDIS_URL.'
const REMEDIES: [cause: RegExp, remedy: string][] = [
  [
    /^select /i,
    'It does not have that database. Leave the number out of the URL, and keep apps apart with `keyPrefix`.',
  ],
  [/WRONGPASS|NOAUTH|invalid password/, CHECK_URL],
  [
    /CERT|UNABLE_TO_VERIFY/,
    'Give its certificate authority in NODE_EXTRA_CA_CERTS, or in ioredis options as `tls.ca`.',
  ],
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/, 'It does not speak TLS: use redis:// and not rediss://.'],
  [
    /NOPERM|can't (access|publish|run)|ACL failure/,
    'Its user needs scripts, and the keys and the channels below `keyPrefix`. The manual has an ACL.',
  ],
  [
    /unknown (redis )?command|syntax error|nonexistent global/i,
    'It must be Redis 6.2 or later, or 7 as a cluster, with scripts and pub/sub, and no sentinel.',
  ],
]

/** What to do about an error that will not mend itself. For any other, `undefined`. */
export function remedyFor(error: Error | undefined): string | undefined {
  const { command, code, message, lastNodeError } = (error ?? {}) as Partial<Error> & {
    command?: { name: string }
    code?: string
    lastNodeError?: Error
  }
  // While Redis is loading or busy it refuses SELECT like all else.
  const selecting = command?.name === 'select' && !/^(LOADING|BUSY|NOAUTH)/.test(message ?? '')
  const text = `${selecting ? 'select ' : ''}${code} ${message} ${lastNodeError?.message}`
  return REMEDIES.find(([cause]) => cause.test(text))?.[1]
}

/** Whether Redis refused a command because it has reached `maxmemory`. */
export function isFull(error: unknown): boolean {
  return /\bOOM\b/.test(String((error as Error | undefined)?.message))
}
