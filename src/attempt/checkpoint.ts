import type { Json } from '../base/json.js'
import type { DraftParts, DraftStorage } from '../files/draft.js'
import { fault } from './failure.js'

/** How far an enumerable job has come. */
export interface Position {
  cursor?: Json
  /** The cursor of the very first item, by which a job that ignores its cursor is found out. */
  firstCursor?: Json
  /** The cursor of the item that came next, or none if the source had ended. Left out if the source did not answer in time. */
  next?: unknown[]
  /**
   * Set if the source did not answer, so that the next item may have the same cursor. `from` is the cursor of the item
   * before, from which a later execution can find that out.
   */
  tieCheck?: { from?: Json } | 'impossible'
  cursorChecksum?: number
  state?: Json
  done: number
  total: number | null
  /** In the checkpoint of a run that has been split: the number of its partitions. */
  partitions?: number
  /** Marks a partition's last checkpoint. */
  finished?: true
}

export const REASONS_SHOWN = 5

/** What a kind of job keeps in each checkpoint, beside the position. */
export interface Notes {
  /** Why the first few items were skipped. */
  reasons?: string[]
  /** Whether the items were done in more than one execution, and whether one may have been lost between two of those. */
  wasResumed?: boolean
  mayLackItems?: boolean
  /** Of an import: how many rows its reading leaves out. */
  leftOut?: number
  /** Any JSON that this kind of job needs in order to go on, such as an import's reading. */
  memo?: unknown
}

/** How a skipped item can be recognised again: by `id` in a run that tries it again, and by `key` when its source gives it again. */
export interface SkippedId {
  id?: string | number
  key?: string | number
  name: string
  partition?: Json
}

/** What a checkpoint keeps of the files: their closed parts, and what each writer needs in order to go on. */
export interface SavedFiles {
  parts: DraftParts
  output: Json
  skippedOutput: Json
}

/** Everything that a later execution needs to carry on. It is stored in one write. */
export interface Checkpoint extends Position, Notes, SavedFiles {
  format: number
  /** The lease under which it was saved. */
  lease: number
  skipped: number | null
  warnings?: string[]
  /** What the job has reported through `progress({ error })`. */
  error: string | null
  /** With an `error`: the run's count of retries at the time, and the last checkpoint that had no error. */
  retries?: number
  beforeError?: Checkpoint | null
  /** The `layout` of the job's output, which changes if a deploy changes its kind or its columns. */
  layout: string | null
}

/** Why a checkpoint cannot be used. */
export interface Flaw {
  cause: 'job-changed' | 'files-lost' | 'retried'
  text: string
}

/** What a checkpoint has to fit. */
export interface ResumeContext {
  layout: string | null
  storage: DraftStorage
  retries: number
}

export async function flawOf(
  checkpoint: Checkpoint,
  { layout, storage, retries }: ResumeContext,
): Promise<Flaw | null> {
  if (checkpoint.error !== null && (checkpoint.retries ?? 0) < retries)
    return { cause: 'retried', text: 'The checkpoint holds an error that was reported before the retry' }
  if (checkpoint.layout !== layout)
    return { cause: 'job-changed', text: "The job's output has changed since the checkpoint" }
  for (const { key, size } of Object.values(checkpoint.parts).flat()) {
    const found = await storage.size(key).catch((error: unknown) => Promise.reject(fault(error)))
    if (found !== size)
      return { cause: 'files-lost', text: `The checkpoint's file ${key} is not in this worker's storage` }
  }
  return null
}

/** Thrown when work that was saved has to be done again: that of the listed partitions, or else all of it. */
export class StartOver extends Error {
  constructor(
    readonly flaw: Flaw,
    readonly partitions?: number[],
  ) {
    super(`${flaw.text}, so ${partitions ? 'that partition is done again' : 'the run starts over'}`)
  }
}
