import type { Connection } from '../../redis/connection.js'
import type { Script } from '../../redis/scripts.js'
import type { Keys } from '../keys.js'
import { move } from '../record/moves.js'
import type { Records } from '../record/records.js'
import type { RunRecord } from '../record/run.js'
import { isDue, statusOfPhase } from '../record/run.js'
import type { RunSettings } from '../settings.js'
import type { Lines } from './lines.js'
import type { Queues } from './queues.js'

// With `perOwner`, each owner has a sorted set in each queue: the runs that are running, with the score 0,
// and then those that wait, by priority and arrival. The first `perOwner` of them may run. No count is kept
// that a crash could leave wrong: a run that is taken over still has its slot.

const JOIN: Script = {
  name: 'waiterJoinSlots',
  lua: `
local key, id, priority, cap, how = KEYS[1], unpack(ARGV)
local base = priority * 2 ^ 32
local last = redis.call('ZREVRANGEBYSCORE', key, string.format('(%d', base + 2 ^ 32), string.format('%d', base), 'WITHSCORES', 'LIMIT', 0, 1)[2]
redis.call('ZADD', key, 'NX', string.format('%d', how == 'retrying' and base or (last or base) + 1), id)
if how == 'wait' or (how ~= 'running' and redis.call('ZRANK', key, id) >= tonumber(cap) and redis.call('ZSCORE', key, id) ~= '0') then return 0 end
redis.call('ZADD', key, 0, id)
return 1`,
}

/** Answers with the waiting runs that may now start, or with the running ones too. */
const LEAVE: Script = {
  name: 'waiterLeaveSlots',
  lua: `
local key, id, cap, which = KEYS[1], unpack(ARGV)
redis.call('ZREM', key, id)
local from = which == 'all' and 0 or redis.call('ZCOUNT', key, 0, 0)
return from < tonumber(cap) and redis.call('ZRANGE', key, from, cap - 1) or {}`,
}

/** Caps how many of an owner's runs work at once. The BullMQ job of a run that has to wait is delayed until it is woken. */
export class OwnerSlots {
  constructor(
    private readonly redis: Connection,
    private readonly parts: { keys: Keys; records: Records; lines: Lines; queues: Queues },
    private readonly settings: RunSettings['queues'],
  ) {}

  apply(run: RunRecord): boolean {
    // A run's partitions work in its slot.
    return run.owner !== null && !run.partition && this.settings[run.queue]?.perOwner !== undefined
  }

  /** Resolves to whether the run may start, and then it has its slot. */
  async claim(run: RunRecord): Promise<boolean> {
    return (
      (await this.#run(JOIN, run, [run.id, run.priority, this.#cap(run), statusOfPhase(run.phase)])) === 1
    )
  }

  /** Brings the run's slot in step with its status. */
  async update(run: RunRecord): Promise<void> {
    if (!this.apply(run) || statusOfPhase(run.phase) === 'running') return
    if (!wantsSlot(run)) return this.free(run)
    await this.#run(JOIN, run, [run.id, run.priority, this.#cap(run), 'wait'])
  }

  async free(run: RunRecord): Promise<void> {
    if (this.apply(run)) await this.#wake(run, run.id, 'waiting')
  }

  /** For a run that waits: wakes whichever of its owner's may start, and frees slots whose runs are gone. */
  async check(run: RunRecord): Promise<void> {
    if (this.apply(run)) await this.#wake(run, '', 'all')
  }

  async #wake(sibling: RunRecord, leaving: string, which: 'waiting' | 'all'): Promise<void> {
    const { records, lines, queues } = this.parts
    for (const id of await this.#run<string[]>(LEAVE, sibling, [leaving, this.#cap(sibling), which])) {
      const run = await records.read(id)
      if (!run || !wantsSlot(run)) return this.#wake(sibling, id, which)
      if (statusOfPhase(run.phase) === 'running' || !(await queues.isDelayed(run))) continue
      // In the next turn, so that owners with a cap cannot keep the present one going for ever.
      await lines.enter({ ...run, blockedBy: undefined, interruption: undefined }, { late: true })
      await queues.promote(run)
      await lines.align(run)
      if (run.blockedBy === 'owner-busy')
        await records.write(run, move(run, 'block', { blockedBy: undefined }))
    }
  }

  #cap(run: RunRecord): number {
    return this.settings[run.queue]?.perOwner as number
  }

  #run<T>(script: Script, run: RunRecord, args: (string | number)[]): Promise<T> {
    return this.redis.run(script, [this.parts.keys.slots(run.queue, run.owner as string)], args)
  }
}

function wantsSlot(run: RunRecord): boolean {
  return statusOfPhase(run.phase) === 'running' || isDue(run)
}
