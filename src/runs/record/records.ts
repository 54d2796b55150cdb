import { randomBytes } from 'node:crypto'
import type { Progress } from '../../attempt/progress.js'
import type { Json } from '../../base/json.js'
import type { Connection } from '../../redis/connection.js'
import type { Script } from '../../redis/scripts.js'
import type { Keys } from '../keys.js'
import type { Change } from './moves.js'
import { forgottenAt, owesHooks, type Run, type RunRecord } from './run.js'
import { formatOf, fromStored, toStored } from './stored.js'

// A run is one hash, with the fields `record` and `progress` (both JSON), `version`, `stamp` (the revision), `args` and
// `checkpoint`. While it is at work it also has `lease` and `movedAt`. A message on its channel has two or three lines:
// the version, the progress, and the record if that has changed. An empty message says that the run was deleted.

const READ: Script = {
  name: 'waiterRead',
  lua: `return redis.call('HMGET', KEYS[1], 'record', 'progress', 'version', 'stamp', 'movedAt', unpack(ARGV))`,
}

const CREATE: Script = {
  name: 'waiterCreate',
  lua: `
if redis.call('EXISTS', KEYS[1]) == 1 then return end
redis.call('HSET', KEYS[1], 'record', ARGV[1], 'progress', ARGV[2], 'version', 1, 'stamp', ARGV[3], 'args', ARGV[4])
-- A web process of an earlier release may queue the run again in its own format. This empty checkpoint still keeps that
-- release's workers off it.
if ARGV[5] ~= '1' then redis.call('HSET', KEYS[1], 'checkpoint', '{"format":' .. ARGV[5] .. '}') end`,
}

const WRITE: Script = {
  name: 'waiterWrite',
  lua: `
local key = KEYS[1]
local publish, expected, stamp, record, progress, lease, forgetAt = unpack(ARGV)
local stored = redis.call('HMGET', key, 'stamp', 'version', 'progress', 'lease', 'movedAt')
-- This very write has been made already: it was sent again because its answer was lost.
if stored[1] == stamp then return {stored[2], stored[3]} end
if stored[1] ~= expected then return false end
local version = string.format('%d', stored[2] + 1)
local kept = progress == ''
if kept then progress = stored[3] end
-- A full Redis lets a script go on if its first write is a removal, so a run can still be ended.
if #ARGV > 7 then redis.call('HDEL', key, unpack(ARGV, 8)) end
redis.call('HSET', key, 'record', record, 'progress', progress, 'version', version, 'stamp', stamp, 'lease', lease)
if stored[5] and stored[4] ~= lease then redis.call('HDEL', key, 'movedAt') end
redis.call(publish, key, version .. '\\n' .. progress .. '\\n' .. record)
if forgetAt == 'never' then redis.call('PERSIST', key) elseif forgetAt ~= '' then redis.call('PEXPIREAT', key, forgetAt) end
return {version, kept and progress or ''}`,
}

const REPORT: Script = {
  name: 'waiterReport',
  urgent: true,
  lua: `
if redis.call('HGET', KEYS[1], 'lease') ~= ARGV[2] then return 0 end
redis.call('HSET', KEYS[1], 'progress', ARGV[3], 'movedAt', ARGV[4])
redis.call(ARGV[1], KEYS[1], redis.call('HINCRBY', KEYS[1], 'version', 1) .. '\\n' .. ARGV[3])
return 1`,
}

const CHECKPOINT: Script = {
  name: 'waiterCheckpoint',
  lua: `
if redis.call('HGET', KEYS[1], 'lease') ~= ARGV[1] then return 0 end
redis.call('HSET', KEYS[1], 'checkpoint', ARGV[2])
return 1`,
}

const BUMP: Script = {
  name: 'waiterBump',
  lua: `return redis.call('EXISTS', KEYS[1]) == 1 and redis.call('HINCRBY', KEYS[1], 'version', 1)`,
}

const RAISE: Script = {
  name: 'waiterRaise',
  lua: `
local version = redis.call('HGET', KEYS[1], 'version')
if not version or tonumber(version) >= tonumber(ARGV[1]) then return 0 end
redis.call('HSET', KEYS[1], 'version', ARGV[1] + 1)
return 1`,
}

const DELETE: Script = {
  name: 'waiterDelete',
  lua: `
local stamp = redis.call('HGET', KEYS[1], 'stamp')
if stamp and ARGV[2] ~= 'any' and stamp ~= ARGV[2] then return 0 end
redis.call('DEL', KEYS[1])
redis.call(ARGV[1], KEYS[1], '')
return 1`,
}

const PUBLISH: Script = { name: 'waiterPublish', lua: `redis.call(ARGV[1], KEYS[1], ARGV[2])` }

/** A run together with its large fields, which most readers do not need. */
export interface FullRun {
  run: Run
  args: string
  checkpoint: string | null
}

/** The args as they were given, before the job's schema. */
export function givenArgs({ args }: FullRun): Json {
  return args === '' ? {} : JSON.parse(args)
}

type Fields = (string | null)[]

