import { randomFillSync } from 'node:crypto'
import type { JobResult } from '../../attempt/execution.js'
import type { StoredInput } from '../../attempt/input.js'
import type { Progress } from '../../attempt/progress.js'
import { hasEnded, type MailStatus, type RunNotice, type RunStatus, type Snapshot } from './snapshot.js'

export const FORMAT = 1
/** Of the BullMQ jobs and checkpoints of runs that release 1.0 cannot do, so that its workers leave them to others. */
export const NEWEST_FORMAT = 2

export interface MailRequest {
  id: string
  to: string
  /** The sealed link. Without the server's secret it is of no use, not even to test passwords. */
  token: string
  locale: string
  status: MailStatus
}

export interface Throws {
  /** The items that were saved at the latest throw. */
  saved: number
  /** Throws since that count last rose. */
  inARow: number
  /** How often each item that is not yet saved has thrown, by its index. */
  byItem: Record<number, number>
}

/** The stored truth about a run. Times are milliseconds since the epoch. */
export interface RunRecord {
  format: typeof FORMAT
  id: string
  // Copied from the job, so that a process which does not know it can still show and end the run.
  job: string
  title: string
  subtitle?: string
  queue: string
  attempts: number
  resumable: boolean
  writesFiles: boolean
  partitioned?: true
  keep: number | null
  keepRecords: number | null

  /** `null` once a failed run's has expired. */
  input?: StoredInput | null
  owner: string | null
  /** The hash under which others may join this run. */
  unique: string | null
  download: boolean
  /** The path of the page that asked. */
  returnTo?: string
  locale: string | null
  priority: number

  status: RunStatus
  notice: RunNotice | null
  error: string | null
  result: JobResult | null
  mails: MailRequest[]

  /** It is running, but only in its partitions: no worker holds it. */
  waiting?: true
  /** Pieces that could not be joined have been done again once. */
  redone?: true
  /** In a partition's own record. `round` is the lease of the run when it last queued the partition. */
  part?: { of: string; index: number; round: number }

  attempt: number
  /** Attempts that threw, with no headway between them. */
  failures: number
  /** For a resumable run, what `failures` was worked out from. It is void while that is 0. */
  throws?: Throws
  /** Workers lost since the last checkpoint. */
  crashes: number
  /** Rises each time a worker takes the run, from 0. Only the holder of the latest can write. */
  lease: number
  /** Rises with each resume or retry, and names the BullMQ job that stands for the run. */
  ticket: number
  /** That job's `attemptsStarted` and `attemptsMade` when a worker last took the run. */
  delivery: { started: number; made: number }
  /** Since when no worker has known the job, or the BullMQ job has been missing. */
  doubtSince: number | null

  createdAt: number
  /** Not to be started before. */
  runAt: number | null
  startedAt: number | null
  finishedAt: number | null
  expiresAt: number | null
}

/** The fields of a record with which nothing has happened yet. */
export const UNSTARTED = {
  status: 'queued',
  notice: null,
  error: null,
  result: null,
  mails: [] as MailRequest[],
  attempt: 0,
  failures: 0,
  crashes: 0,
  lease: 0,
  ticket: 0,
  delivery: { started: 0, made: 0 },
  doubtSince: null,
  startedAt: null,
  finishedAt: null,
  expiresAt: null,
} satisfies Partial<RunRecord>

/** A record as read at one moment. */
export interface Run extends RunRecord {
  version: number
  progress: Progress
  /** When that last changed, if the worker that has the run has reported. */
  movedAt?: number
  /** Names this state of the record, for compare-and-set. Empty if it came from the host's store. */
  stamp: string
}

/** Where a run stands in its queue. */
export interface Place {
  position: number | null
  /** Why the queue starts nothing, if so. */
  holdUp: 'no-worker' | 'queue-paused' | null
}

export const NO_PLACE: Place = { position: null, holdUp: null }

// Random bytes are drawn in bulk, because each draw costs far more than its bytes.
const entropy = Buffer.alloc(16 * 256)
let entropyUsed = entropy.length

export function newRunId(): string {
  if (entropyUsed === entropy.length) {
    randomFillSync(entropy)
    entropyUsed = 0
  }
  entropyUsed += 16
  return entropy.toString('hex', entropyUsed - 16, entropyUsed)
}

export function isRunId(id: unknown): id is string {
  return typeof id === 'string' && /^[0-9a-f]{32}$/.test(id)
}

export function partitionId(runId: string, index: number): string {
  return `${runId}.${index}`
}

/** What the log calls a run or a partition. */
export function namesOf({ id, job, part }: RunRecord): { runId: string; job: string; partition?: number } {
  return part ? { runId: part.of, job, partition: part.index } : { runId: id, job }
}

/** The format of its BullMQ jobs and checkpoints. */
export function formatOf(run: RunRecord): number {
  return run.partitioned || run.part || run.input ? NEWEST_FORMAT : FORMAT
}

export function isRunOrPartitionId(id: string): boolean {
  return /^[0-9a-f]{32}(\.\d+)?$/.test(id)
}

export function checkFormat<T extends { format: number }>(stored: T, newest: number = FORMAT): T {
  if (stored.format >= FORMAT && stored.format <= newest) return stored
  throw new Error(
    `This run was stored in format ${stored.format}, by a newer fastify-waiter. Upgrade this process.`,
  )
}

/** Expiry goes by the clock, so it holds even when cleanup is late. */
export function statusOf(run: RunRecord): RunStatus {
  return run.status === 'succeeded' && run.expiresAt !== null && run.expiresAt <= Date.now()
    ? 'expired'
    : run.status
}

/** When the record itself goes: never before its result. */
export function forgottenAt(run: RunRecord): number | null {
  if (run.finishedAt === null || run.keep === null || run.keepRecords === null) return null
  return run.finishedAt + Math.max(run.keep, run.keepRecords)
}

export function isDelayed(run: RunRecord): boolean {
  return run.status === 'queued' && run.runAt !== null && run.runAt > Date.now()
}

/** Whether it waits for nothing but its turn. */
export function isDue(run: RunRecord): boolean {
  return (run.status === 'queued' || run.status === 'retrying') && (run.runAt ?? 0) <= Date.now()
}

function noticeOf(run: RunRecord, place: Place): RunNotice | null {
  if (hasEnded(run.status) || run.status === 'paused') return run.notice
  // A paused queue lets its workers finish what they have.
  const isSpared = place.holdUp === 'queue-paused' && run.status === 'running' && !run.waiting
  if (place.holdUp && !isSpared) return place.holdUp
  return isDelayed(run) ? 'delayed' : run.notice
}

function iso(time: number | null): string | null {
  return time === null ? null : new Date(time).toISOString()
}

/** `base` is the path of the mount, as browsers see it. */
export function toSnapshot(run: Run, place: Place, base: string): Snapshot {
  const { progress } = run
  const status = statusOf(run)
  const url = `${base}/runs/${run.id}`
  const result = status === 'succeeded' ? run.result : null
  return {
    id: run.id,
    job: run.job,
    title: run.title,
    subtitle: run.subtitle ?? null,
    url,
    version: run.version + (status === run.status ? 0 : 1),
    status,
    percentage: progress.percentage,
    done: progress.done,
    total: progress.total,
    message: progress.message,
    error: run.error ?? progress.error,
    etaMs: status === 'running' ? progress.etaMs : null,
    skipped: progress.skipped,
    notice: noticeOf(run, place),
    position: status === 'queued' && !isDelayed(run) ? place.position : null,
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
