import type { Json } from '../base/json.js'
import type { Translator } from '../texts/translate.js'
import type { Notes, Position, SkippedId } from './checkpoint.js'
import type { Assignment, Supervisor } from './execution.js'
import type { OutputGuard } from './output-guard.js'
import type { RunStep } from './progress.js'

/** What the code that performs a kind of job is given, beside the job's own context. */
export interface Runtime
  extends Pick<Assignment, 'resultBytes' | 'stateBytes' | 'outageWait' | 'threwAt' | 'input'>,
    Pick<Supervisor, 'shouldStop' | 'onStop' | 'threw' | 'describeError'> {
  /** Where an earlier execution got to. */
  resumed: Position | null
  notes: Notes
  /** For the texts that the execution writes itself. It is made on demand, because that is slow and most executions need none. */
  translator(): Translator
  guard: OutputGuard
  /** In a run that tries skipped items again: those items. */
  onlySkipped: SkippedId[] | undefined
  /** Tells the user that the items have begun or ceased to wait for the end of an outage. */
  waiting(isWaiting: boolean): void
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
  /** Counts a skipped item, and adds `entry` to their list. The first few `reason`s are shown on the run's page. */
  skip(entry: unknown, reason: string): Promise<void>
  /** Notes how a skipped item can be recognised again. */
  rememberSkipped(id: SkippedId): Promise<void>
  /** What was so noted up to the checkpoint. */
  skippedSoFar(): Promise<SkippedId[]>
}

/** Returned in place of a result by a job that stopped because it was asked to. */
export const STOPPED: unique symbol = Symbol('stopped')

/** Returned in place of a result by a job that has split its run, or finished a partition. */
export const STAGE_DONE: unique symbol = Symbol('stage done')

/** Returned in place of a result by a job that cannot go on until a person has reviewed it. */
export const NEEDS_REVIEW: unique symbol = Symbol('needs review')
