import { isPermanent } from '../../base/errors.js'
import type { Source } from '../../base/sources.js'
import type { EnumerableSettings, ItemContext } from '../../jobs/enumerable.js'
import type { JobContext } from '../../jobs/job.js'
import type { Position } from '../checkpoint.js'
import { Failure } from '../failure.js'
import { type Runtime, STOPPED } from '../runtime.js'
import { Batches, type ItemHooks } from './batches.js'
import { isThenable } from './lookahead.js'
import { ItemLoop, type Items } from './loop.js'

/** An entry in the usual list of skipped items. */
export type Skipped = { number: number; item: unknown; reason: string }

export interface ItemJob extends EnumerableSettings, ItemHooks {
  /** Makes the entry for a skipped item, for a kind of job that has its own kind of list. */
  skippedEntry?(item: unknown, error: unknown): Promise<unknown>
}

function checkItems(items: unknown): Source {
  if (Symbol.iterator in Object(items) || Symbol.asyncIterator in Object(items)) return items as Source
  throw new Failure(
    'mistake',
    '`enumerable` must return an array, an iterable, an async iterable or a stream.',
  )
}

export function itemContextOf(
  base: JobContext<unknown, unknown>,
  { state, cursor }: Partial<Position>,
): ItemContext {
  return { ...base, state, cursor, partition: undefined, states: [] }
}

/** Calls `before`, and resolves to the context with the state that it returned. */
export async function begin(job: ItemJob, base: JobContext<unknown, unknown>): Promise<ItemContext> {
  const context = itemContextOf(base, { state: {} })
  const state = await job.before?.(context)
  if (state !== undefined) context.state = state
  return context
}

/** Calls `itemsCount`. Database drivers give counts as strings and bigints too. */
export async function countItems(job: ItemJob, context: ItemContext): Promise<number | null> {
  const count = Number((await job.itemsCount?.(context)) ?? Number.NaN)
  return Number.isFinite(count) && count >= 0 ? count : null
}

/** Calls `after`, and resolves to the job's result. */
export async function conclude(job: ItemJob, context: ItemContext): Promise<unknown> {
  await job.after?.(context)
  return job.result?.(context)
}

function oneByOne({ prepare, forEach }: ItemJob): Items['forEach'] {
  const doItem = forEach as Items['forEach']
  if (!prepare) return doItem
  return (item, context) => {
    const value = prepare(item)
    return isThenable(value) ? value.then((ready) => doItem(ready, context)) : doItem(value, context)
  }
}

/** Does the items, and resolves to what `atEnd` then gives, or to `STOPPED`. */
export async function loopOver(
  job: ItemJob,
  context: ItemContext,
  total: number | null,
  runtime: Runtime,
  atEnd: (done: number) => unknown,
): Promise<unknown> {
  const start = { ...runtime.resumed, done: runtime.resumed?.done ?? 0, total }
  async function open(forSource: ItemContext): Promise<Source> {
    const items = checkItems(await job.enumerable(forSource))
    if (start.done === 0 && !job.itemsCount && Array.isArray(items)) start.total = items.length
    context.progress({ done: start.done, total: start.total })
    return items
  }

  let hasItemThrown = false
  async function onError(item: unknown, index: number, error: unknown): Promise<void> {
    if (job.onItemError === 'fail' || context.signal.aborted || isPermanent(error)) {
      hasItemThrown = true
      runtime.threw(index)
      throw error
    }
    if (job.skippedEntry) return runtime.skip(await job.skippedEntry(item, error))
    // The list names the item by its cursor or id, because the whole item could hold more than the user may see.
    const id = typeof item === 'object' ? (item as { id?: unknown } | null)?.id : item
    const name = job.cursor ? job.cursor(item, index) : id
    await runtime.skip({ number: index + 1, item: name, reason: await runtime.describeError(error) })
    context.log.warn({ err: error, item: index + 1 }, 'An item was skipped')
  }

  const { count } = runtime
  const batches = job.forBatch && new Batches(job, context, start.done, { count, onError })
  // Batches count their items and deal with their errors themselves.
  const items: Items = batches
    ? { open, batches, forEach: batches.add, count() {}, onError: (_, __, error) => Promise.reject(error) }
    : { open, forEach: oneByOne(job).bind(job), count, onError }

  context.signal.throwIfAborted()
  const loop = new ItemLoop(start, items, job, context, runtime)
  try {
    return (await loop.run()) ? await atEnd(loop.next) : STOPPED
  } catch (error) {
    // An error of the source, or of a hook after the last item, counts against the item that would have come next.
    if (!hasItemThrown) runtime.threw(loop.next)
    throw error
  }
}

/** Calls an enumerable job's hooks, with the loop in their midst. */
export async function performItems(
  job: ItemJob,
  base: JobContext<unknown, unknown>,
  runtime: Runtime,
): Promise<unknown> {
  const { resumed } = runtime
  const context = resumed ? itemContextOf(base, resumed) : await begin(job, base)
  const total = resumed ? resumed.total : await countItems(job, context)
  return loopOver(job, context, total, runtime, () => conclude(job, context))
}
