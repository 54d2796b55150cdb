import type { Clock } from '../../base/timing.js'
import { WAKE_LUA } from '../../redis/bullmq-internals.js'
import type { Connection } from '../../redis/connection.js'
import type { Script } from '../../redis/scripts.js'
import { digest, type Keys } from '../keys.js'
import { isRunId } from '../record/ids.js'
import { isDelayed, mayHaveBeenRetried, type RunRecord } from '../record/run.js'
import type { Place } from '../record/to-snapshot.js'
import type { Mark } from './checks.js'
import { type Queues, runJobId } from './queues.js'
import { ALIGN, DELAYED_SCORE, ENTER, type Entrance, RUNS_AHEAD_LUA } from './turns.js'

// These sorted sets stand beside each BullMQ queue, as do `turns` and `checks`, which their own files explain:
// - `line` has the order of its waiting runs, because BullMQ cannot tell a job's place without reading the whole queue.
// - `partitions` has those members of the line that are partitions.
// - `since` has those members of the line that are not delayed, by when they began to wait.
// - `open` has every run that is not yet ended and followed up, by when the sweep may next check it.
// - `workers` has the live workers, by when they count as gone.

const REMOVE: Script = {
  name: 'waiterRemove',
  lua: `for _, key in ipairs(KEYS) do redis.call('ZREM', key, ARGV[1]) end`,
}

const KEEP_OPEN: Script = {
  name: 'waiterKeepOpen',
  lua: `
local open, checks = unpack(KEYS)
local id, within, checkEvery = unpack(ARGV)
redis.call('ZADD', open, now() + math.min(within, checkEvery), id)
redis.call('ZADD', checks, now() + within, id)`,
}

const LEAVE: Script = {
  name: 'waiterLeave',
  lua: `
local checks, open, line, partitions, since = unpack(KEYS)
local id, checkEvery, isAtWork, wasRetried = unpack(ARGV)
redis.call('ZREM', line, id)
redis.call('ZREM', since, id)
-- A partition's id is longer than a run's.
if #id > 32 then redis.call('ZREM', partitions, id) end
if isAtWork == '1' then redis.call('ZADD', checks, now() + checkEvery, id) end
-- A retried run is opened again, because a late follow-up of its earlier failure may have closed it.
if wasRetried == '1' then redis.call('ZADD', open, 'NX', now() + checkEvery, id) end`,
}

/** Answers with the count of live workers, 1 if any run is open, and the runs ahead of each id (-1 if not in line). */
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

/**
 * Answers with how many members of the line are not delayed, and the longest wait among them in milliseconds. A worker of
 * an earlier release leaves its runs in `since`, so those that are no longer in line are removed here.
 */
const LOAD: Script = {
  name: 'waiterLoad',
  lua: `
local line, since = unpack(KEYS)
for _ = 1, 1000 do
  local id, time = unpack(redis.call('ZRANGE', since, 0, 0, 'WITHSCORES'))
  if not id then break end
  if redis.call('ZSCORE', line, id) then return {redis.call('ZCOUNT', line, 0, ARGV[1]), now() - time} end
  redis.call('ZREM', since, id)
end
return {redis.call('ZCOUNT', line, 0, ARGV[1]), 0}`,
}

