import { FAILED_REASON_LUA } from '../../redis/bullmq-internals.js'
import type { Connection } from '../../redis/connection.js'
import type { Script } from '../../redis/scripts.js'
import type { Keys } from '../keys.js'
import type { Directory } from '../queueing/directory.js'
import { FAILED_REASON, MAIL_QUEUE, type Queues, STORE_QUEUE } from '../queueing/queues.js'
import type { Records } from '../record/records.js'

/** Reads 1,000 events after ARGV[1], and deletes failures whose reason is not ARGV[2]. Answers with the last id, or nil. */
const SCRUB: Script = {
  name: 'waiterScrubEvents',
  lua: `${FAILED_REASON_LUA}
local events = redis.call('XRANGE', KEYS[1], '(' .. ARGV[1], '+', 'COUNT', 1000)
for _, event in ipairs(events) do
  if (failedReasonOf(event) or ARGV[2]) ~= ARGV[2] then redis.call('XDEL', KEYS[1], event[1]) end
end
return #events > 0 and events[#events][1]`,
}

/** Removes the error messages, which may be personal, that earlier releases left in failed jobs and in the queues' events. */
export class ErrorTexts {
  /** By queue, the last event that has been looked at. */
  readonly #scrubbedTo = new Map<string, string>()

  constructor(
    private readonly redis: Connection,
    private readonly runs: { keys: Keys; queues: Queues; directory: Directory; records: Records },
  ) {}

  async removeFromEvents(queue: string): Promise<void> {
    const keys = [this.runs.keys.bull(queue).events]
    for (;;) {
      const after = this.#scrubbedTo.get(queue) ?? '0-0'
      const last = await this.redis.run<string | null>(SCRUB, keys, [after, FAILED_REASON])
      if (!last) return
      this.#scrubbedTo.set(queue, last)
    }
  }

  /** The messages name no owner, so they are removed for all owners. */
  async removeAll(): Promise<void> {
    const { queues, directory, records } = this.runs
    for (const name of [...(await directory.update()).queues, MAIL_QUEUE, STORE_QUEUE]) {
      await this.removeFromEvents(name)
      for (const jobId of name === STORE_QUEUE ? [] : await queues.jobIds(name, ['failed'])) {
        const job = await queues.get(name).getJob(jobId)
        if (job && !(await records.read(String(job.data.id)))) await queues.get(name).remove(jobId)
      }
    }
  }
}
