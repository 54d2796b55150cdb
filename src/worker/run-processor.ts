import { DelayedError, UnrecoverableError, WaitingError } from 'bullmq'
import type { Job } from '../jobs/job.js'
import { newMark } from '../runs/queueing/checks.js'
import { FAILED_REASON, type RunJobData } from '../runs/queueing/queues.js'
import { isRunId, isRunOrPartitionId } from '../runs/record/ids.js'
import { canMove, move } from '../runs/record/moves.js'
import { isDue, isHeldUnder, mayHaveBeenRetried, type Run } from '../runs/record/run.js'
import { hasEnded } from '../runs/record/snapshot.js'
import { checkFormat, NEWEST_FORMAT } from '../runs/record/stored.js'
import { HeldRun } from './held-run.js'
import { partitionTask, splitOrJoin } from './partition-tasks.js'
import type { WorkerServices } from './services.js'
import { canDo, leaveForOtherWorker, mayTake, type RunJob, retriedByOperator, take } from './take.js'
import { readTask, type Task } from './task.js'

/** When to offer a BullMQ job again that this worker could not deal with. */
const OFFER_AGAIN_MS = 1000
/**
 * The job of a run that waits for its partitions or its owner's other runs is delayed this long, and promoted when
 * the wait is over.
 */
const SET_ASIDE_MS = 3_600_000

async function delayBy(job: RunJob, ms: number, then?: () => Promise<unknown>): Promise<never> {
  await job.moveToDelayed(Date.now() + ms, job.token)
  await then?.()
  throw new DelayedError()
}

/**
 * Handles the BullMQ jobs that stand for runs. BullMQ only delivers: the record decides what a delivery
 * means, and afterwards the BullMQ job is put wherever the record says that the run is.
 */
export class RunProcessor {
  /** By the id of the run or the partition. */
  readonly held = new Map<string, HeldRun>()
  /** The runs for which an alert came a moment ago. */
  readonly #alerted = new Set<string>()
  closing = false

  constructor(
    private readonly services: WorkerServices,
    /** Resolves to whether this worker can use its storage. If not, it takes no more runs for now. */
    private readonly checkStorage: () => Promise<boolean>,
  ) {}

  async process(job: RunJob): Promise<void> {
    const { runs, redis, log } = this.services
    if (!isRunId(job.data?.id)) throw new UnrecoverableError('This job was not added by fastify-waiter.')
    let run: Run | null
    try {
      const task = await this.#taskOf(job.data)
      run = task && (await this.#deliver(task, job))
      // A run that was cancelled or deleted keeps its slot until its job has stopped.
      if (task && !(run && canMove(run, 'start'))) await runs.slots.free(run ?? task.run)
    } catch (err) {
      // The connection has logged whatever is wrong with Redis.
      log[redis.ready ? 'error' : 'debug'](
        { err, runId: job.data.id },
        'A run could not be taken or stored; it will be offered again',
      )
      return delayBy(job, OFFER_AGAIN_MS)
    }
    if (run?.generation === job.data.ticket) await this.#putAway(job, run)
  }

  /** Something has happened to the run, which may be in this worker's hands. */
  alert(id: string): void {
    if (!isRunOrPartitionId(id)) return
    this.held.get(id)?.readRecord()
    this.#alerted.add(id)
    setTimeout(() => this.#alerted.delete(id), 1000).unref()
  }

  async #taskOf(data: RunJobData): Promise<Task | null> {
    const { runs, settings } = this.services
    const { id, partition } = checkFormat(data, NEWEST_FORMAT)
    if (partition !== undefined) return partitionTask(runs, settings, id, partition)
    const task = await readTask(runs, id)
    const job = task ? settings.jobs.get(task.run.job) : undefined
    return task && (task.run.partitioned || job?.['~internal'].partitioned)
      ? splitOrJoin(runs, task, job)
      : task
  }

  /** Takes the run and executes it, unless something stands in the way. Resolves to the run as it then is. */
  async #deliver(task: Task, bullJob: RunJob): Promise<Run | null> {
    const { services } = this
    const { runs, relocator, settings } = services
    const found = task.run.phase === 'failed' ? await this.#retryForOperator(task.run, bullJob) : task.run
    if (!found || this.closing || !mayTake(found, bullJob)) return found
    const job = settings.jobs.get(found.job)
    const definition = job?.['~internal']
    if (!canDo(definition, task))
      return (
        (await relocator.sendOn(found)) ??
        runs.change(found, (run) => leaveForOtherWorker(services, run, bullJob))
      )
    if (definition.writesFiles && !(await this.checkStorage())) return found
    // A retry and a new request for the same unique run may both have been accepted at the same moment.
    if (
      found.unique !== null &&
      found.phase === 'queued' &&
      mayHaveBeenRetried(found) &&
      (await runs.claimUniqueKey(found))
    )
      return found
    if (!(await task.claimSlot(found))) {
      return runs.change(found, (run) =>
        runs.slots.isCapped(run) && run.phase === found.phase
          ? move(run, 'block', { blockedBy: 'owner-busy' })
          : null,
      )
    }

    let lease: number | undefined
    const run = await runs.change(found, (current) => {
      const change = this.closing ? null : take(services, current, bullJob, task, definition)
      lease = change?.record.lease
      return change
    })
    return run && isHeldUnder(run, lease as number) ? this.#execute(job as Job, task, run, bullJob) : run
  }

