import type { Connection } from '../../redis/connection.js'
import type { Script } from '../../redis/scripts.js'
import type { Keys } from '../keys.js'

/**
 * How long a deleted id is remembered. It must outlast any queued write to the host's store, which may wait for a
 * worker and then be retried.
 */
const KEEP_MS = 30 * 86_400_000

const ADD: Script = {
  name: 'waiterAddTombstone',
  lua: `
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now())
redis.call('ZADD', KEYS[1], now() + ${KEEP_MS}, ARGV[1])
redis.call('PEXPIRE', KEYS[1], ${KEEP_MS})`,
}
const REMOVE: Script = { name: 'waiterRemoveTombstone', lua: `redis.call('ZREM', KEYS[1], ARGV[1])` }
const HAS: Script = { name: 'waiterHasTombstone', lua: `return redis.call('ZSCORE', KEYS[1], ARGV[1])` }

/** The ids of deleted runs. The host's store may remove such a run's row, and a copy that was still queued would put it back. */
export class Tombstones {
  constructor(
    private readonly redis: Connection,
    private readonly keys: Keys,
  ) {}

  async add(id: string): Promise<void> {
    await this.redis.promptly(() => this.redis.run(ADD, [this.keys.deleted], [id]))
  }

  async remove(id: string): Promise<void> {
    await this.redis.promptly(() => this.redis.run(REMOVE, [this.keys.deleted], [id]))
  }

  async has(id: string): Promise<boolean> {
    return (await this.redis.run(HAS, [this.keys.deleted], [id])) !== null
  }
}
