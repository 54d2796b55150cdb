import { WAKE_LUA } from '../../redis/bullmq-internals.js'
import type { Connection } from '../../redis/connection.js'
import type { Script } from '../../redis/scripts.js'
import { digest, type Keys } from '../keys.js'
import { isDelayed, type RunRecord } from '../record/run.js'
import type { Place } from '../record/to-snapshot.js'
import { type Queues, runJobId } from './queues.js'
import { ALIGN, ENTER, type Entrance, RUNS_AHEAD_LUA } from './turns.js'

// These sorted sets stand beside each BullMQ queue, as does `turns`, which `turns.ts` explains:
// - `line` has the order of its waiting runs, because BullMQ cannot tell a job's place without reading the whole queue.
// - `partitions` has those members of the line that are partitions.
// - `open` has every run that is not yet ended and followed up, by when it is next to be checked.
// - `workers` has the live workers, by when they count as gone.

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
  lua: `${RUNS_AHEAD_LUA}
local line, partitions, open, workers = unpack(KEYS)
local answer = {redis.call('ZCOUNT', workers, now(), '+inf'), redis.call('EXISTS', open)}
local runsAhead = #ARGV > 0 and runsAheadIn(line, partitions)
for i, id in ipairs(ARGV) do
  local rank = redis.call('ZRANK', line, id)
  answer[i + 2] = rank and runsAhead(rank) or -1
end
return answer`,
}

const RANGE: Script = { name: 'waiterRange', lua: `return redis.call('ZRANGE', KEYS[1], ARGV[1], ARGV[2])` }

const TAKE_DUE: Script = {
  name: 'waiterTakeDue',
  lua: `
local ids = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now(), 'LIMIT', 0, ARGV[1])
for _, id in ipairs(ids) do redis.call('ZADD', KEYS[1], now() + ARGV[2], id) end
return ids`,
}

const ANNOUNCE: Script = {
  name: 'waiterAnnounce',
  lua: `${WAKE_LUA}
local open, workers, marker, wait, prioritized, delayed = unpack(KEYS)
local worker, ms = unpack(ARGV)
redis.call('ZADD', workers, now() + ms, worker)
redis.call('ZREMRANGEBYSCORE', workers, '-inf', now())
-- A worker that leaves may be the only one that knows when the next delayed job is due.
if ms == '0' or mayStartJob(wait, prioritized, delayed) then wakeWorker(marker) end
local due = redis.call('ZRANGE', open, 0, 0, 'WITHSCORES')[2]
return due and due - now()`,
}

type Queued = Pick<RunRecord, 'id' | 'queue'>

export interface Entry extends Place {
  /** Whether owners are in the line, so that BullMQ's own order may be wrong. */
  takesTurns: boolean
}

export interface QueueState extends Pick<Place, 'holdUp'> {
  isPaused: boolean
  hasRuns: boolean
  places: Place[]
}

function toPlace(workers: number, rank: number, isPaused = false): Place {
  return {
    position: rank < 0 ? null : rank + 1,
    holdUp: workers === 0 ? 'no-worker' : isPaused ? 'queue-paused' : null,
  }
}

export function entranceOf(run: RunRecord, now: number): Entrance {
  if (isDelayed(run, now)) return 'delayed'
  if (run.blockedBy === 'owner-busy') return 'held'
  return run.interruption === 'handed-back' ? 'first' : 'turn'
}

/** Which runs wait in each queue, which need checking, and whether any worker is there. */
export class Lines {
  constructor(
    private readonly redis: Connection,
    private readonly keys: Keys,
    private readonly queues: Queues,
    /** How long an open run goes unchecked. */
    readonly checkEvery: number,
  ) {}

