import { type Run, type RunState, statusOfPhase } from '../record/run.js'
import type { RunNotice, RunStatus } from '../record/snapshot.js'
import { noticeOf } from '../record/to-snapshot.js'

/** The fields by which releases 1.0 and 1.1 know a run's state. */
export interface EarlierState {
  status: RunStatus
  notice: RunNotice | null
  waiting?: true
}

/** The state of a record that an older release wrote last. */
function stateFromNotice({ status, notice, waiting }: EarlierState): RunState {
  const phase = status !== 'running' ? status : waiting ? 'split' : 'working'
  const state = {
    phase,
    pauseRequested: undefined,
    reviewUntil: undefined,
    blockedBy: undefined,
    interruption: undefined,
    failure: undefined,
  } as const
  if (notice === 'pausing') return { ...state, pauseRequested: true }
  if (notice === 'handed-back' || notice === 'recovered') return { ...state, interruption: notice }
  if (notice === 'owner-busy' || (notice === 'unknown-job' && status !== 'failed'))
    return { ...state, blockedBy: notice }
  return { ...state, failure: (notice ?? undefined) as RunState['failure'] }
}

/** Corrects, in place, a record that release 1.0 or 1.1 has written last. */
export function withEarlierState(run: Run, stored: EarlierState): Run {
  // An older release updates `status`, `waiting` and `notice`, but leaves `phase` and the other newer fields as they were.
  // If the two sets disagree, such a release wrote last, and the state is worked out from its fields.
  const agrees =
    statusOfPhase(run.phase) === stored.status &&
    (run.phase === 'split') === Boolean(stored.waiting) &&
    noticeOf(run) === stored.notice
  return agrees ? run : Object.assign(run, stateFromNotice(stored), { unknownSince: undefined })
}
