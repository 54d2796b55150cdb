import type { Clock } from '../../base/timing.js'
import type { Connection } from '../../redis/connection.js'
import type { Script } from '../../redis/scripts.js'
import type { Keys } from '../keys.js'
import { forgottenAt, type RunRecord } from '../record/run.js'
import { hasEnded } from '../record/snapshot.js'

// Each owner has these keys:
// - `history` is a sorted set of run ids, by creation.
// - `ends` has the same ids, scored by when their record expires, with +inf for unfinished runs.
// - `unique` is a hash from unique keys to the runs that hold them.
// - `recent` has the 20 runs that ended last, scored by the time of their end. It expires after an hour.
// - For each idempotency key, a string with the id of its run, followed by the fingerprint of that run's args.
// A run's id is published on the owner's channel when the run is made, retried or deleted. That is done with `pcall`,
// because a Redis user who may not use that channel should lose only the tray's updates.
// A group has the same keys and scripts, but only its history is read.

const RECENT_MS = 3_600_000
const IDEMPOTENCY_MS = 86_400_000

/**
 * Adds a new run to its owner's keys, unless an idempotency key, a unique key or the owner's `limit` is in the way.
 * Answers with an `Admission`. `request` is the idempotency key's Redis key, and is left out if there is none.
 */
const ADMIT: Script = {
  name: 'waiterAdmit',
  lua: `
local history, ends, uniques, recent, request = unpack(KEYS)
local id, createdAt, unique, limit, mode, publish, fingerprint = unpack(ARGV)
-- Another run may have the idempotency key. The value is that run's id (32 characters), then its fingerprint.
local earlier = request and redis.call('GET', request)
if earlier and string.sub(earlier, 1, 32) ~= id then
  return {string.sub(earlier, 33) == fingerprint and 'repeated' or 'conflict', string.sub(earlier, 1, 32)}
end
local holder = unique ~= '' and redis.call('HGET', uniques, unique)
if holder and holder ~= id then return {'taken', holder} end
if mode == 'look' then return {'free'} end
-- Count the run and list it, unless an earlier call did. The limit is empty if the run is only to take its keys.
if limit ~= '' and not redis.call('ZSCORE', ends, id) then
  if redis.call('ZCOUNT', ends, '+inf', '+inf') >= tonumber(limit) then
    return {'full', unpack(redis.call('ZRANGEBYSCORE', ends, '+inf', '+inf', 'LIMIT', 0, 20))}
  end
  -- Each score in the history is higher than the last, so that a score can serve as the cursor of a page.
  local newest = redis.call('ZRANGE', history, -1, -1, 'WITHSCORES')[2] or 0
  redis.call('ZADD', history, math.max(createdAt * 1000, newest + 1), id)
  redis.call('ZADD', ends, '+inf', id)
  redis.call('PERSIST', history)
  redis.call('PERSIST', ends)
  redis.pcall(publish, history, id)
end
if unique ~= '' then redis.call('HSET', uniques, unique, id) end
if request then redis.call('SET', request, id .. fingerprint, 'PX', ${IDEMPOTENCY_MS}) end
return {'free'}`,
}

/**
 * Brings an owner's keys up to date with one run, and answers with nothing. `endsAt` is '+inf' for an unfinished run,
 * 0 for a deleted run, and otherwise the time at which the ended run is to be forgotten.
 */
