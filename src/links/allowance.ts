import { randomBytes } from 'node:crypto'
import { LimitError } from '../base/errors.js'
import type { Connection } from '../redis/connection.js'
import type { Script } from '../redis/scripts.js'

/** Counts one more in a sliding window. Answers with 0 and the uses that are left, or with the milliseconds until there is room. */
const TAKE: Script = {
  name: 'waiterTake',
  lua: `
local key, name, limit, window = KEYS[1], ARGV[1], tonumber(ARGV[2]), ARGV[3]
local now = now()
redis.call('ZREMRANGEBYSCORE', key, '-inf', now - window)
if redis.call('ZCARD', key) >= limit and not redis.call('ZSCORE', key, name) then
  return {redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')[2] + window - now, 0}
end
redis.call('ZADD', key, now, name)
redis.call('PEXPIRE', key, window)
return {0, limit - redis.call('ZCARD', key)}`,
}

const GIVE_BACK: Script = { name: 'waiterGiveBack', lua: `redis.call('ZREM', KEYS[1], ARGV[1])` }

/** Names one use of an allowance: a mail, or a try of a password. */
export function newUseId(): string {
  return randomBytes(12).toString('hex')
}

/** So many uses in a sliding window of time, counted over all processes. */
export class Allowance {
  constructor(
    private readonly redis: Connection,
    private readonly limit: LimitError['limit'],
    private readonly most: number,
    private readonly windowMs: number,
  ) {}

  /** Resolves to the uses that are then left under this key. Throws a `LimitError` if there was none. */
  async take(key: string, use: string): Promise<number> {
    const { redis } = this
    const [waitMs, left] = await redis.promptly(() =>
      redis.run<[number, number]>(TAKE, [key], [use, this.most, this.windowMs]),
    )
    if (waitMs > 0) throw new LimitError(this.limit, Math.ceil(waitMs / 1000))
    return left
  }

  async giveBack(key: string, use: string): Promise<void> {
    await this.redis.run(GIVE_BACK, [key], [use])
  }
}
