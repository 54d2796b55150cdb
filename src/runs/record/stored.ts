import { type Run, type RunRecord, type RunState, statusOfPhase } from './run.js'
import type { RunNotice, RunStatus } from './snapshot.js'
import { noticeOf } from './to-snapshot.js'

// How a record is stored. Releases 1.0 and 1.1 may share a Redis with this one during a deploy. They know a run's
// state only by its `status`, `notice` and `waiting`, so those are derived and stored too, and some fields keep older names.
// The scripts in `partitions/tally.ts` read `status` and `waiting` too.

export const FORMAT = 1
export const NEWEST_FORMAT = 4

export interface StoredRecord extends Partial<Run> {
  format: 1
  status: RunStatus
  notice: RunNotice | null
  waiting?: true
  ticket: number
  doubtSince: number | null
  part?: RunRecord['partition']
  redone?: true
}

/** The format of a run's BullMQ jobs and checkpoints. It is the oldest whose workers can do the run, and older ones leave it to others. */
export function formatOf(run: RunRecord): number {
  if (run.needsFormat4) return 4
  const hasNewerMail = run.mails.some(({ signIn, unsubscribeUrl }) => signIn || unsubscribeUrl)
  if (run.hasSteps || run.hooks || hasNewerMail || run.input?.review || run.input?.reading) return 3
  return run.partitioned || run.partition || run.input ? 2 : FORMAT
}

export function checkFormat<T extends { format: number }>(stored: T, newest: number = FORMAT): T {
  if (stored.format >= FORMAT && stored.format <= newest) return stored
  throw new Error(
    `This run was stored in format ${stored.format}, by a newer fastify-waiter. Upgrade this process.`,
  )
}

/** Fields that are set to `undefined` are left out of the JSON. */
export function toStored(run: Run): StoredRecord {
  return {
    ...run,
    status: statusOfPhase(run.phase),
    notice: noticeOf(run),
    waiting: run.phase === 'split' || undefined,
    ticket: run.generation,
    doubtSince: run.missingSince,
    part: run.partition,
    redone: run.remadeLostFiles,
    generation: undefined,
    missingSince: undefined,
    partition: undefined,
    remadeLostFiles: undefined,
    revision: undefined,
    movedAt: undefined,
  }
}

/** The state of a record that an older release wrote last. */
function stateFromNotice({ status, notice, waiting }: StoredRecord): RunState {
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

/** Turns a freshly parsed object into a record, in place. */
export function fromStored(stored: StoredRecord): Run {
  const run = checkFormat(stored) as Run
  run.generation = stored.ticket
  run.missingSince = stored.doubtSince
  run.partition = stored.part
  run.remadeLostFiles = stored.redone
  // An older release updates `status`, `waiting` and `notice`, but leaves `phase` and the other newer fields as they were.
  // If the two sets disagree, such a release wrote last, and the state is worked out from its fields.
  const agrees =
    statusOfPhase(run.phase) === stored.status &&
    (run.phase === 'split') === Boolean(stored.waiting) &&
    noticeOf(run) === stored.notice
  return agrees ? run : Object.assign(run, stateFromNotice(stored), { unknownSince: undefined })
}
