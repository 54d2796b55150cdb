import type { Source } from '../../base/sources.js'
import type { ItemContext } from '../../jobs/enumerable.js'
import type { JobContext } from '../../jobs/job.js'
import type { Position } from '../checkpoint.js'
import { Failure } from '../failure.js'
import { Halt, type Runtime } from '../runtime.js'
import { isVanishing } from './cursors.js'
import type { ItemJob } from './entry.js'
import { ItemLoop } from './loop.js'
import { VanishingItems } from './vanishing.js'

export function checkItems(items: unknown): Source {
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

/**
 * Warns if a resumed run's count differs from its total, which is the last sign of items that were lost or doubled.
 * Without a total, it warns only if a checkpoint could not be checked.
 */
function warnOfDoubtfulCount(
  { warn }: ItemContext,
  { notes, translator }: Runtime,
  done: number,
  total: number | null,
): void {
  if (total === null && notes.mayLackItems) warn(translator()('warning.unchecked'))
  else if (total !== null && notes.wasResumed && done !== total)
    warn(translator()('warning.count', { done, total }))
}

/** Calls `after`, and resolves to the job's result. */
export async function conclude(
  job: ItemJob,
  context: ItemContext,
  runtime: Runtime,
  { done, total }: Pick<Position, 'done' | 'total'>,
): Promise<unknown> {
  warnOfDoubtfulCount(context, runtime, done, total)
  // A total of 0 tells the pages that there was nothing to do.
  if (done === 0) context.progress({ done, total: 0 })
  await job.after?.(context)
  return job.result?.(context)
}

/** Does the items, and resolves to what `atEnd` then gives, or to a `Halt` if it was asked to stop. */
export async function loopOver(
  job: ItemJob,
  context: ItemContext,
  total: number | null,
  runtime: Runtime,
  atEnd: (reached: Pick<Position, 'done' | 'total'>) => unknown,
): Promise<unknown> {
  const start = { ...runtime.resumed, done: runtime.resumed?.done ?? 0, total }
  async function open(forSource: ItemContext): Promise<Source> {
    const items = checkItems(await job.enumerable(forSource))
    if (start.done === 0 && !job.itemsCount && Array.isArray(items)) start.total = items.length
    context.progress({ done: start.done, total: start.total })
    return items
  }

  if (start.done > 0) runtime.notes.wasResumed = true
  const skippedBefore = isVanishing(job) ? await runtime.skippedSoFar() : undefined
  const vanishing = skippedBefore && new VanishingItems(job, new Set(skippedBefore.map(({ key }) => key)))
  context.signal.throwIfAborted()
  const loop = new ItemLoop(start, { open, vanishing }, job, context, runtime)
  try {
    return (await loop.run()) ? await atEnd({ done: loop.next, total: start.total }) : new Halt('stopped')
  } catch (error) {
    // An error of the source, or of a hook after the last item, counts against the item that would have come next.
    if (!loop.hasItemThrown) runtime.supervisor.threw(loop.next)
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
  return loopOver(job, context, total, runtime, (reached) => conclude(job, context, runtime, reached))
}
