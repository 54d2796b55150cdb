import type { Pace } from '../../attempt/estimate.js'
import type { JobResult, SkippedSoFar } from '../../attempt/execution.js'
import type { FailureKind } from '../../attempt/failure.js'
import type { StoredInput } from '../../attempt/input.js'
import type { Progress } from '../../attempt/progress.js'
import type { Part } from '../../files/storage.js'
import { runIdOf } from './ids.js'
import { hasEnded, type MailStatus, type RunStatus } from './snapshot.js'

/**
 * Where a run is in its life. Users see `working`, `split` and `snoozing` as the status `running`. A worker holds only a
 * run that is `working`: one that is `split` waits for its partitions, and one that is `snoozing` for its `runAt` or a wake.
 */
export type Phase = Exclude<RunStatus, 'running'> | 'working' | 'split' | 'snoozing'

/** The fields that the status and the notice are derived from. */
export interface RunState {
  phase: Phase
  /** A pause was asked for while the run was at work. It takes effect once the work has been saved. */
  pauseRequested?: true
  /** The run is paused until a person confirms its review. At this time it is cancelled instead. */
  reviewUntil?: number
  /** What keeps the run from getting on: its owner's other runs, workers that lack its job, or an outage that its items have met. */
  blockedBy?: 'owner-busy' | 'unknown-job' | 'outage'
  /** Why the last execution was cut short: its worker gave the run back, as at shutdown, or died and the run was taken over. */
  interruption?: 'handed-back' | 'recovered'
  /** Why the last attempt failed, if it was not by an error of the job's own. */
  failure?: FailureKind | 'bad-file'
}

export interface MailRequest {
  id: string
  to: string
  /** The sealed link. Without the server's secret it is of no use, not even to test passwords. */
  token: string
  locale: string
  status: MailStatus
  /** The last try to send it has failed, and another is to come. */
  isDelayed?: true
  requestedAt?: number
  /** A hash that names whoever typed the address. */
  typist?: string
  /** The link needs a signed-in user as well as its password. This is noted because the worker may lack `identify`. */
  needsAccount?: true
  /** The link opens after sign-in, and has no password. */
  signIn?: true
  unsubscribeUrl?: string
  /** Set once an extra mail has said that the run waits for review. */
  isReviewSent?: true
}

/** The options through which a host hears of each end of a run. */
export type HookName = 'onEnd' | 'webhook'

/** The real error of a run's latest attempt. It is for the host's support tools, and no user is shown it. */
export interface Cause {
  name: string
  message: string
  stack: string | null
  /** These two are there only if the error has them. */
  code?: string | number
  cause?: Cause
}

/** The errors of a resumable run, from which its `failures` are worked out. */
export interface Throws {
  /** How many items were saved at the latest error. */
  saved: number
  /** The errors since that number last rose. */
  inARow: number
  /** How often each item that is not yet saved has thrown, by its index. */
  byItem: Record<number, number>
}

/** The truth about a run, or about one of its partitions. Times are milliseconds since the epoch. */
export interface RunRecord extends RunState {
  format: 1
  id: string
  // These are copied from the job, so that a process which lacks the job can still show and end the run.
  job: string
  title: string
  subtitle?: string
  queue: string
  attempts: number
  resumable: boolean
  writesFiles: boolean
  partitioned?: true
  hasSteps?: true
  hasOnCancel?: true
  /** The job or the request uses something that release 1.2 lacks. */
  needsFormat4?: true
  keep: number | null
  keepRecords: number | null

  /** The uploaded file. It becomes `null` when a failed run's file is deleted. */
  input?: StoredInput | null
  owner: string | null
  /** The team or tenant that the run was asked for in. */
  group?: string | null
  /** Its job had `shared` when the run was asked for. */
  isShared?: true
  /** The hash by which the owner's equal requests find this run and join it. */
  unique: string | null
  /** The hash of the request's idempotency key. It is here only until the run's BullMQ job is known to have been added. */
  unconfirmedKey?: string
  download: boolean
  /** The path of the page that asked for the run. */
  returnTo?: string
  /** The run option `locale`, which fixes the language for every reader. */
  locale: string | null
  /** Without that option: the language of whoever asked for the run, if it is not English. */
  askedIn?: string
  priority: number
  /** Set in a partition's record. `round` is the lease that its run had when it last queued the partition. */
  partition?: { of: string; index: number; round: number }

  error: string | null
  cause?: Cause
  result: JobResult | null
  /** What its executions have skipped, for a run that ends without a result. The key is a partition's index, or `all`. */
  skippedSoFar?: Record<string, SkippedSoFar>
  /** In a run that tries another's skipped items again: that run, and the list of those items. */
  retryOf?: { id: string; list: Part }
  /** The run that tries this one's skipped items again. */
  retriedBy?: string
  /** The run was cancelled by the deadline of its review, and not on request. */
  wasNotReviewed?: true
  /** The failed run's checkpoint has been dropped, so a retry does everything again. */
  startsOver?: true
  /** The result had data, which was dropped when the run expired. */
  hadData?: true
  mails: MailRequest[]
  /** The hooks of any process that has made or moved the run. They are here so that a process which lacks them still queues them. */
  hooks?: HookName[]
  /** The hooks for the run's present end have been queued. */
  areHooksQueued?: true
  /** The job's `onCancel` is still to be queued. Until then the checkpoint is kept, for the steps' results. */
  owesOnCancel?: true

  /** Once the run has snoozed: when it first did, when the latest snooze ends or ended, and what its estimate had learnt. */
  snoozes?: { since: number; until: number; pace: Pace | null }
  /** A wake came while the run was not snoozing, so its next snooze ends at once. */
  isWoken?: true
  /** The JSON of the latest wake that had data. */
  wakeData?: string

