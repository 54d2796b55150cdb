import { staleAt, timeLeft } from '../../attempt/estimate.js'
import { MOST_WARNINGS, REPORT_INTERVAL_MS } from '../../attempt/progress.js'
import type { Json } from '../../base/json.js'
import { handled } from '../../base/timing.js'
import type { Connection } from '../../redis/connection.js'
import type { Script } from '../../redis/scripts.js'
import type { Keys } from '../keys.js'
import { partitionId } from '../record/ids.js'
import type { RunRecord } from '../record/run.js'
import { type Counts, sharedPaceAfter } from './shared-pace.js'

// Beside a partitioned run's record stands one hash, its tally, with these fields:
// - `count`: how many partitions there are. Release 1.1 also needs `queue` to be there.
// - `v<index>`: the value that the job's `partitions` gave for that partition.
// - `s<index>`: what was last counted for a partition that has started.
// - `running`, `retrying`, `finished`, `done`, `skipped`: the sums of those counts.
// - `message`, `error`: the index of the partition whose text the run shows.
// - `estimate`, `publishedAt`: the run's pace, and when its progress was last published.

const SPLIT: Script = {
  name: 'waiterSplit',
  lua: `
local run, tally = unpack(KEYS)
local lease, checkpoint, queue, values = unpack(ARGV)
if redis.call('HGET', run, 'lease') ~= lease then return 0 end
redis.call('HSET', run, 'checkpoint', checkpoint)
values = cjson.decode(values)
redis.call('HSET', tally, 'count', #values, 'queue', queue)
for at, value in ipairs(values) do redis.call('HSET', tally, 'v' .. (at - 1), value) end
return 1`,
}

/**
 * Adds a partition to the sums as its record now stands, so calls may be repeated and may come in any order.
 * A partition's count of items never falls, so neither does the bar. The script returns the `Counts` and a second
 * value: `Measured` if it is time to publish the run's progress, or else the milliseconds to wait until then.
 */
const COUNT: Script = {
  name: 'waiterCountPartition',
  lua: `
local run, tally, partition = unpack(KEYS)
local index = ARGV[1]
if redis.call('EXISTS', tally) == 0 then return false end
local function number(value) return type(value) == 'number' and value or 0 end
local record, report, movedAt = unpack(redis.call('HMGET', partition, 'record', 'progress', 'movedAt'))
local status = record and string.match(record, '"status":"(%a+)"')
report = report and cjson.decode(report) or {}
local noted = redis.call('HGET', tally, 's' .. index)
local before = noted and cjson.decode(noted) or {}
local after = {
  running = status == 'running' and 1 or 0,
  retrying = status == 'retrying' and 1 or 0,
  finished = status == 'succeeded' and 1 or 0,
  done = math.floor(math.max(number(before.done), number(report.done))),
  skipped = math.max(number(before.skipped), number(report.skipped)),
}
if noted or (status and status ~= 'queued' and status ~= 'paused') then redis.call('HSET', tally, 's' .. index, cjson.encode(after)) end
local sum = {}
for name, value in pairs(after) do sum[name] = redis.call('HINCRBY', tally, name, string.format('%d', value - number(before[name]))) end
local count, publishedAt, estimate = unpack(redis.call('HMGET', tally, 'count', 'publishedAt', 'estimate'))
local counts = {sum.running, sum.retrying, count - sum.finished}

local whole, progress, runMovedAt, lease = unpack(redis.call('HMGET', run, 'record', 'progress', 'movedAt', 'lease'))
if not whole or not string.find(whole, '"waiting":true', 1, true) then return {counts, 0} end
progress = cjson.decode(progress)
local total = number(progress.total)
movedAt = progress.done ~= sum.done and now() or math.max(tonumber(movedAt) or 0, tonumber(runMovedAt) or 0)
if movedAt > 0 then redis.call('HSET', run, 'movedAt', string.format('%d', movedAt)) end
progress.done = sum.done
if total > 0 then progress.percentage = math.min(99, math.floor(sum.done * 100 / total)) end
if sum.skipped > 0 then progress.skipped = sum.skipped end
for _, name in ipairs({'message', 'error'}) do
  if type(report[name]) == 'string' then
    progress[name] = report[name]
    redis.call('HSET', tally, name, index)
  elseif redis.call('HGET', tally, name) == index then
    progress[name] = cjson.null
  end
end
local isListed = {}
for _, text in ipairs(progress.warnings or {}) do isListed[text] = true end
for _, text in ipairs(report.warnings or {}) do
  progress.warnings = progress.warnings or {}
  if not isListed[text] and #progress.warnings < ${MOST_WARNINGS} then table.insert(progress.warnings, text) end
end
redis.call('HSET', run, 'progress', cjson.encode(progress))
local wait = math.min(${REPORT_INTERVAL_MS}, ${REPORT_INTERVAL_MS} - now() + (publishedAt or 0))
if wait > 0 then return {counts, wait} end
redis.call('HSET', tally, 'publishedAt', string.format('%d', now()))
return {counts, {now(), sum.done, total, tonumber(count), lease, estimate}}`,
}