const UPDATE: Script = {
  name: 'waiterUpdateOwner',
  lua: `
local history, ends, uniques, recent = unpack(KEYS)
local id, endsAt, unique, now, forever, publish = unpack(ARGV)
-- This removes nothing. A full Redis lets a script go on if its first write is a removal, so runs can still be deleted.
redis.call('ZREM', recent, '')
-- An unfinished run takes its unique key if that is free. An ended or deleted run frees the key if it holds it.
if unique ~= '' and endsAt == '+inf' then redis.call('HSETNX', uniques, unique, id)
elseif unique ~= '' and redis.call('HGET', uniques, unique) == id then redis.call('HDEL', uniques, unique) end
-- Store the new time. An unfinished or deleted run leaves 'recent' and is published; a newly ended run joins 'recent'.
if redis.call('ZADD', ends, 'XX', 'CH', endsAt, id) == 1 or endsAt == '+inf' then
  if endsAt == '+inf' or endsAt == '0' then
    redis.call('ZREM', recent, id)
    redis.pcall(publish, history, id)
  else
    redis.call('ZADD', recent, now, id)
    redis.call('ZREMRANGEBYRANK', recent, 0, -21)
    redis.call('PEXPIRE', recent, ${RECENT_MS})
  end
end
-- Forget up to 100 runs whose time has passed. A deleted run is among the first, since its score is 0.
local gone = redis.call('ZRANGEBYSCORE', ends, '-inf', now, 'LIMIT', 0, 100)
if #gone > 0 then
  redis.call('ZREM', history, unpack(gone))
  redis.call('ZREM', ends, unpack(gone))
end
-- Both sets expire with their last run, or never if a run is unfinished or is kept for ever.
local last = redis.call('ZRANGE', ends, -1, -1, 'WITHSCORES')[2]
if not last then return end
for _, key in ipairs({history, ends}) do
  if last == 'inf' or tonumber(last) >= tonumber(forever) then redis.call('PERSIST', key) else redis.call('PEXPIREAT', key, last) end
end`,
}

/** Counts a run as unfinished again and answers with 1, or answers with 0 if `limit` other runs are unfinished. */
const READMIT: Script = {
  name: 'waiterReadmit',
  lua: `
local ends, id, limit = KEYS[2], unpack(ARGV)
if redis.call('ZSCORE', ends, id) ~= 'inf' and redis.call('ZCOUNT', ends, '+inf', '+inf') >= tonumber(limit) then return 0 end
redis.call('ZADD', ends, 'XX', '+inf', id)
return 1`,
}

const HOLDER: Script = { name: 'waiterRequestHolder', lua: `return redis.call('GETRANGE', KEYS[1], 0, 31)` }
const REMEMBER: Script = {
  name: 'waiterRememberRequest',
  lua: `redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ${IDEMPOTENCY_MS})`,
}
const FORGET: Script = {
  name: 'waiterForgetRequest',
  lua: `if redis.call('GETRANGE', KEYS[1], 0, 31) == ARGV[1] then redis.call('DEL', KEYS[1]) end`,
}

const PAGE: Script = {
  name: 'waiterHistory',
  lua: `return redis.call('ZREVRANGEBYSCORE', KEYS[1], ARGV[1], '-inf', 'WITHSCORES', 'LIMIT', 0, ARGV[2])`,
}

const CURRENT: Script = {
  name: 'waiterCurrentRuns',
  lua: `
local history, ends, uniques, recent = unpack(KEYS)
return {redis.call('ZRANGEBYSCORE', ends, '+inf', '+inf'), redis.call('ZRANGEBYSCORE', recent, ARGV[1], '+inf')}`,
}

const FOREVER = 9e15

/**
 * `taken` names the run that holds the unique key, and `full` some of the owner's unfinished runs. `repeated` and
 * `conflict` name the run that has the idempotency key, with the same args or with others.
 */
export type Admission =
  [verdict: 'free'] | [verdict: 'taken' | 'full' | 'repeated' | 'conflict', ...ids: string[]]

/** `key` is a hash of the job's name and the idempotency key. `fingerprint` is a hash of the args and any file. */
export interface Idempotency {
  key: string
  fingerprint: string
}

type Owned = Pick<RunRecord, 'id' | 'owner' | 'group' | 'unique'>

/** Whose history is meant. */
export interface Scope {
  kind: 'owner' | 'group'
  id: string
}

/** Each owner's history, count of unfinished runs, and unique keys; and each group's history. */
export class Owners {
  constructor(
    private readonly redis: Connection,
    private readonly keys: Keys,
    /** Whether history rows never expire. That is so with a store, which still has a run after Redis has dropped it. */
    private readonly keepForever: boolean,
    private readonly clock: Clock,
  ) {}

