import type { Connection } from '../../redis/connection.js'
import type { Script } from '../../redis/scripts.js'
import type { Keys } from '../keys.js'
import { digest } from '../keys.js'
import { isDelayed, type RunRecord } from '../record/run.js'
import type { Place } from '../record/to-snapshot.js'
import { runJobId } from './queues.js'
import { ALIGN, ENTER } from './turns.js'

// Beside each BullMQ queue stand three sorted sets. `line` has the order of its queued runs (see turns.ts),
// for BullMQ cannot say a job's place without reading the whole queue. `open` has every run with work left
// to do, by when to check on it next. `workers` has the live workers, by when they count as gone.

const REMOVE: Script = {
  name: 'waiterRemove',
  lua: `for _, key in ipairs(KEYS) do redis.call('ZREM', key, ARGV[1]) end`,
}

const KEEP_OPEN: Script = {
  name: 'waiterKeepOpen',
  lua: `redis.call('ZADD', KEYS[1], now() + ARGV[2], ARGV[1])`,
}

const PLACES: Script = {
  name: 'waiterPlaces',
  lua: `
local line, _, workers, meta = unpack(KEYS)
local answer = {redis.call('ZCOUNT', workers, now(), '+inf'), redis.call('HEXISTS', meta, 'paused')}
for i, id in ipairs(ARGV) do answer[i + 2] = redis.call('ZRANK', line, id) or -1 end
return answer`,
}

const TAKE_DUE: Script = {
  name: 'waiterTakeDue',
  lua: `
local _, open = unpack(KEYS)
local ids = redis.call('ZRANGEBYSCORE', open, '-inf', now(), 'LIMIT', 0, ARGV[1])
for _, id in ipairs(ids) do redis.call('ZADD', open, now() + ARGV[2], id) end
return ids`,
}

/**
 * Idle BullMQ workers wait on its `marker`, which nothing sets for a job that is handed back, and which is
 * lost with a worker that took it and died. So it is set here whenever a job could start.
 */
const ANNOUNCE: Script = {
  name: 'waiterAnnounce',
  lua: `
local open, workers, marker, wait, prioritized, delayed = unpack(KEYS)
local leaving = ARGV[2] == '0'
redis.call('ZADD', workers, now() + ARGV[2], ARGV[1])
redis.call('ZREMRANGEBYSCORE', workers, '-inf', now())
local function first(key) return tonumber(redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')[2]) end
if leaving or redis.call('EXISTS', wait, prioritized) > 0 or (first(delayed) or math.huge) / 4096 <= now() then redis.call('ZADD', marker, 0, '0') end
local due = first(open)
return due and due - now()`,
}

export interface Entry extends Place {
  /** Whether owners are in the line, so that BullMQ's own order may be wrong. */
  takesTurns: boolean
}

function toPlace(workers: number, rank: number, paused = 0): Place {
  return {
    position: rank < 0 ? null : rank + 1,
    holdUp: workers === 0 ? 'no-worker' : paused ? 'queue-paused' : null,
  }
}

/** Who is waiting in each queue, who needs checking on, and whether anyone is working. */
export class Lines {
  constructor(
    private readonly redis: Connection,
    private readonly keys: Keys,
    /** How long an open run goes unchecked. */
    readonly checkEvery: number,
  ) {}

  /** Puts a waiting run in line, unless it is there. Resolves to `null` if `limit` runs are. */
  async enter(
    run: RunRecord,
    { limit, late }: { limit?: number; late?: boolean } = {},
  ): Promise<Entry | null> {
    const delay = isDelayed(run) ? (run.runAt as number) - Date.now() : null
    const held = run.blockedBy === 'owner-busy'
    const args = [
      run.id,
      run.priority,
      // BullMQ puts a job that was handed back at the front.
      delay !== null
        ? 'delayed'
        : run.interruption === 'handed-back'
          ? 'first'
          : late
            ? 'late'
            : held
              ? 'held'
              : 'turn',
      run.owner === null ? '' : digest(run.owner),
      Math.min(delay ?? Infinity, this.checkEvery),
      limit ?? '',
    ]
    const keys = [...this.keys.queue(run.queue), ...this.keys.order(run.queue)]
    const answer = await this.redis.run<[number, number, number] | null>(ENTER, keys, args)
    return answer && { ...toPlace(answer[0], answer[1]), takesTurns: answer[2] === 1 }
  }

  /** Moves the run's BullMQ job, if that is waiting, to the run's place in line. */
  async align(run: RunRecord): Promise<void> {
    const keys = [this.keys.queue(run.queue)[0], ...this.keys.order(run.queue)]
    await this.redis.run(ALIGN, keys, [run.id, runJobId(run), run.priority])
  }

  /** The run is no longer in line, but is still checked on. */
  async leave(queue: string, id: string): Promise<void> {
    await this.redis.run(REMOVE, this.keys.queue(queue).slice(0, 1), [id])
  }

  /** Has the run checked on again, even if it has ended. */
  async reopen(queue: string, id: string, within = Infinity): Promise<void> {
    await this.redis.run(KEEP_OPEN, this.keys.queue(queue).slice(1, 2), [
      id,
      Math.min(within, this.checkEvery),
    ])
  }

  /** Nothing is left to do for the run. */
  async forget(queue: string, id: string): Promise<void> {
    await this.redis.run(REMOVE, this.keys.queue(queue).slice(0, 2), [id])
  }

  async places(
    queue: string,
    ids: string[],
  ): Promise<Pick<Place, 'holdUp'> & { isPaused: boolean; places: Place[] }> {
    const keys = [...this.keys.queue(queue).slice(0, 3), this.keys.bull(queue, 'meta')]
    const [workers, paused, ...ranks] = await this.redis.run<[number, number, ...number[]]>(PLACES, keys, ids)
    const { holdUp } = toPlace(workers, -1, paused)
    return { holdUp, isPaused: paused === 1, places: ranks.map((rank) => toPlace(workers, rank, paused)) }
  }

  /** Open runs that are due for a check. They are not due again for `checkEvery`. */
  takeDue(queue: string, count: number): Promise<string[]> {
    return this.redis.run(TAKE_DUE, this.keys.queue(queue), [count, this.checkEvery])
  }

  /** Has an idle worker look at the queue. */
  async wakeWorker(queue: string): Promise<void> {
    await this.announce(queue, '', 0)
  }

  /** Says that a worker serves the queue for the next `ms`; 0 withdraws it. Resolves to the time until a check is due, if any is. */
  announce(queue: string, worker: string, ms: number): Promise<number | null> {
    const bull = ['marker', 'wait', 'prioritized', 'delayed'].map((name) => this.keys.bull(queue, name))
    return this.redis.run(ANNOUNCE, [...this.keys.queue(queue).slice(1, 3), ...bull], [worker, ms])
  }
}
