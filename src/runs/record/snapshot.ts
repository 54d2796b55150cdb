import type { RunStep } from '../../attempt/progress.js'
import type { Json } from '../../base/json.js'

export type { RunStep }

export const STATUSES = [
  'queued',
  'running',
  'retrying',
  'paused',
  'succeeded',
  'failed',
  'cancelled',
  'expired',
] as const
export type RunStatus = (typeof STATUSES)[number]
export type MailStatus = 'requested' | 'sending' | 'sent' | 'failed'

/** What the status alone does not say. Later releases may add to this list. */
export type RunNotice =
  | 'no-worker'
  | 'queue-paused'
  | 'delayed'
  | 'owner-busy'
  | 'pausing'
  | 'review'
  | 'handed-back'
  | 'recovered'
  | 'unknown-job'
  | 'outage'
  | 'fault'
  | 'timeout'
  | 'crashed'
  | 'out-of-memory'
  | 'lost'
  | 'input-gone'
  | 'bad-file'

export interface RunResult {
  /** An `http(s)` URL, or a path from the site's root. */
  url: string | null
  data: Json
  file: { name: string; size: number; url: string } | null
}

/** A run as the API, the page and the socket show it. What does not apply is `null`. Times are ISO 8601. */
export interface Snapshot {
  id: string
  /** The job's name. */
  job: string
  title: string
  /** What the job's `subtitle` made of the args. */
  subtitle: string | null
  /** The path of the waiter page. */
  url: string
  /** Rises with every change. Between two reads, `position` and `notice` may differ at the same version. */
  version: number
  status: RunStatus
  /** 0 to 99 until the result is committed, then 100. `null` if the items cannot be counted. */
  percentage: number | null
  /** The items that are over, the skipped ones included. */
  done: number | null
  total: number | null
  message: string | null
  error: string | null
  notice: RunNotice | null
  /** The estimated time left. */
  etaMs: number | null
  /** When the latest snooze ends or ended. It is left out, unless the run is running and has snoozed. */
  snoozedUntil?: string
  /** The place in line while queued; 1 is next. */
  position: number | null
  /** The latest attempt to have started; 0 before the first. */
  attempt: number
  attempts: number
  /** Items left out by `onItemError: 'skip'`. */
  skipped: number | null
  /** The first 20 different texts that the job gave to `context.warn`. */
  warnings: string[]
  /** It is `null` unless the job has `steps`. */
  steps: RunStep[] | null
  /** Of the mail that was asked for last. */
  mail: MailStatus | null
  /** Only while the status is `succeeded`. */
  result: RunResult | null
  createdAt: string
  startedAt: string | null
  finishedAt: string | null
  expiresAt: string | null
}

/** Takes a snapshot's status, or a record's phase. */
export function hasEnded(status: RunStatus | 'working' | 'split' | 'snoozing'): boolean {
  return status === 'succeeded' || status === 'failed' || status === 'cancelled' || status === 'expired'
}

/** Whether nothing is left to watch: the run has ended and its mail, if any, has gone or failed. */
export function isLast(snapshot: Snapshot): boolean {
  return hasEnded(snapshot.status) && snapshot.mail !== 'requested' && snapshot.mail !== 'sending'
}

type Shown = Pick<Snapshot, 'done' | 'percentage' | 'message'>

/** Whether someone who watches would see that something has happened. */
export function hasMoved(before: Shown, after: Shown): boolean {
  return (
    before.done !== after.done || before.percentage !== after.percentage || before.message !== after.message
  )
}