  /** Adds a new run to its owner's keys. In `look` mode it only checks who holds the unique or the idempotency key. */
  async admit(
    run: RunRecord,
    limit: number,
    mode: 'enter' | 'look',
    request?: Idempotency,
  ): Promise<Admission> {
    const { id, owner, unique, createdAt } = run
    if (owner === null && unique === null && !request) return ['free']
    const keys = [...this.keys.owner(owner), ...(request ? [this.keys.idempotency(owner, request.key)] : [])]
    const args = [id, createdAt, unique ?? '', owner === null ? '' : limit, mode]
    return this.redis.run(ADMIT, keys, [...args, this.redis.publishCommand, request?.fingerprint ?? ''])
  }

  async addToGroup({ id, group, createdAt }: RunRecord): Promise<void> {
    const args = [id, createdAt, '', FOREVER, 'enter', this.redis.publishCommand]
    if (group) await this.redis.run(ADMIT, this.keys.owner(group, 'group'), args)
  }

  /** Counts a failed run as unfinished again, ahead of its retry. Resolves to false if its owner has `limit` of those. */
  async readmit({ id, owner }: Owned, limit: number): Promise<boolean> {
    return owner === null || (await this.redis.run(READMIT, this.keys.owner(owner), [id, limit])) === 1
  }

  /** Resolves to the id of the run that has this idempotency key, or to `''`. */
  runOfIdempotencyKey(owner: string | null, key: string): Promise<string> {
    return this.redis.run(HOLDER, [this.keys.idempotency(owner, key)])
  }

  /** Points an idempotency key at the existing run that its request joined, so that a repeat gets the same run. */
  async setIdempotencyKey({ id, owner }: Owned, { key, fingerprint }: Idempotency): Promise<void> {
    await this.redis.run(REMEMBER, [this.keys.idempotency(owner, key)], [id + fingerprint])
  }

  /** Frees an idempotency key whose run is gone. */
  async freeIdempotencyKey({ id, owner }: Owned, key: string): Promise<void> {
    await this.redis.run(FORGET, [this.keys.idempotency(owner, key)], [id])
  }

  /** Gives the run its unique key, if it has one. Resolves to the id of the run that has that key instead, if any. */
  async claimUniqueKey({ id, owner, unique }: Owned): Promise<string | undefined> {
    if (unique === null) return undefined
    return (await this.redis.run<Admission>(ADMIT, this.keys.owner(owner), [id, 0, unique, '', 'enter']))[1]
  }

  /** Records whether the run has ended. An unfinished run takes its unique key if that is free. An ended run frees it. */
  update(run: RunRecord): Promise<void> {
    if (!hasEnded(run.phase)) return this.#update(run, '+inf')
    return this.#update(run, (this.keepForever ? null : forgottenAt(run)) ?? FOREVER)
  }

  remove(run: Owned): Promise<void> {
    return this.#update(run, 0)
  }

  /** Removes from one history a run whose record is gone. */
  removeFrom(scope: Scope, id: string): Promise<void> {
    return this.remove({ id, owner: null, unique: null, [scope.kind]: scope.id })
  }

  /** The ids of the owner's unfinished runs, and of those that have just ended. */
  async current(owner: string): Promise<string[]> {
    return (
      await this.redis.run<string[][]>(CURRENT, this.keys.owner(owner), [this.clock() - RECENT_MS])
    ).flat()
  }

  /** Ids before `cursor`, newest first, each with the cursor that follows it. */
  async page(
    scope: Scope,
    cursor: string | undefined,
    count: number,
  ): Promise<{ id: string; cursor: string }[]> {
    const flat = await this.redis.run<string[]>(
      PAGE,
      [this.keys.owner(scope.id, scope.kind)[0]],
      [cursor ? `(${cursor}` : '+inf', count],
    )
    return flat.flatMap((id, at) => (at % 2 ? [] : [{ id, cursor: String(Number(flat[at + 1])) }]))
  }

  async #update({ id, owner, group, unique }: Owned, endsAt: number | '+inf'): Promise<void> {
    const update = (keys: string[], uniqueKey: string): Promise<unknown> =>
      this.redis.run(UPDATE, keys, [id, endsAt, uniqueKey, this.clock(), FOREVER, this.redis.publishCommand])
    if (group) await update(this.keys.owner(group, 'group'), '')
    if (owner !== null || unique !== null) await update(this.keys.owner(owner), unique ?? '')
  }
}
