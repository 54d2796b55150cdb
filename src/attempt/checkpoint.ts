import type { Json } from '../base/json.js'
import type { DraftParts, DraftStorage } from '../files/draft.js'
import { fault } from './failure.js'

/** How far an enumerable job has come. */
export interface Position {
  cursor?: Json
  /** The cursor of the very first item. */
  firstCursor?: Json
  state?: Json
  done: number
  total: number | null
  /** In the checkpoint of a run that has been split: into how many. */
  partitions?: number
  /** In a partition's last checkpoint. */
  finished?: true
}

/** Everything that a later attempt needs to carry on. It is stored in one write. */
export interface Checkpoint extends Position {
  /** 2 if the run has partitions or an input. */
  format: 1 | 2
  /** The lease under which it was saved. */
  lease: number
  skipped: number | null
  reasons?: string[]
  /** As reported by the job. */
  error: string | null
  layout: string | null
  parts: DraftParts
  output: Json
  skippedOutput: Json
}

/** A checkpoint is of no use if a deploy has changed the output, or on a machine that lacks its files. Resolves to why. */
export async function flawOf(
  checkpoint: Checkpoint,
  layout: string | null,
  storage: DraftStorage,
): Promise<string | undefined> {
  if (checkpoint.layout !== layout) return "The job's output has changed since the checkpoint"
  for (const { key, size } of Object.values(checkpoint.parts).flat()) {
    const found = await storage.size(key).catch((error: unknown) => Promise.reject(fault(error)))
    if (found !== size) return `The checkpoint's file ${key} is not in this worker's storage`
  }
  return undefined
}
