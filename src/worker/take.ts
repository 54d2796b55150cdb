import type { Job as BullJob } from 'bullmq'
import { firstProgress } from '../attempt/progress.js'
import { type JobInternals, needsFormat4 } from '../jobs/job.js'
import type { RunJobData } from '../runs/queueing/queues.js'
import { type Change, canMove, failFor, move, retry } from '../runs/record/moves.js'
import { namesOf, type Run } from '../runs/record/run.js'
import { etaOf } from '../runs/record/to-snapshot.js'
import type { WorkerServices } from './services.js'
import type { Task } from './task.js'

// What the delivery of a BullMQ job does to the record.

export type RunJob = BullJob<RunJobData>

const REMEDIES = {
  'unknown-job': 'No worker has that job among its `jobs`',
  crashed:
    'Each process that took it died or froze. If the job leaves a rejected promise unhandled, runs out of memory or blocks the event loop, give it `isolate`, so that only its own process suffers',
}

/**
 * Leases are based on the time. A Redis failover can roll the record back, and a plain counter would then repeat a
 * lease that a live worker still holds.
 */
function nextLease(run: Run, now: number): number {
  return Math.max(run.lease + 1, now * 1000) + Math.floor(Math.random() * 1000)
}

function deliveryOf(job: RunJob): Run['delivery'] {
  return { started: job.attemptsStarted, made: job.attemptsMade }
}

function giveUp({ log }: WorkerServices, run: Run, job: RunJob, kind: keyof typeof REMEDIES): Change {
  log.error({ ...namesOf(run), reason: kind }, `A run of "${run.job}" was given up. ${REMEDIES[kind]}`)
  return failFor(run, kind, { delivery: deliveryOf(job) })
}

export function mayTake(run: Run, job: RunJob): boolean {
  // A worker that froze after a delivery may wake when a later delivery of the same job has been acted on.
  const isLatest = run.generation === job.data.ticket && job.attemptsStarted > run.delivery.started
  return isLatest && canMove(run, 'start')
}

/** A BullMQ job that has failed comes back only if someone retried it, as from a dashboard. */
export function retriedByOperator(run: Run, job: RunJob): Change | null {
  const retried = job.attemptsMade !== run.delivery.made || job.attemptsStarted <= run.delivery.started
  if (run.phase !== 'failed' || run.generation !== job.data.ticket || !retried) return null
  return retry(run, { delivery: { started: 0, made: job.attemptsMade } })
}

/**
 * Whether this version of the job can do the task. During a deploy, it may lack the `partitions`, the `input` or the
 * `retrySkipped` that the run has.
 */
export function canDo(job: JobInternals | undefined, task: Task): job is JobInternals {
  return (
    job !== undefined &&
    !(task.stage && !job.partitioned) &&
    !(task.input && !job.input) &&
    !(task.run.retryOf && !job.retrySkipped)
  )
}

/** Leaves the run for a worker that can do it, until `limits.unknownJobWait` has passed. */
export function leaveForOtherWorker(services: WorkerServices, run: Run, job: RunJob): Change | null {
  if (!mayTake(run, job)) return null
  if (run.blockedBy === 'unknown-job' && run.unknownSince) {
    const isOverdue = services.clock() - run.unknownSince >= services.settings.limits.unknownJobWait
    return isOverdue ? giveUp(services, run, job, 'unknown-job') : null
  }
  services.log.warn(namesOf(run), "The job is not among this worker's `jobs`; the run waits for another")
  // A run that is still `working` when it is delivered has lost its worker.
  const name = run.phase === 'working' ? 'handBack' : 'block'
  return move(run, name, { blockedBy: 'unknown-job', unknownSince: services.clock() })
}

/** Gives the run a new lease, for this worker. */
export function take(
  services: WorkerServices,
  run: Run,
  job: RunJob,
  { checkpoint, waitsForPartitions }: Task,
  definition: JobInternals,
): Change | null {
  const { attempts, resumable, writesFiles, partitioned, steps } = definition
  if (!mayTake(run, job)) return null
  if (run.phase === 'split' && (waitsForPartitions || run.pauseRequested))
    return run.unknownSince ? move(run, 'block', { blockedBy: undefined, unknownSince: undefined }) : null
  const crashed = run.phase === 'working'
  if (crashed && run.pauseRequested) return move(run, 'pause')
  // A worker that saved a checkpoint made progress, so the count of crashes starts again.
  const crashes = (checkpoint?.lease === run.lease ? 0 : run.crashes) + (crashed ? 1 : 0)
  if (crashes > services.settings.limits.recoveries) return giveUp(services, run, job, 'crashed')
  const fields = {
    attempt: run.failures + 1,
    lease: nextLease(run, services.clock()),
    crashes,
    delivery: deliveryOf(job),
    error: null,
    interruption: crashed && !waitsForPartitions ? ('recovered' as const) : undefined,
    startedAt: run.startedAt ?? services.clock(),
    // A deploy may have changed the job since the run was enqueued.
    attempts,
    resumable,
    hasSteps: Boolean(steps) || undefined,
    hasOnCancel: (!run.partition && Boolean(definition.onCancel)) || undefined,
    needsFormat4: needsFormat4(definition) ?? run.needsFormat4,
    writesFiles: writesFiles || run.writesFiles,
    partitioned: (!run.partition && (partitioned || waitsForPartitions)) || undefined,
  }
  const etaMs = run.phase === 'snoozing' ? etaOf(run, services.clock()) : null
  const progress =
    checkpoint || run.snoozes ? { ...run.progress, error: null, etaMs } : firstProgress({ steps })
  return move(run, waitsForPartitions ? 'split' : 'start', fields, progress)
}
