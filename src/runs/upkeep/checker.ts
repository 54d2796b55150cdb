import type { Connection } from '../../redis/connection.js'
import { isFull } from '../../redis/trial.js'
import { runJobId } from '../queueing/queues.js'
import { onJobLost } from '../reconcile/bullmq-job.js'
import { isRunOrPartitionId } from '../record/ids.js'
import type { Runs } from '../runs.js'

const BATCH = 100

/** Finds the runs that a crash or an operator has left out of step with what should follow from them. */
export class Checker {
  constructor(
    private readonly runs: Runs,
    private readonly redis: Connection,
  ) {}

  /** Repairs the runs whose check is due, and sweeps `sweepCount` of the queue's other open runs. */
  async checkDue(queue: string, sweepCount: number, isHeldHere: (id: string) => boolean): Promise<void> {
    const { checks } = this.runs
    const [due, swept] = await Promise.all([
      checks.takeDue(queue, BATCH),
      checks.takeForSweep(queue, sweepCount),
    ])
    // One at a time, because a burst would hold progress reports up.
    for (const { id, settle } of due) if (!isHeldHere(id)) await this.#check(id, queue, settle)
    for (const id of swept)
      if (!isHeldHere(id) && !due.some((check) => check.id === id)) await this.#check(id, queue)
  }

  async #check(id: string, queue: string, settle?: () => Promise<unknown>): Promise<void> {
    const { runs } = this
    try {
      const run = await runs.repair(id)
      if (run?.queue !== queue) await runs.lines.close({ id, queue })
      // A missing BullMQ job counts as lost only when a second check has not found it either.
      else if (run.missingSince !== null) await runs.lines.open(run)
      await settle?.()
    } catch (err) {
      if (this.redis.ready && !isFull(err)) runs.log.error({ err, runId: id }, 'A run could not be checked')
    }
  }

  /** Shows at once that someone has removed a run's BullMQ job through `waiter.queues`. */
  async onRemoval(jobId: string): Promise<void> {
    const id = jobId.replace(/-\d+$/, '')
    const run = isRunOrPartitionId(id) ? await this.runs.records.read(id) : null
    if (run && runJobId(run) === jobId) await onJobLost(run, this.runs)
  }
}
