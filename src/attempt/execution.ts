import type { Json } from '../base/json.js'
import type { JobLogger } from '../base/log.js'
import type { DraftStorage } from '../files/draft.js'
import type { Part, StoredFile } from '../files/storage.js'
import type { Translator } from '../texts/translate.js'
import type { Checkpoint, Flaw } from './checkpoint.js'
import type { Pace } from './estimate.js'
import type { StoredInput } from './input.js'
import type { Carried, Progress } from './progress.js'

// An execution is one worker's go at a run, from taking it until the job ends, throws or is stopped.
// These types are all that passes between it and that worker.

/** Which part of a split run an execution is to do. The execution that splits the run has no stage. */
export type Stage =
  | { kind: 'partition'; value: Json; state: Json | undefined }
  /** `split` is the run's own checkpoint, and `finished` has the last one of each partition. */
  | { kind: 'join'; split: Checkpoint; finished: Checkpoint[] }

/** What is to be executed. It is plain data, so that it can be sent to a child process. */
export interface Assignment {
  id: string
  owner: string | null
  group: string | null
  locale: string
  attempt: number
  /** How often the run has been retried after it had failed. */
  retries: number
  lease: number
  /** The format number for its checkpoints. */
  format: number
  /** The args, as they were stored. */
  args: string
  checkpoint: Checkpoint | null
  stage?: Stage
  input?: StoredInput | null
  /** In a run that tries skipped items again: the list of their ids. */
  onlySkipped?: Part
  /** Of a run that has snoozed: what its user was last shown, which the execution carries on from. */
  carried?: Carried
  /** The JSON of `context.wakeData`. */
  wakeData?: string
  /** The catalogue for the texts that the execution writes itself. Default: English. */
  texts?: Pick<Translator, 'locale' | 'messages'>
  /** Whether the host has `translate`, so that it is worth asking the supervisor. */
  isTranslated?: boolean
  /** The indexes of the items at which earlier attempts threw. */
  threwAt: number[]
  /** What the storage keys of its files begin with. */
  keyPrefix: string
  resultBytes: number
  stateBytes: number
  outageWait: number
}

/** Whatever an execution reports to: a worker, the bridge to one from a child process, or `runJob`. */
export interface Supervisor {
  signal: AbortSignal
  log: JobLogger
  storage: DraftStorage
  /** Whether the job is to checkpoint and stop, now that it has done so many items. */
  shouldStop(done: number): boolean
  /** Calls `listener` when the job is asked to stop. There is only one listener. */
  onStop(listener: () => void): void
  /** The job threw at the item with this index. */
  threw(index: number): void
  /** The items have begun or ceased to wait for the end of an outage. */
  waiting?(isWaiting: boolean): void
  /** The execution has ended without a result, and these are the items that the run has skipped up to there. */
  keepSkipped?(skipped: SkippedSoFar): void
  /** The `last` report is not to be sent on its own, because it is stored together with the outcome. */
  progress(progress: Progress, last: boolean): void
  /** The execution that splits a run also gives the values of its `partitions`, to be stored in the same step. */
  saveCheckpoint(checkpoint: Checkpoint, partitions?: Json[]): Promise<void>
  describeError(error: unknown): string | Promise<string>
  /** These of the job's fixed texts, in the run's language. */
  translate?(texts: string[]): Promise<string[]>
  /** The job is over, and the functions that it deferred are being called until `done` resolves. */
  releasing?(done: Promise<void>): void
}

/** The skipped items of a run that has no result, as stored parts of their list. */
export interface SkippedSoFar {
  parts: Part[]
  reasons: string[]
}

export interface ResultFiles {
  file: StoredFile | null
  /** The list of skipped items. */
  skipped: StoredFile | null
}

export interface JobResult extends ResultFiles {
  url: string | null
  data: Json
  /** Why the first few items were skipped. Release 1.2 takes a result with `reasons` for an import's, so others have `itemReasons`. */
  reasons?: string[]
  itemReasons?: string[]
  /** Of an import: how many rows its reading left out. */
  leftOut?: number
  /** For a job with `retrySkipped`: the list of the items to try again, or why there is none. */
  retry?: { list: Part; count: number } | 'no ids' | 'too many'
}

/** How an execution ended, unless it threw. */
export type Outcome =
  | { kind: 'finished'; result: JobResult }
  /** It was asked to stop, and has saved what it could. */
  | { kind: 'stopped' }
  | { kind: 'snoozed'; ms: number; pace: Pace | null }
  /** It has split the run, or finished a partition. Its checkpoint says the rest. */
  | { kind: 'stage-done' }
  /** It needs a person's decision. Its checkpoint has what that person is shown. */
  | { kind: 'needs-review' }
  | { kind: 'start-over'; cause: Flaw['cause']; partitions?: number[] }