  attempt: number
  /** Attempts that threw, with no progress saved between them. */
  failures: number
  /** The details behind `failures`. They are ignored while `failures` is 0, so they need no clearing. */
  throws?: Throws
  /** Since when the run has been resuming in vain during an outage, how many items were saved then, and which items last met it. */
  outage?: { since: number; saved: number; threwAt: number[] }
  /** Workers that died with the run since its last checkpoint. */
  crashes: number
  /** How often the run has been retried after it had failed. */
  retries?: number
  /** How often its partitions were done again because workers had different versions of the job. */
  restarts?: number
  /** Files that were lost have been made again once already. */
  remadeLostFiles?: true
  /** Rises each time a worker takes the run, from 0. Only the holder of the latest lease can write. */
  lease: number
  /** Rises each time the run gets a new BullMQ job, as on a resume or a retry. It is part of that job's id. */
  generation: number
  /** That job's `attemptsStarted` and `attemptsMade` when a worker last took the run. */
  delivery: { started: number; made: number }
  /** When a check first found that BullMQ job missing. */
  missingSince: number | null
  /** When a worker first found that it lacks the run's job. */
  unknownSince?: number

  createdAt: number
  /** The run must not start before this. */
  runAt: number | null
  startedAt: number | null
  /** The time that the run has spent running, up to its latest move, and since when it has been running if it is now. */
  workedMs?: number
  workingSince?: number
  finishedAt: number | null
  expiresAt: number | null
}

/** A record as it was read at one moment. */
export interface Run extends RunRecord {
  version: number
  progress: Progress
  /** When the progress last moved, if the worker that has the run has reported any. */
  movedAt?: number
  /** Names this state of the record, for compare-and-set. It is empty if the record came from the host's store. */
  revision: string
}

/** The fields of a record with which nothing has happened yet. */
export const UNSTARTED = {
  phase: 'queued',
  error: null,
  result: null,
  mails: [] as MailRequest[],
  attempt: 0,
  failures: 0,
  crashes: 0,
  lease: 0,
  generation: 0,
  delivery: { started: 0, made: 0 },
  missingSince: null,
  startedAt: null,
  finishedAt: null,
  expiresAt: null,
} satisfies Partial<RunRecord>

export function statusOfPhase(phase: Phase): RunStatus {
  return phase === 'working' || phase === 'split' || phase === 'snoozing' ? 'running' : phase
}

/** The status that users see. A result expires by the clock, even if its cleanup is late. */
export function statusOf(run: RunRecord, now: number): RunStatus {
  const hasExpired = run.phase === 'succeeded' && run.expiresAt !== null && run.expiresAt <= now
  return hasExpired ? 'expired' : statusOfPhase(run.phase)
}

/** Whether an ended run's `keep` has not passed yet. The cleanup of a run without a result clears `expiresAt`. */
export function isKept(run: RunRecord, now: number): boolean {
  return run.keep === null || (run.expiresAt ?? 0) > now
}

/** Whether a retry of the run would go on from its checkpoint. */
export function hasSavedWork(run: RunRecord): boolean {
  return run.phase === 'failed' && Boolean(run.resumable || run.partitioned) && !run.startsOver
}

/** Whether the run's result has data, or had some before it expired. */
export function hasHadData(run: RunRecord): boolean {
  return Boolean(run.hadData) || (run.result?.data ?? null) !== null
}

/** Whether a change has given the run the `perOwner` slot that it was waiting for. */
export function hasGotSlot(run: RunRecord, previous: RunRecord | null): boolean {
  return previous?.blockedBy === 'owner-busy' && !run.blockedBy
}

/** When the record itself is removed, which is never before its result. */
export function forgottenAt(run: RunRecord): number | null {
  if (run.finishedAt === null || run.keep === null || run.keepRecords === null) return null
  return run.finishedAt + Math.max(run.keep, run.keepRecords)
}

/** Whether the run has an end whose hooks are not queued yet. Until they are, that end must stay in the record. */
export function owesHooks({ hooks, areHooksQueued, owesOnCancel, phase }: RunRecord): boolean {
  if (owesOnCancel) return true
  return hooks !== undefined && !areHooksQueued && hasEnded(phase) && phase !== 'expired'
}

/** Whether the process that took the run's request may have died before it added the run's first BullMQ job. */
export function isUnconfirmed(run: RunRecord): boolean {
  return run.unconfirmedKey !== undefined && run.phase === 'queued' && run.lease === 0 && run.generation === 0
}

export function isDelayed(run: RunRecord, now: number): boolean {
  return run.phase === 'queued' && run.runAt !== null && run.runAt > now
}

/** Whether the run is waiting to start, and its delay or backoff is over. */
export function isDue(run: RunRecord, now: number): boolean {
  return (run.phase === 'queued' || run.phase === 'retrying') && (run.runAt ?? 0) <= now
}

/** Whether the worker that was given this lease still has the run. */
export function isHeldUnder(run: RunRecord, lease: number): boolean {
  return run.phase === 'working' && run.lease === lease
}

/** Whether the run may have ended before and been retried, by its user or from a dashboard. */
export function mayHaveBeenRetried(run: RunRecord): boolean {
  return run.generation > 0 || run.delivery.made > 0
}

/** The language of the texts that are made while the run is done. */
export function languageOf({ locale, askedIn, input }: RunRecord): string {
  return locale ?? askedIn ?? input?.locale ?? 'en'
}

/** The fields that name a run or a partition in the log. */
export function namesOf({ id, job, partition }: RunRecord): {
  runId: string
  job: string
  partition?: number
} {
  return { runId: runIdOf(id), job, partition: partition?.index }
}