  /** Puts a waiting run in line, unless it is there, and opens it. Resolves to `null` if `limit` runs are in line. */
  async enter(run: RunRecord, entrance: Entrance, limit?: number): Promise<Entry | null> {
    const { queue, owner } = run
    const keys = [
      ...this.#keys(queue, 'line', 'partitions', 'open', 'workers', 'counter', 'turns'),
      this.keys.bull(queue).priorityCounter,
    ]
    if (entrance === 'held') keys.push(this.keys.slots(queue, owner as string))
    const delay = entrance === 'delayed' ? (run.runAt as number) - Date.now() : Infinity
    const checkIn = Math.min(delay, this.checkEvery)
    const args = [run.id, run.priority, entrance, owner === null ? '' : digest(owner), checkIn, limit ?? '']
    const answer = await this.redis.run<[number, number, number] | null>(ENTER, keys, args)
    return answer && { ...toPlace(answer[0], answer[1]), takesTurns: answer[2] === 1 }
  }

  /** Moves the run's BullMQ job, if that is waiting, to the run's place in line. */
  async align(run: RunRecord): Promise<void> {
    const keys = [...this.#keys(run.queue, 'line', 'turns'), this.keys.bull(run.queue).prioritized]
    const isLate = run.runAt !== null || run.generation > 0
    await this.redis.run(ALIGN, keys, [run.id, runJobId(run), run.priority, Number(isLate)])
  }

  /** Takes the run out of the line. It stays open. */
  async leave({ id, queue }: Queued): Promise<void> {
    await this.redis.run(REMOVE, this.#keys(queue, 'line', 'partitions'), [id])
  }

  /** Has the run checked again, even if it has ended. */
  async open({ id, queue }: Queued, within = Infinity): Promise<void> {
    await this.redis.run(KEEP_OPEN, this.#keys(queue, 'open'), [id, Math.min(within, this.checkEvery)])
  }

  /** Takes the run out of the line, and stops checking it. */
  async close({ id, queue }: Queued): Promise<void> {
    await this.redis.run(REMOVE, this.#keys(queue, 'line', 'partitions', 'open'), [id])
  }

  /** The state of a queue, with the places of the runs with these ids. */
  async look(queue: string, ids: string[] = []): Promise<QueueState> {
    const [[workers, hasRuns, ...ranks], isPaused] = await Promise.all([
      this.#places(queue, ids),
      this.queues.get(queue).isPaused(),
    ])
    const places = ranks.map((rank) => toPlace(workers, rank, isPaused))
    return { holdUp: toPlace(workers, -1, isPaused).holdUp, isPaused, hasRuns: hasRuns === 1, places }
  }

  async hasWorker(queue: string): Promise<boolean> {
    return (await this.#places(queue, []))[0] > 0
  }

  /** Whether the queue has open runs and no worker. */
  async isAbandoned(queue: string): Promise<boolean> {
    const [workers, hasRuns] = await this.#places(queue, [])
    return workers === 0 && hasRuns === 1
  }

  openRuns(queue: string, from: number, count: number): Promise<string[]> {
    return this.redis.run(RANGE, this.#keys(queue, 'open'), [from, from + count - 1])
  }

  /** Open runs that are due for a check. They are not due again for `checkEvery`. */
  takeDue(queue: string, count: number): Promise<string[]> {
    return this.redis.run(TAKE_DUE, this.#keys(queue, 'open'), [count, this.checkEvery])
  }

  /** Has an idle worker look at the queue. */
  async wakeWorker(queue: string): Promise<void> {
    await this.announce(queue, '', 0)
  }

  /**
   * Says that a worker serves the queue for the next `ms`; 0 withdraws it. Resolves to the time until a check is
   * due, if any is.
   */
  announce(queue: string, worker: string, ms: number): Promise<number | null> {
    const { marker, wait, prioritized, delayed } = this.keys.bull(queue)
    const keys = [...this.#keys(queue, 'open', 'workers'), marker, wait, prioritized, delayed]
    return this.redis.run(ANNOUNCE, keys, [worker, ms])
  }

  #places(queue: string, ids: string[]): Promise<[workers: number, hasRuns: number, ...ranks: number[]]> {
    return this.redis.run(PLACES, this.#keys(queue, 'line', 'partitions', 'open', 'workers'), ids)
  }

  #keys(queue: string, ...parts: Parameters<Keys['queue']>[1][]): string[] {
    return parts.map((part) => this.keys.queue(queue, part))
  }
}
