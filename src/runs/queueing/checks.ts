import type { Connection } from '../../redis/connection.js'
import type { Script } from '../../redis/scripts.js'
import type { Keys } from '../keys.js'
import type { Run } from '../record/run.js'

// Beside each queue, the sorted set `checks` has the runs that must be repaired at a certain time, scored by that time.
// All other open runs are taken to be healthy, and are only swept slowly. A member is one of these:
// - "<run id> <random text>" is a mark. It is set as a change begins, and removed once that change has been followed up.
//   So a mark that comes due belongs to a change that may have been cut short.
// - "<run id>" is a run that is at work, or that waits for a time, such as the end of its delay.

const MARK: Script = { name: 'waiterMark', lua: `redis.call('ZADD', KEYS[1], now() + ARGV[2], ARGV[1])` }
const UNMARK: Script = { name: 'waiterUnmark', lua: `redis.call('ZREM', KEYS[1], unpack(ARGV))` }

/**
 * Takes up to ARGV[1] due members, and postpones them by ARGV[2] ms in case their checker dies. Answers with their new
 * score and the members. Only this script gives scores that end in .5, so `SETTLE` can tell whether a member was rescheduled.
 */
const TAKE_DUE: Script = {
  name: 'waiterTakeDue',
  lua: `
local members = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now(), 'LIMIT', 0, ARGV[1])
local score = string.format('%d.5', now() + ARGV[2])
for _, member in ipairs(members) do redis.call('ZADD', KEYS[1], score, member) end
return {score, members}`,
}

/** Removes a member, unless it has been given a new time since it was taken. */
const SETTLE: Script = {
  name: 'waiterSettle',
  lua: `if tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1])) == tonumber(ARGV[2]) then redis.call('ZREM', KEYS[1], ARGV[1]) end`,
}

/** Marks are removed in batches, so that a change costs no command for that. */
const UNMARK_AFTER_MS = 100
const UNMARK_BATCH_SIZE = 200

export interface Mark {
  queue: string
  member: string
}

export interface DueCheck {
  id: string
  /** Says that the run has been repaired. */
  settle(): Promise<unknown>
}

export function newMark({ id, queue }: Pick<Run, 'id' | 'queue'>): Mark {
  return { queue, member: `${id} ${Math.random().toString(36).slice(2)}` }
}

/** Which runs are to be repaired, and when. */
export class Checks {
  /** By queue, the marks that are still to be removed. */
  readonly #finished = new Map<string, string[]>()

  constructor(
    private readonly redis: Connection,
    private readonly keys: Keys,
    private readonly checkEvery: number,
  ) {}

  /** Says that a change begins. If the mark cannot be set, the sweep is left to cover the run. */
  async mark({ queue, member }: Mark): Promise<void> {
    const keys = [this.keys.queue(queue, 'checks')]
    await this.redis.run(MARK, keys, [member, this.checkEvery]).catch(() => {})
  }

  /** Says that the change has been followed up. */
  unmark({ queue, member }: Mark): void {
    if (this.#finished.size === 0) setTimeout(this.flush, UNMARK_AFTER_MS).unref()
    const marks = this.#finished.get(queue) ?? []
    this.#finished.set(queue, marks)
    if (marks.push(member) >= UNMARK_BATCH_SIZE) this.flush()
  }

  /** Removes the finished marks now. Errors are ignored, because a mark that stays only causes a needless repair. */
  readonly flush = (): void => {
    for (const [queue, marks] of this.#finished)
      if (this.redis.ready) this.redis.run(UNMARK, [this.keys.queue(queue, 'checks')], marks).catch(() => {})
    this.#finished.clear()
  }

  async takeDue(queue: string, count: number): Promise<DueCheck[]> {
    const keys = [this.keys.queue(queue, 'checks')]
    const [score, members] = await this.#take(keys, count)
    return members.map((member) => ({
      id: member.split(' ')[0] as string,
      settle: () => this.redis.run(SETTLE, keys, [member, score]),
    }))
  }

  /** The ids of the open runs that have gone unchecked for longest. */
  async takeForSweep(queue: string, count: number): Promise<string[]> {
    return (await this.#take([this.keys.queue(queue, 'open')], count))[1]
  }

  #take(keys: string[], count: number): Promise<[score: string, members: string[]]> {
    return this.redis.run(TAKE_DUE, keys, [count, this.checkEvery])
  }
}
