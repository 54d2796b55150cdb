import type { Json } from '../base/json.js'
import type { Translator } from '../texts/translate.js'
import type { Notes, Position, SkippedId } from './checkpoint.js'
import type { Assignment, Supervisor } from './execution.js'
import type { OutputGuard } from './output-guard.js'
import type { RunStep } from './progress.js'

/** What the code that performs a kind of job is given, beside the job's own context. */
export interface Runtime {
  assignment: Assignment
  supervisor: Supervisor
  /** Where an earlier execution got to. */
  resumed: Position | null
  notes: Notes
  /** For the texts that the execution writes itself. It is made on demand, because that is slow and most executions need none. */
  translator(): Translator
  guard: OutputGuard
  /** In a run that tries skipped items again: those items. */
  onlySkipped: SkippedId[] | undefined
  /** Reports the number of items done, more cheaply than `progress`. */
  count(done: number): void
  /** Sets the checklist that the next progress report carries. */
  showSteps(steps: RunStep[]): void
  /** Tells the estimate that a step begins. `laterShare` is the part of the bar that belongs to the steps after it. */
  beginStep(laterShare: number, goesOn?: boolean): void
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

/** Returned in place of a job's result, to end the execution with another outcome. No job's own code can make one. */
export class Halt {
  constructor(readonly kind: 'stopped' | 'stage-done' | 'needs-review') {}
}
