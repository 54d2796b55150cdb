import { timeLeft } from '../../attempt/estimate.js'
import { runPath } from './ids.js'
import { isDelayed, type Run, type RunState, statusOf } from './run.js'
import { hasEnded, type RunNotice, type RunStatus, type RunStep, type Snapshot } from './snapshot.js'

/** Where a run stands in its queue. */
export interface Place {
  position: number | null
  /** Why the queue starts nothing, if that is so. */
  holdUp: 'no-worker' | 'queue-paused' | null
}

export const NO_PLACE: Place = { position: null, holdUp: null }

/** The one thing about a run's state that matters most to its user. It is only ever shown; no code decides by it. */
export function noticeOf(state: RunState): RunNotice | null {
  if (state.reviewUntil) return 'review'
  return state.pauseRequested ? 'pausing' : (state.blockedBy ?? state.failure ?? state.interruption ?? null)
}

function noticeAt(run: Run, { holdUp }: Place, now: number): RunNotice | null {
  if (hasEnded(run.phase) || run.phase === 'paused') return noticeOf(run)
  // A paused queue lets its workers finish the runs that they have.
  if (holdUp && !(holdUp === 'queue-paused' && run.phase === 'working')) return holdUp
  return isDelayed(run, now) ? 'delayed' : noticeOf(run)
}

/** A step that was running when its worker was stopped or died could not report how it ended, so the run's status tells. */
function stepsOf({ progress }: Run, status: RunStatus): RunStep[] | null {
  function asItEnded(step: RunStep): RunStep {
    const hasSucceeded = status === 'succeeded' || status === 'expired'
    if (step.status === 'waiting' && hasSucceeded) return { ...step, status: 'skipped' }
    if (step.status !== 'running' || status === 'running') return step
    const hasFailed = status === 'failed' || status === 'retrying'
    return hasFailed ? { ...step, status: 'failed' } : { ...step, status: 'waiting', startedAt: null }
  }
  return progress.steps?.map(asItEnded) ?? null
}

/** The snapshot with whole URLs, for a program on another origin. */
export function withWholeUrls(snapshot: Snapshot, origin: string): Snapshot {
  const { url, result } = snapshot
  const file = result?.file ? { ...result.file, url: new URL(result.file.url, origin).href } : null
  return { ...snapshot, url: new URL(url, origin).href, result: result && { ...result, file } }
}

/** Nothing reports on a snoozing run, so its time left is counted down here. */
export function etaOf({ phase, snoozes, progress }: Run, now: number): number | null {
  return phase === 'snoozing' && snoozes?.pace ? timeLeft(snoozes.pace, now) : progress.etaMs
}

function iso(time: number | null): string | null {
  return time === null ? null : new Date(time).toISOString()
}

/** `base` is the path of the mount, as browsers see it. */
export function toSnapshot(run: Run, place: Place, base: string, now: number): Snapshot {
  const { progress } = run
  const status = statusOf(run, now)
  const url = runPath(base, run.id)
  const result = status === 'succeeded' ? run.result : null
  return {
    id: run.id,
    job: run.job,
    title: run.title,
    subtitle: run.subtitle ?? null,
    url,
    // Expiry by the clock is a change too, though nothing has been written yet.
    version: run.version + (status === 'expired' && run.phase !== 'expired' ? 1 : 0),
    status,
    percentage: progress.percentage,
    done: progress.done,
    total: progress.total,
    message: progress.message,
    error: run.error ?? progress.error,
    etaMs: status === 'running' ? etaOf(run, now) : null,
    ...(status === 'running' && run.snoozes && { snoozedUntil: iso(run.snoozes.until) as string }),
    skipped: progress.skipped,
    warnings: progress.warnings ?? [],
    steps: stepsOf(run, status),
    notice: noticeAt(run, place, now),
    position: status === 'queued' && !isDelayed(run, now) ? place.position : null,
    attempt: run.attempt,
    attempts: run.attempts,
    mail: run.mails.at(-1)?.status ?? null,
    result: result && {
      url: result.url,
      data: result.data,
      file: result.file && { name: result.file.name, size: result.file.size, url: `${url}/file` },
    },
    createdAt: iso(run.createdAt) as string,
    startedAt: iso(run.startedAt),
    finishedAt: iso(run.finishedAt),
    expiresAt: status === 'succeeded' || status === 'expired' ? iso(run.expiresAt) : null,
  }
}
