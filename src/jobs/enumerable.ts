import {
  callable,
  type Duration,
  duration,
  flag,
  integer,
  optional,
  orElse,
  refuse,
  shape,
  when,
} from '../base/checks.js'
import type { Awaitable, UnlessFound, Untyped } from '../base/types.js'
import type { FieldList, WithForm } from './form.js'
import { type Job, type JobContext, type JobOptions, makeJob } from './job.js'
import { jobChecks } from './job-checks.js'

/** What an enumerable job's hooks are given. */
export interface EnumerableContext<
  Args = Untyped,
  Writer = undefined,
  State = Untyped,
  Cursor = Untyped,
  Partition = Untyped,
> extends JobContext<Args, Writer> {
  /** With `partitions`: the one whose items these are. */
  partition: Partition
  /** With `partitions`, in `after` and `result`: each partition's final state, in order. */
  states: State[]
  /** What `before` returned, else `{}`. It is saved with each checkpoint, so with `cursor` it must be JSON. */
  state: State
  /** The cursor of the last item done when the run is resumed, else `undefined`. */
  cursor: Cursor | undefined
}

/** A method, so that its item may be annotated more narrowly. */
type CursorFunction<Item, Cursor> = { of(item: Item, index: number): Cursor }['of']

/** `'wait'` says that the error is an outage, so the item is tried again after a backoff. */
export type ItemErrorFunction<Item> = {
  of(error: Untyped, item: Item): Awaitable<'skip' | 'wait' | 'fail'>
}['of']

type NotJson = Date | bigint | Uint8Array | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>
type Savable<Cursor> = UnlessFound<
  unknown extends Cursor ? never : Extract<Cursor, NotJson>,
  'a cursor must be JSON: use toISOString() or String()'
>

/** An array or an object may be inferred more loosely than the job treats it. */
type Resumed<Cursor> = [Cursor] extends [string | number] ? Cursor : Untyped

export interface EnumerableJobOptions<
  Input,
  Args,
  Writer,
  State,
  Item,
  Cursor,
  Given,
  Partition,
  Result = unknown,
> extends JobOptions<Input, Args, Writer> {
  /** Runs once, and not again on resuming. What it returns is `context.state`. */
  before?(context: JobContext<Args, Writer>): Awaitable<State>
  /**
   * Splits the run into parts that any workers do side by side. It runs once, after `before`, and returns up to
   * 10,000 JSON values, such as ranges of ids. Default: the run is one part.
   */
  partitions?(context: EnumerableContext<Args, Writer, State>): Awaitable<readonly Partition[]>
  /** The items after `context.cursor`: any iterable, async iterable or stream. It is consumed lazily. */
  enumerable(
    context: EnumerableContext<Args, Writer, State, Resumed<Cursor>, Partition>,
  ): Awaitable<Iterable<Item> | AsyncIterable<Item>>
  /** How many items there are in all. Default: an array's length; else the bar is indeterminate. */
  itemsCount?(
    context: EnumerableContext<Args, Writer, State>,
  ): Awaitable<number | string | bigint | null | undefined>
  /** Does one item. Give either this or `forBatch`. */
  forEach?(item: Item, context: EnumerableContext<Args, Writer, State, Untyped, Partition>): unknown
  /** Does several items at once. It must succeed or fail for all of them, as one SQL statement does. */
  forBatch?(items: Item[], context: EnumerableContext<Args, Writer, State, Untyped, Partition>): unknown
  /** The most items that `forBatch` is given. Default: 500. */
  batchSize?: number
  /** Runs after the last item. */
  after?(context: EnumerableContext<Args, Writer, State>): unknown
  /** Gives the run's result: a URL, a path or any other JSON value. Default: none. */
  result?(context: EnumerableContext<Args, Writer, State>): Result
  /** How many items, or batches, are done at once. Above 1, they are written in the order that they finish. Default: 1. */
  concurrency?: number
  /**
   * `'skip'` goes on after an item throws, and lists it in a CSV, but waits an outage out. A function decides for each
   * item. Default: `'fail'`.
   */
  onItemError?: 'fail' | 'skip' | ItemErrorFunction<NoInfer<Item>>
  /** Names a skipped item for the user. Default: its cursor, or its `id`. */
  label?(item: NoInfer<Item>): string | number | null | undefined
  /** Lets the user try only the skipped items again, in a new run. `before` and `after` run again in that. Default: false. */
  retrySkipped?: boolean
  /** A JSON value from which `enumerable` can find the items after this one. It makes the job resumable. */
  cursor?: CursorFunction<Item, Cursor> &
    CursorFunction<Item, Given> &
    CursorFunction<Item, NoInfer<Savable<Given>>>
  /** Default: `'5s'`. */
  checkpointEvery?: Duration
}

