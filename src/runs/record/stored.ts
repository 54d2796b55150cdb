import { type EarlierState, withEarlierState } from '../earlier-releases/state.js'
import { type Run, type RunRecord, statusOfPhase } from './run.js'
import { noticeOf } from './to-snapshot.js'

// How a record is stored. Releases 1.0 and 1.1 may share a Redis with this one during a deploy. They know a run's
// state only by its `status`, `notice` and `waiting`, so those are derived and stored too, and some fields also under older names.
// The scripts in `partitions/tally.ts` read `status` and `waiting` too.

export const FORMAT = 1
export const NEWEST_FORMAT = 4
/** The oldest format whose workers know what a snooze is. */
export const SNOOZE_FORMAT = 4

export interface StoredRecord extends Partial<Run>, EarlierState {
  format: 1
  ticket: number
  doubtSince: number | null
  part?: RunRecord['partition']
  redone?: true
}

/** The format of a run's BullMQ jobs and checkpoints. It is the oldest whose workers can do the run, and older ones leave it to others. */
export function formatOf(run: RunRecord): number {
  const columns = run.input?.reading?.columns
  const hasWords = columns && Object.values(columns).some(({ words }) => words)
  if (run.needsFormat4 || run.group || run.hasOnCancel || run.snoozes || hasWords) return 4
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

/** Adds the fields that earlier releases read. It works in place, because copying a record is much of a short run's cost. */
export function toStored(run: Run): StoredRecord {
  const stored = run as Run & StoredRecord
  stored.status = statusOfPhase(run.phase)
  stored.notice = noticeOf(run)
  stored.waiting = run.phase === 'split' || undefined
  stored.ticket = run.generation
  stored.doubtSince = run.missingSince
  stored.part = run.partition
  stored.redone = run.remadeLostFiles
  return stored
}

/** Turns a freshly parsed object into a record, in place. */
export function fromStored(stored: StoredRecord): Run {
  const run = checkFormat(stored) as Run
  run.generation = stored.ticket
  run.missingSince = stored.doubtSince
  run.partition = stored.part
  run.remadeLostFiles = stored.redone
  return withEarlierState(run, stored)
}
