import type { Clock } from '../../base/timing.js'
import type { Connection } from '../../redis/connection.js'
import type { Script } from '../../redis/scripts.js'
import type { Keys } from '../keys.js'
import { type Change, type ChangeRun, move } from '../record/moves.js'
import type { Records } from '../record/records.js'
import { isDue, type Run, type RunRecord, statusOfPhase } from '../record/run.js'
import type { RunSettings } from '../settings.js'

// With `perOwner`, each owner has a sorted set in each queue: the runs that are running, with the score 0,
// and then those that wait, by priority and arrival. The first `perOwner` of them may run. No count is kept
// that a crash could leave wrong: a run that is taken over still has its slot.

/**
 * Adds a run to its owner's set, and answers with 1 if the run has a slot or 0 if it must wait. `how` is the run's status,
 * or 'wait' to claim no slot. A 'running' run always gets a slot, and a 'retrying' run is added first in its priority.
 */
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

/** Removes a run. Answers with the waiting runs that may now start, and with the running ones too if `which` is 'all'. */
const LEAVE: Script = {
  name: 'waiterLeaveSlots',
  lua: `
local key, id, cap, which = KEYS[1], unpack(ARGV)
redis.call('ZREM', key, id)
local from = which == 'all' and 0 or redis.call('ZCOUNT', key, 0, 0)
return from < tonumber(cap) and redis.call('ZRANGE', key, from, cap - 1) or {}`,
}

type Slotted = Pick<RunRecord, 'id' | 'owner' | 'queue' | 'priority' | 'phase' | 'partition'>

/** How many of its owner's runs may work at once, if that is capped for this run. Partitions work in their run's slot. */
export function capOf(run: Slotted, queues: RunSettings['queues']): number | undefined {
  return run.owner === null || run.partition ? undefined : queues[run.queue]?.perOwner
}

export function unblocked(run: Run): Change | null {
  return run.blockedBy === 'owner-busy' ? move(run, 'block', { blockedBy: undefined }) : null
}

/** Caps how many of an owner's runs work at once. The BullMQ job of a run that has to wait is delayed until the run is unblocked. */
export class OwnerSlots {
  constructor(
    private readonly redis: Connection,
    private readonly runs: { keys: Keys; records: Records; change: ChangeRun; clock: Clock },
    private readonly queues: RunSettings['queues'],
  ) {}

  isCapped(run: Slotted): boolean {
    return capOf(run, this.queues) !== undefined
  }

  /** Resolves to whether the run may start. If so, it has its slot. */
  async claim(run: Slotted): Promise<boolean> {
    return !this.isCapped(run) || (await this.#join(run, statusOfPhase(run.phase))) === 1
  }

  /** Puts the run among those that wait for a slot, unless it is there or has one. */
  async wait(run: Slotted): Promise<void> {
    await this.#join(run, 'wait')
  }

  async free(run: Slotted): Promise<void> {
    if (this.isCapped(run)) await this.#wake(run, run.id, 'waiting')
  }

  /** Unblocks whichever of the owner's runs may start, and frees the slots of runs that are gone. */
  wakeSiblings(run: Slotted): Promise<void> {
    return this.#wake(run, '', 'all')
  }

  async #wake(sibling: Slotted, leaving: string, which: 'waiting' | 'all'): Promise<void> {
    const args = [leaving, capOf(sibling, this.queues) as number, which]
    for (const id of await this.redis.run<string[]>(LEAVE, [this.#key(sibling)], args)) {
      const run = await this.runs.records.read(id)
      const wantsSlot =
        run?.queue === sibling.queue &&
        (statusOfPhase(run.phase) === 'running' || isDue(run, this.runs.clock()))
      if (!wantsSlot) return this.#wake(sibling, id, which)
      await this.runs.change(run, unblocked)
    }
  }

  #join(run: Slotted, how: string): Promise<number> {
    return this.redis.run(
      JOIN,
      [this.#key(run)],
      [run.id, run.priority, capOf(run, this.queues) as number, how],
    )
  }

  #key(run: Slotted): string {
    return this.runs.keys.slots(run.queue, run.owner as string)
  }
}
