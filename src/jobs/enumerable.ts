import {
  callable,
  type Duration,
  duration,
  integer,
  oneOf,
  optional,
  orElse,
  shape,
  when,
} from '../base/checks.js'
import { Failure } from './failure.js'
import { type ItemContext, ItemLoop, type Items, type LoopOptions } from './item-loop.js'
import {
  type Job,
  type JobContext,
  type JobOptions,
  makeJob,
  type Runtime,
  SUSPENDED,
  type Untyped,
} from './job.js'
import { jobChecks } from './job-checks.js'

type Awaitable<T> = T | Promise<T>

/** What an enumerable job's hooks are given. */
export interface EnumerableContext<Args = Untyped, Writer = undefined, State = Untyped>
  extends JobContext<Args, Writer> {
  /** What `before` returned, else `{}`. It is saved with each checkpoint, so with `cursor` it must be JSON. */
  state: State
  /** The cursor of the last item done when the run is resumed, else `undefined`. */
  cursor: Untyped
}

export interface EnumerableJobOptions<Input, Args, Writer, State, Item>
  extends JobOptions<Input, Args, Writer> {
  /** Runs once, and not again on resuming. What it returns is `context.state`. */
  before?(context: JobContext<Args, Writer>): Awaitable<State>
  /** The items after `context.cursor`: any iterable, async iterable or stream. It is consumed lazily. */
  enumerable(context: EnumerableContext<Args, Writer, State>): Awaitable<Iterable<Item> | AsyncIterable<Item>>
  /** How many items there are in all. Default: an array's length; else the bar is indeterminate. */
  itemsCount?(context: EnumerableContext<Args, Writer, State>): Awaitable<number | null | undefined>
  /** Does one item. */
  forEach(item: Item, context: EnumerableContext<Args, Writer, State>): unknown
  /** Runs after the last item. */
  after?(context: EnumerableContext<Args, Writer, State>): unknown
  /** Gives the run's result: a URL, a path or any other JSON value. Default: none. */
  result?(context: EnumerableContext<Args, Writer, State>): unknown
  /** How many items are done at once. Above 1, they are written in the order that they finish. Default: 1. */
  concurrency?: number
  /** `'skip'` goes on after an item throws, and lists it in a CSV. Default: `'fail'`. */
  onItemError?: 'fail' | 'skip'
  /** A JSON value from which `enumerable` can find the items after this one. It makes the job resumable. */
  cursor?(item: Item, index: number): unknown
  /** Default: `'5s'`. */
  checkpointEvery?: Duration
}

type Hook = (context: ItemContext) => unknown

const hook = optional(callable<Hook>())
const checkOptions = shape({
  ...jobChecks,
  before: hook,
  enumerable: callable<Hook>(),
  itemsCount: optional(when<Hook>((value) => typeof value === 'function', 'a function, such as () => 100')),
  forEach: callable<LoopOptions['forEach']>(),
  after: hook,
  result: hook,
  concurrency: orElse(integer(1), 1),
  onItemError: orElse(oneOf('fail', 'skip'), 'fail'),
  cursor: optional(callable<NonNullable<LoopOptions['cursor']>>()),
  checkpointEvery: orElse(duration(), '5s'),
})

function checkItems(items: unknown): Items {
  if (Symbol.iterator in Object(items) || Symbol.asyncIterator in Object(items)) return items as Items
  throw new Failure(
    'mistake',
    '`enumerable` must return an array, an iterable, an async iterable or a stream.',
  )
}

/** Database drivers give counts as strings and bigints too. */
function toCount(value: unknown): number | null {
  const count = value === null ? Number.NaN : Number(value)
  return Number.isFinite(count) && count >= 0 ? count : null
}

/** A job over many items. The waiter owns the loop, and with it progress, checkpoints and resuming. */
export function defineEnumerableJob<
  Args = Untyped,
  Input = Args,
  Writer = undefined,
  State = Untyped,
  Item = Untyped,
>(options: EnumerableJobOptions<Input, Args, Writer, State, Item>): Job<Input> {
  const job = checkOptions(options, 'defineEnumerableJob')

  async function perform(base: JobContext<unknown, unknown>, runtime: Runtime): Promise<unknown> {
    const { resumed } = runtime
    const context: ItemContext = { ...base, state: resumed ? resumed.state : {}, cursor: resumed?.cursor }
    let total = resumed?.total ?? null
    if (!resumed) {
      const state = await job.before?.(context)
      if (state !== undefined) context.state = state
      total = toCount(await job.itemsCount?.(context))
    }
    const items = checkItems(await job.enumerable(context))
    if (!resumed && !job.itemsCount && Array.isArray(items)) total = items.length

    const start = resumed ?? { done: 0, total }
    context.progress({ done: start.done, total })
    if (!(await new ItemLoop(items, start, job, context, runtime).run())) return SUSPENDED
    await job.after?.(context)
    return job.result?.(context)
  }

  return makeJob(job, { perform, resumable: Boolean(job.cursor), writesFiles: job.onItemError === 'skip' })
}