/** Counts a worker as live for `ms`, and may wake an idle worker. Answers with the ms until the next check, or nil. */
const ANNOUNCE: Script = {
  name: 'waiterAnnounce',
  lua: `${WAKE_LUA}
local open, checks, workers, marker, wait, prioritized, delayed = unpack(KEYS)
local worker, ms = unpack(ARGV)
redis.call('ZADD', workers, now() + ms, worker)
redis.call('ZREMRANGEBYSCORE', workers, '-inf', now())
-- A worker that leaves may be the only one that knows when the next delayed job is due.
if ms == '0' or mayStartJob(wait, prioritized, delayed) then wakeWorker(marker) end
local function dueAt(key) return tonumber(redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')[2]) or math.huge end
local due = math.min(dueAt(open), dueAt(checks))
return due < math.huge and due - now()`,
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
    /** How long a change may take before its run is repaired. */
    readonly checkEvery: number,
    private readonly clock: Clock,
  ) {}

  /**
   * Puts a waiting run in line, unless it is there, opens it, and sets `mark` in `checks`. Resolves to `null` if
   * `limit` runs are in line.
   */
  async enter(
    run: RunRecord,
    entrance: Entrance,
    { limit, mark }: { limit?: number; mark?: Mark } = {},
  ): Promise<Entry | null> {
    const { queue, owner } = run
    const keys = [
      ...this.#keys(queue, 'line', 'partitions', 'open', 'workers', 'counter', 'turns', 'checks', 'since'),
      this.keys.bull(queue).priorityCounter,
    ]
    if (entrance === 'held') keys.push(this.keys.slots(queue, owner as string))
    const delay = entrance === 'delayed' ? (run.runAt as number) - this.clock() : 0
    const args = [
      run.id,
      run.priority,
      entrance,
      owner === null ? '' : digest(owner),
      this.checkEvery,
      delay,
      limit ?? '',
      mark?.member ?? '',
    ]
    const answer = await this.redis.run<[number, number, number] | null>(ENTER, keys, args)
    return answer && { ...toPlace(answer[0], answer[1]), takesTurns: answer[2] === 1 }
  }

  /** Moves the run's BullMQ job, if that is waiting, to the run's place in line. */
  async align(run: RunRecord): Promise<void> {
    const keys = [...this.#keys(run.queue, 'line', 'turns'), this.keys.bull(run.queue).prioritized]
    const isLate = run.runAt !== null || run.generation > 0
    await this.redis.run(ALIGN, keys, [run.id, runJobId(run), run.priority, Number(isLate)])
  }

  /** Takes the run out of the line. It stays open, and one that is at work is checked regularly. */
  async leave(run: RunRecord): Promise<void> {
    const keys = this.#keys(run.queue, 'checks', 'open', 'line', 'partitions', 'since')
    const flags = [run.phase === 'working' || run.phase === 'split', mayHaveBeenRetried(run)].map(Number)
    await this.redis.run(LEAVE, keys, [run.id, this.checkEvery, ...flags])
  }

  /** Has the run checked after `within` milliseconds, even if it has ended. */
  async open({ id, queue }: Queued, within = this.checkEvery): Promise<void> {
    await this.redis.run(KEEP_OPEN, this.#keys(queue, 'open', 'checks'), [id, within, this.checkEvery])
  }

  /** Takes the run out of the line, and stops checking it. */
  async close({ id, queue }: Queued): Promise<void> {
    const keys = this.#keys(queue, 'line', 'since', 'open', 'checks')
    if (!isRunId(id)) keys.push(this.keys.queue(queue, 'partitions'))
    await this.redis.run(REMOVE, keys, [id])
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

  /** Without a range, all of them. */
  openRuns(queue: string, from = 0, count = 0): Promise<string[]> {
    return this.redis.run(RANGE, this.#keys(queue, 'open'), [from, from + count - 1])
  }

  /** How many runs and partitions could start but wait, for how long at most, and how many workers' slots are taken. */
  async load(queue: string): Promise<{ waiting: number; running: number; oldestWaitMs: number }> {
    const [[waiting, oldestWaitMs], running] = await Promise.all([
      this.redis.run<[number, number]>(LOAD, this.#keys(queue, 'line', 'since'), [`(${DELAYED_SCORE}`]),
      this.queues.get(queue).getActiveCount(),
    ])
    return { waiting, running, oldestWaitMs }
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
    const keys = [...this.#keys(queue, 'open', 'checks', 'workers'), marker, wait, prioritized, delayed]
    return this.redis.run(ANNOUNCE, keys, [worker, ms])
  }

  #places(queue: string, ids: string[]): Promise<[workers: number, hasRuns: number, ...ranks: number[]]> {
    return this.redis.run(PLACES, this.#keys(queue, 'line', 'partitions', 'open', 'workers'), ids)
  }

  #keys(queue: string, ...parts: Parameters<Keys['queue']>[1][]): string[] {
    return parts.map((part) => this.keys.queue(queue, part))
  }
}
