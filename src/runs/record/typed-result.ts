import type { Json } from '../../base/json.js'
import type { RunResult, Snapshot } from './snapshot.js'

// These types carry a job's result type from `enqueue`, through the run's id, to `finished`.

/** The parameter is unused, so that any string can stand for any run's id. TypeScript still infers it. */
interface OfJob<_Result> {
  readonly '~result'?: undefined
}

export type RunId<Result = unknown> = string & OfJob<Result>

export interface Enqueued<Result> extends Snapshot {
  id: RunId<Result>
}

/** What `JSON.stringify` makes of a value. */
type Stored<Value> = Value extends Json
  ? Value
  : Value extends { toJSON(): infer Plain }
    ? Plain
    : { -readonly [Key in keyof Value]: Stored<Value[Key]> }

/** A returned string that is a URL goes to `result.url`, and the data is then `null`. */
// biome-ignore lint/suspicious/noConfusingVoidType: a job that returns nothing has that type
type DataOf<Result> = Result extends void | null
  ? null
  : Result extends string | URL
    ? string | null
    : Stored<Result>

/** A snapshot whose data has the job's own type, if that is known and is JSON. */
export type Finished<Result> = unknown extends Result
  ? Snapshot
  : [DataOf<Result>] extends [Json]
    ? Omit<Snapshot, 'result'> & { result: (Omit<RunResult, 'data'> & { data: DataOf<Result> }) | null }
    : Snapshot