export type ItemContext = EnumerableContext<unknown, unknown, unknown>
type Hook = (context: ItemContext) => unknown

export const checkOnItemError = when<'fail' | 'skip' | ItemErrorFunction<unknown>>(
  (value) => value === 'fail' || value === 'skip' || typeof value === 'function',
  "'fail' or 'skip', or a function of the error and the item",
)
const hook = optional(callable<Hook>())
export const enumerableChecks = {
  ...jobChecks,
  before: hook,
  partitions: hook,
  enumerable: callable<Hook>(),
  itemsCount: optional(when<Hook>((value) => typeof value === 'function', 'a function, such as () => 100')),
  forEach: optional(callable<(item: unknown, context: ItemContext) => unknown>()),
  forBatch: optional(callable<(items: unknown[], context: ItemContext) => unknown>()),
  batchSize: orElse(integer(1), 500),
  after: hook,
  result: hook,
  concurrency: orElse(integer(1), 1),
  onItemError: orElse(checkOnItemError, 'fail'),
  label: optional(callable<(item: unknown) => unknown>()),
  retrySkipped: orElse(flag, false),
  cursor: optional(callable<(item: unknown, index: number) => unknown>()),
  checkpointEvery: orElse(duration(), '5s'),
}
const checkOptions = shape(enumerableChecks)

export type EnumerableSettings = ReturnType<typeof checkOptions>

/** Throws unless a job does its items in exactly one of the two ways, and can skip items if it is to retry them. */
export function checkItemOptions(
  job: Pick<EnumerableSettings, 'onItemError' | 'retrySkipped'>,
  given: { forEach?: unknown; forBatch?: unknown; batchSize?: unknown },
  path: string,
): void {
  if (job.retrySkipped && job.onItemError === 'fail')
    refuse(`${path}.retrySkipped`, "left out unless `onItemError` is 'skip' or a function")
  if (!given.forEach && !given.forBatch)
    refuse(`${path}.forEach`, 'a function, unless the job has `forBatch`')
  if (given.forEach && given.forBatch) refuse(`${path}.forEach`, 'left out if the job has `forBatch`')
  if (given.forEach && given.batchSize !== undefined)
    refuse(`${path}.batchSize`, 'left out unless the job has `forBatch`')
}

/** A job over many items. The waiter owns the loop, and with it progress, checkpoints and resuming. */
export function defineEnumerableJob<
  Args = Untyped,
  Input = Args,
  Writer = undefined,
  State = Untyped,
  Item = Untyped,
  Cursor = Untyped,
  Given = Untyped,
  Partition = Untyped,
  const Fields extends FieldList = FieldList,
  FormArgs = unknown,
  Result = unknown,
>(
  options: EnumerableJobOptions<Input, Args, Writer, State, Item, Cursor, Given, Partition, Result> &
    WithForm<Input, Fields, FormArgs>,
): Job<Input, Awaited<Result>> {
  const job = checkOptions(options, 'defineEnumerableJob')
  checkItemOptions(job, options, 'defineEnumerableJob')
  return makeJob(job, {
    kind: 'enumerable',
    resumable: Boolean(job.cursor),
    partitioned: Boolean(job.partitions),
    writesFiles: job.onItemError !== 'fail',
  })
}
