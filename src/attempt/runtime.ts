import type { Json } from '../base/json.js'
import type { Notes, Position } from './checkpoint.js'
import type { Assignment, Supervisor } from './execution.js'
import type { RunStep } from './progress.js'

/** What the code that performs a kind of job is given, beside the job's own context. */
export interface Runtime
  extends Pick<Assignment, 'resultBytes' | 'stateBytes' | 'threwAt' | 'texts' | 'input'>,
    Pick<Supervisor, 'shouldStop' | 'onStop' | 'threw' | 'describeError'> {
  /** Where an earlier execution got to. */
  resumed: Position | null
  notes: Notes
  /** Reports the number of items done, more cheaply than `progress`. */
  count(done: number): void
  /** Sets the checklist that the next progress report carries. */
  showSteps(steps: RunStep[]): void
  /** Tells the estimate that a step begins. `laterShare` is the part of the bar that belongs to the steps after it. */
  beginStep(laterShare: number): void
  /** Fires the job's signal. */
  abort(): void
  /** Resolves when the storage has caught up with what the job has written. */
  caughtUp(): Promise<void>
  /** Closes the files as they are now. Resolves to the function that saves them and a position as a checkpoint. */
  prepareCheckpoint(): Promise<(position: Position, partitions?: Json[]) => Promise<void>>
  /** Counts a skipped item, and adds `entry` to their list. */
  skip(entry: unknown): Promise<void>
}

/** Returned in place of a result by a job that stopped because it was asked to. */
export const STOPPED: unique symbol = Symbol('stopped')

/** Returned in place of a result by a job that has split its run, or finished a partition. */
export const STAGE_DONE: unique symbol = Symbol('stage done')

/** Returned in place of a result by a job that cannot go on until a person has reviewed it. */
export const NEEDS_REVIEW: unique symbol = Symbol('needs review')
