import { isPermanent } from '../../base/errors.js'
import type { Json } from '../../base/json.js'
import type { Source } from '../../base/sources.js'
import type { EnumerableSettings, ItemContext } from '../../jobs/enumerable.js'
import type { JobContext } from '../../jobs/job.js'
import type { Position } from '../checkpoint.js'
import { Failure } from '../failure.js'
import type { Runtime } from '../runtime.js'
import { STAGE_DONE, SUSPENDED } from '../runtime.js'
import { checkSavable } from './bookmark.js'
import { ItemLoop } from './loop.js'

function checkItems(items: unknown): Source {
  if (Symbol.iterator in Object(items) || Symbol.asyncIterator in Object(items)) return items as Source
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

const MOST_PARTITIONS = 10_000

function checkPartitions(partitions: unknown): Json[] {
  if (!Array.isArray(partitions))
    throw new Failure('mistake', '`partitions` must return an array of JSON values.')
  if (partitions.length <= MOST_PARTITIONS) return partitions
  throw new Failure(
    'mistake',
    `\`partitions\` returned ${partitions.length}, and the limit is 10,000. Put more items into each.`,
  )
}

/** Does the items, and then `atEnd`. */
async function loopOver(
  job: EnumerableSettings,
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
    // A whole item could hold more than the user may see.
    const name = typeof item === 'object' ? (item as { id?: unknown } | null)?.id : item
    await runtime.skip(index + 1, job.cursor ? job.cursor(item, index) : name, error, item)
  }

  context.signal.throwIfAborted()
  const loop = new ItemLoop(start, { open, onError }, job, context, runtime)
  try {
    return (await loop.run()) ? await atEnd(loop.next) : SUSPENDED
  } catch (error) {
    // What the source or a later hook throws counts against the place where it happened.
    if (!hasItemThrown) runtime.threw(loop.next)
    throw error
  }
}

/** Calls an enumerable job's hooks, with the loop in their midst. With partitions, each attempt does one stage of that. */
export async function performItems(
  job: EnumerableSettings,
  base: JobContext<unknown, unknown>,
  runtime: Runtime,
): Promise<unknown> {
  const { resumed, stage } = runtime
  const context: ItemContext = {
    ...base,
    state: resumed ? resumed.state : {},
    cursor: resumed?.cursor,
    partition: undefined,
    states: [],
  }
  async function conclude(): Promise<unknown> {
    await job.after?.(context)
    return job.result?.(context)
  }
  async function endStage(position: Omit<Position, 'state'>, partitions?: Json[]): Promise<symbol> {
    checkSavable({ state: context.state, partitions }, false)
    await runtime.checkpoint({ ...position, state: context.state as Json }, partitions)
    return STAGE_DONE
  }

  if (stage && 'split' in stage) {
    Object.assign(context, { state: stage.split.state, states: stage.finished.map(({ state }) => state) })
    return conclude()
  }
  if (stage) {
    context.progress({ done: resumed?.done ?? 0 })
    if (resumed?.finished) return STAGE_DONE
    Object.assign(context, { partition: stage.partition, state: resumed ? resumed.state : stage.state })
    return loopOver(job, context, null, runtime, (done) => endStage({ done, total: null, finished: true }))
  }
  if (resumed) return loopOver(job, context, resumed.total, runtime, conclude)

  const state = await job.before?.(context)
  if (state !== undefined) context.state = state
  const partitions = job.partitions && checkPartitions(await job.partitions(context))
  const total = toCount(await job.itemsCount?.(context))
  if (!partitions) return loopOver(job, context, total, runtime, conclude)
  context.progress({ done: 0, total })
  return endStage({ done: 0, total, partitions: partitions.length }, partitions)
}
