import type { Pace } from '../../attempt/estimate.js'
import type { Progress } from '../../attempt/progress.js'
import { type Change, failFor, move, nextGeneration } from './moves.js'
import type { Run } from './run.js'
import { hasEnded } from './snapshot.js'

// Each snooze gives the run a new BullMQ job, which is delayed until `runAt`. A wake clears `runAt`, so that job is promoted.

/** Ends an execution with a snooze of `ms`, or fails the run if it has been snoozing for `maxWaitMs` already. */
export function snooze(
  run: Run,
  { ms, pace }: { ms: number; pace: Pace | null },
  progress: Progress,
  now: number,
  maxWaitMs: number,
): Change {
  const since = run.snoozes?.since ?? now
  if (now >= since + maxWaitMs && !run.isWoken) {
    // `onCancel` undoes what the steps have begun, so a retry must not go on from those.
    const fields = { owesOnCancel: run.hasOnCancel, startsOver: true as const, wakeData: undefined }
    return { ...failFor(run, 'timeout', fields), dropCheckpoint: !run.hasOnCancel }
  }
  // The job runs once more at the deadline.
  const until = run.isWoken ? now : Math.min(now + ms, since + maxWaitMs)
  // An execution that ends in a snooze has gone well, so errors and crashes are counted afresh.
  const fresh = { attempt: 1, failures: 0, crashes: 0, isWoken: undefined }
  const fields = { ...fresh, ...nextGeneration(run), snoozes: { since, until, pace }, runAt: until }
  return move(run, 'snooze', fields, progress)
}

/** Ends the run's snooze, or else its next one. `json` is the wake's data, if it has any. */
export function wake(run: Run, json: string | undefined, now: number): Change | null {
  if (hasEnded(run.phase)) return null
  const wakeData = json ?? run.wakeData
  if (run.phase !== 'snoozing' || !run.snoozes) return move(run, 'note', { wakeData, isWoken: true })
  return move(run, 'wake', { wakeData, snoozes: { ...run.snoozes, until: now } })
}
