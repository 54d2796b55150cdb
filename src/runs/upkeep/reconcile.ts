import type { Logger } from '../../base/log.js'
import type { Connection } from '../../redis/connection.js'
import type { Runs } from '../lifecycle.js'
import { runJobId } from '../queueing/queues.js'
import { isRunOrPartitionId } from '../record/ids.js'
import { canMove, failFor, move, nextGeneration } from '../record/moves.js'
import { isDue, type Run } from '../record/run.js'
import { hasEnded } from '../record/snapshot.js'

const BATCH = 100

/** Finds the runs that a crash or an operator left out of step with BullMQ and the indexes. */
export class Reconciler {
  constructor(
    private readonly runs: Runs,
    private readonly redis: Connection,
    private readonly log: Logger,
  ) {}

  /** Checks on some of a queue's open runs, so that each reaches an end whatever became of its job. */
  async checkDue(queue: string, isHeldHere: (id: string) => boolean): Promise<void> {
    // One at a time, because a burst would hold progress reports up.
    for (const id of await this.runs.lines.takeDue(queue, BATCH)) {
      if (isHeldHere(id)) continue
      await this.#check(queue, id).catch(
        (err: unknown) =>
          this.redis.ready && this.log.error({ err, runId: id }, 'A run could not be checked'),
      )
    }
  }

  /** Shows at once that someone removed a run's job through `waiter.queues`. */
  async noteRemoval(jobId: string): Promise<void> {
    const id = jobId.replace(/-\d+$/, '')
    const run = isRunOrPartitionId(id) ? await this.runs.records.read(id) : null
    if (run && runJobId(run) === jobId) await this.#failAsLost(run)
  }

  /**
   * A run whose BullMQ job is gone fails, and can be retried. It is not queued again, because it may be
   * one that was refused, or that an operator removed.
   */
  async #failAsLost(run: Run): Promise<void> {
    // A partition is of a run that was accepted, and whose own job is what an operator would remove.
    if (run.partition) return canMove(run, 'start') ? this.#queueAgain(run) : undefined
    const after = await this.runs.change(run, (current) =>
      current.revision === run.revision && canMove(current, 'start') ? failFor(current, 'lost') : null,
    )
    if (after?.failure === 'lost')
      this.log.warn({ runId: run.id, job: run.job }, "A run's BullMQ job is gone, so the run has failed")
  }

  async #queueAgain(part: Run): Promise<void> {
    const again = await this.runs.records.write(part, move(part, 'requeue', nextGeneration(part)))
    if (again) await this.runs.requeue(again)
  }

  /** BullMQ would put a job whose delay is over at the very back, and only once a worker is free. */
  async #keepInLine(run: Run): Promise<void> {
    const { lines, queues, records, slots } = this.runs
    const entry = await lines.enter(run)
    await slots.update(run)
    if (isDue(run) && run.blockedBy !== 'owner-busy') {
      if (run.runAt !== null) await queues.promote(run)
      // BullMQ may have promoted it before the line knew that it was due.
      if (entry?.takesTurns || run.runAt !== null) await lines.align(run)
    }
    if (isDue(run)) await slots.check(run)
    // A worker may have taken it meanwhile.
    if (run.runAt !== null && (await records.read(run.id))?.phase !== run.phase)
      await lines.leave(run.queue, run.id)
  }

  async #check(queue: string, id: string): Promise<void> {
    const { runs } = this
    const run = await runs.records.read(id)
    if (!run) return runs.lines.forget(queue, id)
    if (hasEnded(run.phase)) return runs.settle(run)
    await (run.phase === 'queued' || isDue(run) ? this.#keepInLine(run) : runs.lines.leave(queue, id))
    if (run.partition) await runs.partitions.follow(run)
    else if (run.partitioned) await runs.partitions.sync(run)
    if (run.phase === 'paused') return

    const job = await runs.queues.get(queue).getJob(runJobId(run))
    if (job) {
      // The job failed in BullMQ, but the worker could not store why.
      if (
        job.finishedOn &&
        (await job.isFailed()) &&
        (await runs.records.read(id))?.revision === run.revision
      )
        await job.retry()
      return
    }
    // The job may be on its way from a process that is waiting for Redis, so it must be missed twice.
    if (run.missingSince === null)
      await runs.records.write(run, move(run, 'note', { missingSince: Date.now() }))
    else if (Date.now() - run.missingSince >= runs.lines.checkEvery / 2) await this.#failAsLost(run)
  }
}