  async #retryForOperator(failed: Run, bullJob: RunJob): Promise<Run | null> {
    const { runs, settings } = this.services
    // A worker that froze before it got here has lost the lock, and its delivery is not a retry.
    const hasLock = await bullJob.extendLock(bullJob.token as string, settings.recoverAfter)
    if (!hasLock || !retriedByOperator(failed, bullJob) || (await runs.claimUniqueKey(failed))) return failed
    return runs.change(failed, (run) => retriedByOperator(run, bullJob))
  }

  async #execute(job: Job, task: Task, run: Run, bullJob: RunJob): Promise<Run | null> {
    const held = new HeldRun(this.services, job, task, run, () => this.closing)
    this.held.get(run.id)?.interrupt('lost')
    this.held.set(run.id, held)
    try {
      const executing = held.execute(bullJob)
      if (this.closing) held.interrupt('shutdown')
      // An alert that came while the run was being taken found nobody to tell.
      else if (this.#alerted.delete(run.id)) held.readRecord()
      return await executing
    } finally {
      if (this.held.get(run.id) === held) this.held.delete(run.id)
    }
  }

  /** Completes, fails or delays the BullMQ job, as the record requires. */
  async #putAway(job: RunJob, run: Run): Promise<void> {
    const { runs, mailer, log } = this.services
    if (!mailer && run.mails.length > 0 && hasEnded(run.phase))
      log.warn({ runId: run.id }, 'A mail waits for a worker with the `mail` option, which this one lacks')
    if (run.phase === 'failed' && !run.partition) throw new UnrecoverableError(FAILED_REASON)
    if (!canMove(run, 'start')) return
    if (this.closing && run.phase === 'queued' && isDue(run, runs.clock())) {
      await job.moveToWait(job.token)
      await runs.lines.wakeWorker(run.queue)
      throw new WaitingError()
    }
    if (run.blockedBy === 'owner-busy' || (run.phase === 'split' && !run.unknownSince)) {
      // The slot may have come free, or the partitions finished, while this BullMQ job was active and could not be promoted.
      // So the run is repaired once the job is delayed. If that fails, the mark has a check repair it.
      const mark = newMark(run)
      await runs.checks.mark(mark)
      const repair = (): Promise<void> =>
        runs.repair(run.id).then(
          () => runs.checks.unmark(mark),
          () => {},
        )
      return delayBy(job, SET_ASIDE_MS, repair)
    }
    // A run that this worker has just left alone must not come straight back to it.
    const wasExecuted = run.delivery.started === job.attemptsStarted
    return delayBy(job, Math.max((run.runAt ?? 0) - runs.clock(), wasExecuted ? 0 : OFFER_AGAIN_MS))
  }
}
