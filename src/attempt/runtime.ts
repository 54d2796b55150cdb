import type { Json } from '../base/json.js'
import type { Translator } from '../texts/translate.js'
import type { Checkpoint, Position } from './checkpoint.js'

/** Which part of a partitioned run an attempt is, after the first, which splits it. */
export type Stage =
  | { partition: Json; index: number; state: Json | undefined }
  /** The run's own checkpoint, and the last of each partition. */
  | { split: Checkpoint; finished: Checkpoint[] }

/** What the worker offers to the loop of an enumerable job, and to a command. */
export interface Runtime {
  /** Where an earlier attempt got to. */
  resumed: Position | null
  resultBytes: number
  stage: Stage | undefined
  /** Reports the items done. Cheaper than `progress`. */
  count(done: number): void
  /** Whether to checkpoint now and give the run up. */
  shouldStop(done: number): boolean
  /** Calls `listener` when that changes, for a loop that is waiting. */
  onStop(listener: () => void): void
  /** Fires the job's signal, for a source that is left waiting. */
  abort(): void
  /** The indexes of the items at which earlier attempts threw. */
  threwAt: number[]
  threw(index: number): void
  caughtUp(): Promise<void>
  /** `partitions` are stored with it, in the same step. */
  checkpoint(position: Position, partitions?: Json[]): Promise<void>
  skip(number: number, label: unknown, error: unknown, item: unknown): Promise<void>

  // For an import, which makes its list of skipped rows itself.
  /** In the user's language. */
  texts: Pick<Translator, 'locale' | 'messages'> | undefined
  describeError(error: unknown): string | Promise<string>
  skipLine(line: string): Promise<void>
  /** What the page shows of that list. It is saved with each checkpoint. */
  reasons: string[]
}

/** Returned by a job that checkpointed and stopped because it was asked to. */
export const SUSPENDED: unique symbol = Symbol('suspended')

/** Returned by a job that has split its run, or done a partition. Its checkpoint says the rest. */
export const STAGE_DONE: unique symbol = Symbol('stage done')
