import type { Connection } from '../../redis/connection.js'
import { onJobLost } from '../follow-ups/delivery.js'
import { runJobId } from '../queueing/queues.js'
import { isRunOrPartitionId } from '../record/ids.js'
import type { Runs } from '../runs.js'

const BATCH = 100

/** Finds the runs that a crash or an operator has left out of step with what should follow from them. */
export class Checker {
  constructor(
    private readonly runs: Runs,
    private readonly redis: Connection,
  ) {}

  /** Repairs some of a queue's open runs, so that each reaches an end whatever became of its BullMQ job. */
  async checkDue(queue: string, isHeldHere: (id: string) => boolean): Promise<void> {
    const { runs } = this
    // One at a time, because a burst would hold progress reports up.
    for (const id of await runs.lines.takeDue(queue, BATCH)) {
      try {
        if (!isHeldHere(id) && (await runs.repair(id))?.queue !== queue) await runs.lines.close({ id, queue })
      } catch (err) {
        if (this.redis.ready) runs.log.error({ err, runId: id }, 'A run could not be checked')
      }
    }
  }

  /** Shows at once that someone has removed a run's BullMQ job through `waiter.queues`. */
  async noteRemoval(jobId: string): Promise<void> {
    const id = jobId.replace(/-\d+$/, '')
    const run = isRunOrPartitionId(id) ? await this.runs.records.read(id) : null
    if (run && runJobId(run) === jobId) await onJobLost(run, this.runs)
  }
}