function toRun([record, progress, version, revision, movedAt]: Fields): Run | null {
  if (!record) return null
  const run = fromStored(JSON.parse(record))
  run.progress = JSON.parse(progress as string)
  run.version = Number(version)
  run.revision = revision ?? ''
  if (movedAt) run.movedAt = Number(movedAt)
  return run
}

/** The JSON for the `record` field. What has a field of its own is taken out meanwhile, which is quicker than a copy. */
function recordJson(run: Run): string {
  const { progress, version, revision, movedAt } = run
  const stored = toStored(run)
  stored.progress = stored.version = stored.revision = stored.movedAt = undefined
  const json = JSON.stringify(stored)
  Object.assign(run, { progress, version, revision, movedAt })
  return json
}

/** When Redis is to drop the record. */
function expiryOf(run: Run): number | 'never' {
  return owesHooks(run) ? 'never' : (forgottenAt(run) ?? 'never')
}

/** What a message on a run's channel says: the whole run, only the JSON of new progress, or `null` if it is gone. */
export function parseMessage(text: string): Run | { version: number; report: string } | null {
  if (text === '') return null
  const first = text.indexOf('\n')
  const second = text.indexOf('\n', first + 1)
  if (second < 0) return { version: Number.parseInt(text, 10), report: text.slice(first + 1) }
  return toRun([text.slice(second + 1), text.slice(first + 1, second), text.slice(0, first)])
}

/** The runs' records in Redis. */
export class Records {
  readonly #revisionPrefix = randomBytes(9).toString('base64url')
  #revisions = 0

  constructor(
    private readonly redis: Connection,
    private readonly keys: Keys,
  ) {}

  async read(id: string): Promise<Run | null> {
    return toRun(await this.redis.run<Fields>(READ, [this.keys.run(id)]))
  }

  async readFull(id: string): Promise<FullRun | null> {
    const fields = await this.redis.run<Fields>(READ, [this.keys.run(id)], ['args', 'checkpoint'])
    const run = toRun(fields)
    return run && { run, args: fields[5] ?? '', checkpoint: fields[6] ?? null }
  }

  /** The run as `create` will store it. */
  fresh(record: RunRecord, progress: Progress): Run {
    return Object.assign(record, { progress, version: 1, revision: this.#newRevision() })
  }

  async create(run: Run, args: string): Promise<void> {
    await this.redis.run(
      CREATE,
      [this.keys.run(run.id)],
      [recordJson(run), JSON.stringify(run.progress), run.revision, args, formatOf(run)],
    )
  }

  /** Applies the change and announces it, or resolves to `null` if the record is no longer `run`. */
  async write(run: Run, change: Change): Promise<Run | null> {
    const next = { ...run, ...change.record }
    next.revision = this.#newRevision()
    const args = [
      this.redis.publishCommand,
      run.revision,
      next.revision,
      recordJson(next),
      change.progress ? JSON.stringify(change.progress) : '',
      next.phase === 'working' || next.phase === 'split' ? next.lease : '',
      expiryOf(next) === expiryOf(run) ? '' : expiryOf(next),
    ]
    if (change.dropCheckpoint) args.push('checkpoint')
    const written = await this.redis.run<[number | string, string] | null>(
      WRITE,
      [this.keys.run(run.id)],
      args,
    )
    if (!written) return null
    next.progress = written[1] ? JSON.parse(written[1]) : change.progress
    next.version = Number(written[0])
    return next
  }

  /** Resolves to whether the lease still stands. If not, nothing was written. */
  async report(id: string, lease: number, progress: Progress, movedAt: number): Promise<boolean> {
    const args = [this.redis.publishCommand, lease, JSON.stringify(progress), movedAt]
    return (await this.redis.run(REPORT, [this.keys.run(id)], args)) === 1
  }

  /** Resolves to whether the lease still stands. If not, nothing was written. */
  async checkpoint(id: string, lease: number, checkpoint: string): Promise<boolean> {
    return (await this.redis.run(CHECKPOINT, [this.keys.run(id)], [lease, checkpoint])) === 1
  }

  /** Raises the version for a change that is not stored in the record, such as the place in line. */
  bump(id: string): Promise<number | null> {
    return this.redis.run(BUMP, [this.keys.run(id)])
  }

  /** If the stored version is below `seen`, as after a Redis failover, sets it to `seen + 1`. Resolves to whether it did so. */
  async raise(id: string, seen: number): Promise<boolean> {
    return (await this.redis.run(RAISE, [this.keys.run(id)], [seen])) === 1
  }

  /** Resolves to false if the record has changed since that revision, which may be `'any'`. */
  async delete(run: Pick<Run, 'id' | 'revision'>): Promise<boolean> {
    return (
      (await this.redis.run(DELETE, [this.keys.run(run.id)], [this.redis.publishCommand, run.revision])) === 1
    )
  }

  /** Asks whichever worker has the run to look at its record now. */
  async alertWorker(id: string): Promise<void> {
    await this.redis.run(PUBLISH, [this.keys.control], [this.redis.publishCommand, id])
  }

  #newRevision(): string {
    return `${this.#revisionPrefix}${this.#revisions++}`
  }
}