const PUBLISH: Script = {
  name: 'waiterPublishTally',
  lua: `
local run, tally = unpack(KEYS)
local publish, lease, etaMs, estimate = unpack(ARGV)
if redis.call('HGET', run, 'lease') ~= lease or redis.call('EXISTS', tally) == 0 then return end
local progress = cjson.decode(redis.call('HGET', run, 'progress'))
progress.etaMs = tonumber(etaMs) or cjson.null
progress = cjson.encode(progress)
redis.call('HSET', run, 'progress', progress)
redis.call('HSET', tally, 'estimate', estimate)
redis.call(publish, run, redis.call('HINCRBY', run, 'version', 1) .. '\\n' .. progress)`,
}

const READ: Script = { name: 'waiterReadTally', lua: `return redis.call('HMGET', KEYS[1], unpack(ARGV))` }
const DELETE: Script = { name: 'waiterDeleteTally', lua: `redis.call('DEL', KEYS[1])` }

const FIELDS_PER_CALL = 1000

type Measured = [
  now: number,
  done: number,
  total: number,
  count: number,
  lease: string,
  estimate: string | null,
]

export type PartitionState = 'unstarted' | 'started' | 'finished'

/** Adds up a run's partitions, and shows the sum as the run's progress. */
export class Tally {
  /** For each run, a timer that publishes progress which was held back, or withdraws an estimate that has gone stale. */
  readonly #again = new Map<string, NodeJS.Timeout>()

  constructor(
    private readonly redis: Connection,
    private readonly keys: Keys,
  ) {}

  /** Stores the checkpoint and the partitions' values in one step. Resolves to whether the lease still stands. */
  async split(run: RunRecord, checkpoint: string, values: Json[]): Promise<boolean> {
    const args = [
      run.lease,
      checkpoint,
      run.queue,
      JSON.stringify(values.map((value) => JSON.stringify(value))),
    ]
    return (await this.redis.run(SPLIT, [this.keys.run(run.id), this.keys.tally(run.id)], args)) === 1
  }

  /** Resolves to `null` if the run has no partitions any more. */
  async count(id: string, index: number): Promise<Counts | null> {
    const keys = [this.keys.run(id), this.keys.tally(id), this.keys.run(partitionId(id, index))]
    const answer = await this.redis.run<[[number, number, number], number | Measured] | null>(COUNT, keys, [
      index,
    ])
    if (!answer) return null
    const [[running, retrying, left], due] = answer
    const wait = typeof due === 'number' ? due : this.#publish(id, { running, retrying, left }, due)
    clearTimeout(this.#again.get(id))
    const again = (): unknown => this.#again.delete(id) && handled(this.count(id, index))
    if (wait > 0) this.#again.set(id, setTimeout(again, Math.min(wait + 1, 60_000)).unref())
    else this.#again.delete(id)
    return { running, retrying, left }
  }

  /** Resolves to `null` if the run has not been split. */
  async summary(id: string): Promise<(Counts & { count: number }) | null> {
    const fields = await this.#read(id, ['count', 'running', 'retrying', 'finished'])
    const [count = 0, running = 0, retrying = 0, finished = 0] = fields.map(Number)
    return fields[0] === null ? null : { count, running, retrying, left: count - finished }
  }

  async standings(id: string): Promise<PartitionState[]> {
    const count = (await this.summary(id))?.count ?? 0
    const notes: (string | null)[] = []
    while (notes.length < count) {
      const fields = Array.from(
        { length: Math.min(FIELDS_PER_CALL, count - notes.length) },
        (_, at) => `s${notes.length + at}`,
      )
      notes.push(...(await this.#read(id, fields)))
    }
    return notes.map((note) =>
      note === null ? 'unstarted' : JSON.parse(note).finished ? 'finished' : 'started',
    )
  }

  /** Resolves to `undefined` if there is no such partition. */
  async value(id: string, index: number): Promise<Json | undefined> {
    const [json] = await this.#read(id, [`v${index}`])
    return json ? JSON.parse(json) : undefined
  }

  async delete(id: string): Promise<void> {
    await this.redis.run(DELETE, [this.keys.tally(id)])
  }

  /** Publishes the run's progress with its time left. Returns the milliseconds for which that estimate holds. */
  #publish(id: string, counts: Counts, [now, done, total, count, lease, stored]: Measured): number {
    const share = total > 0 && done <= total ? done / total : null
    const shared = sharedPaceAfter(JSON.parse(stored ?? 'null'), { ...counts, count, lease, now, share })
    const { pace } = shared
    const etaMs = pace && timeLeft(pace, now)
    const args = [this.redis.publishCommand, lease, etaMs ?? '', JSON.stringify(shared)]
    handled(this.redis.run(PUBLISH, [this.keys.run(id), this.keys.tally(id)], args))
    return pace && etaMs !== null ? staleAt(pace) - now : 0
  }

  #read(id: string, fields: string[]): Promise<(string | null)[]> {
    return this.redis.run(READ, [this.keys.tally(id)], fields)
  }
}
