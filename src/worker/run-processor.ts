import { DelayedError, UnrecoverableError, WaitingError } from 'bullmq'
import { isRunId, isRunOrPartitionId } from '../runs/record/ids.js'
import { canMove, move } from '../runs/record/moves.js'
import type { Run } from '../runs/record/run.js'
import { hasEnded } from '../runs/record/snapshot.js'
import { HeldRun } from './held-run.js'
import type { WorkerParts } from './parts.js'
import type { RunJob } from './take.js'
import { mayTake, retriedByOperator, take } from './take.js'
import { taskOf } from './task.js'

/** When to offer a job again that this worker could not deal with. */
const OFFER_AGAIN_MS = 1000
/** A run that waits for its partitions, or for its owner's others, is woken. This is for when only workers without `perOwner` are left. */
const HELD_MS = 3_600_000

/**
 * Handles the BullMQ jobs that stand for runs. BullMQ only delivers; the record decides what a delivery
 * means, and afterwards the BullMQ job is put wherever the record says that the run is.
 */
export class RunProcessor {
  /** By the id of the run or the partition. */
  readonly attempts = new Map<string, HeldRun>()
  /** The runs that were named on the control channel a moment ago. */
  readonly #alerted = new Set<string>()
  closing = false

  constructor(private readonly parts: WorkerParts) {}

  async process(job: RunJob): Promise<void> {
    if (!isRunId(job.data?.id)) throw new UnrecoverableError('This job was not added by fastify-waiter.')
    let run: Run | null
    try {
      run = await this.#work(job)
      if (run && !canMove(run, 'start')) await this.parts.runs.slots.free(run)
    } catch (err) {
      // The connection has logged what is wrong with Redis.
      this.parts.log[this.parts.redis.ready ? 'error' : 'debug'](
        { err, runId: job.data.id },
        'A run could not be taken or stored; it will be offered again',
      )
      return this.#offerAgain(job, Date.now() + OFFER_AGAIN_MS)
    }
    if (!run || run.generation !== job.data.ticket || (run.partition && hasEnded(run.phase))) return
    if (!this.parts.mailer && run.mails.length > 0 && hasEnded(run.phase)) {
      this.parts.log.warn(
        { runId: run.id },
        'A mail waits for a worker with the `mail` option, which this one lacks',
      )
    }
    if (run.phase === 'failed') throw new UnrecoverableError(run.error ?? 'The run failed.')
    if (!canMove(run, 'start')) return
    if (this.closing && run.phase === 'queued') {
      await job.moveToWait(job.token)
      await this.parts.runs.lines.wakeWorker(run.queue)
      throw new WaitingError()
    }
    if (run.blockedBy === 'owner-busy' || (run.phase === 'split' && run.blockedBy !== 'unknown-job')) {
      await job.moveToDelayed(Date.now() + HELD_MS, job.token)
      // What it waits for may have come before the job could be woken. If this fails, the checks see to it.
      await this.parts.runs.repair(run.id).catch(() => {})
      throw new DelayedError()
    }
    return this.#offerAgain(job, run.runAt ?? Date.now() + OFFER_AGAIN_MS)
  }

  async #offerAgain(job: RunJob, at: number): Promise<never> {
    await job.moveToDelayed(at, job.token)
    throw new DelayedError()
  }

  async #work(bullJob: RunJob): Promise<Run | null> {
    const { runs, settings } = this.parts
    const task = await taskOf(runs, bullJob.data)
    if (!task) return null
    const job = settings.jobs.get(task.run.job)

    let found: Run | null = task.run
    // A worker that froze before it got here has no lock, and its delivery is no retry.
    if (
      found.phase === 'failed' &&
      (await bullJob.extendLock(bullJob.token as string, settings.recoverAfter))
    )
      found = await runs.change(found, (run) => retriedByOperator(run, bullJob))
    if (!found) return null
    const wanted = job && runs.slots.isCapped(found) && !this.closing && mayTake(found, bullJob)
    if (wanted && !(await runs.slots.claim(found))) return this.#hold(found)

    let lease: number | undefined
    const run = await runs.change(found, (current) => {
      const change = this.closing ? null : take(this.parts, current, bullJob, task)
      lease = change?.record.lease
      return change
    })
    if (!job || run?.phase !== 'working' || run.lease !== lease) return run

    const attempt = new HeldRun(this.parts, job, run)
    this.attempts.get(run.id)?.interrupt('lost')
    this.attempts.set(run.id, attempt)
    try {
      const making = attempt.make(task, bullJob)
      if (this.closing) attempt.interrupt('shutdown')
      // A cancel that came just now found no attempt to tell.
      else if (this.#alerted.delete(run.id)) attempt.lookAtRecord()
      return await making
    } finally {
      if (this.attempts.get(run.id) === attempt) this.attempts.delete(run.id)
    }
  }

  async #hold(found: Run): Promise<Run | null> {
    const { runs } = this.parts
    const run = await runs.change(found, (current) =>
      current.phase === found.phase && current.blockedBy !== 'owner-busy'
        ? move(current, 'block', { blockedBy: 'owner-busy' })
        : null,
    )
    return run
  }

  /** Something has happened to the run, which may be in this worker's hands. */
  alert(id: string): void {
    if (!isRunOrPartitionId(id)) return
    this.attempts.get(id)?.lookAtRecord()
    this.#alerted.add(id)
    setTimeout(() => this.#alerted.delete(id), 1000).unref()
  }
}
