import type { Job as BullJob } from 'bullmq'
import { NO_PROGRESS } from '../attempt/progress.js'
import type { RunJobData } from '../runs/queueing/queues.js'
import { type Change, canMove, failFor, move, retry } from '../runs/record/moves.js'
import { namesOf, type Run } from '../runs/record/run.js'
import type { WorkerParts } from './parts.js'
import type { Task } from './task.js'

// What a delivery does to the record.

export type RunJob = BullJob<RunJobData>

const REMEDIES = {
  'unknown-job': 'No worker has that job among its `jobs`',
  crashed:
    'Each process that took it died or froze. If the job leaves a rejected promise unhandled, runs out of memory or blocks the event loop, give it `isolate`, so that only its own process suffers',
}

/** Not just one more, because a failover can take the record back while the last lease's holder lives on. */
function nextLease(run: Run): number {
  return Math.max(run.lease + 1, Date.now() * 1000) + Math.floor(Math.random() * 1000)
}

export function mayTake(run: Run, job: RunJob): boolean {
  // The last test is for a worker that froze after the delivery, when a later one has been acted on.
  return (
    run.generation === job.data.ticket && canMove(run, 'start') && job.attemptsStarted > run.delivery.started
  )
}

/** A failed BullMQ job comes back only if someone retried it, as from a dashboard. */
export function retriedByOperator(run: Run, job: RunJob): Change | null {
  const retried = job.attemptsMade !== run.delivery.made || job.attemptsStarted <= run.delivery.started
  if (run.phase !== 'failed' || run.generation !== job.data.ticket || !retried) return null
  return retry(run, { delivery: { started: 0, made: job.attemptsMade } })
}

export function take({ settings, log }: WorkerParts, run: Run, job: RunJob, task: Task): Change | null {
  const { jobs, limits } = settings
  const { checkpoint, stage, waits } = task
  if (!mayTake(run, job) || (run.phase === 'split' && (waits || run.pauseRequested))) return null
  const delivery = { started: job.attemptsStarted, made: job.attemptsMade }
  const fail = (kind: 'unknown-job' | 'crashed'): Change => {
    log.error({ ...namesOf(run), reason: kind }, `A run of "${run.job}" was given up. ${REMEDIES[kind]}`)
    return failFor(run, kind, { delivery })
  }

  const definition = jobs.get(run.job)?.['~internal']
  // In a deploy, some workers may have the job without its `partitions` or its `input`.
  if (!definition || (stage && !definition.partitioned) || (task.input && !definition.input)) {
    if (run.blockedBy === 'unknown-job' && run.unknownSince)
      return Date.now() - run.unknownSince >= limits.unknownJobWait ? fail('unknown-job') : null
    log.warn(namesOf(run), "The job is not among this worker's `jobs`; the run waits for another")
    return move(run, 'block', { blockedBy: 'unknown-job', unknownSince: Date.now() })
  }

  const crashed = run.phase === 'working'
  if (crashed && run.pauseRequested) return move(run, 'pause')
  // A worker that saved a checkpoint got somewhere, so the count starts again.
  const crashes = (checkpoint?.lease === run.lease ? 0 : run.crashes) + (crashed ? 1 : 0)
  if (crashes > limits.recoveries) return fail('crashed')
  const fields = {
    attempt: run.failures + 1,
    lease: nextLease(run),
    crashes,
    delivery,
    error: null,
    interruption: crashed && !waits ? ('recovered' as const) : undefined,
    startedAt: run.startedAt ?? Date.now(),
    ...(definition.partitioned && !run.partition && { partitioned: true as const }),
  }
  return move(
    run,
    waits ? 'split' : 'start',
    fields,
    checkpoint ? { ...run.progress, error: null, etaMs: null } : NO_PROGRESS,
  )
}
