import type { ItemContext } from '../../jobs/enumerable.js'
import type { SkippedId } from '../checkpoint.js'
import { Failure } from '../failure.js'
import type { Runtime } from '../runtime.js'
import { type ItemId, type ItemJob, ItemProblem, idOf } from './entry.js'
import { checkItems } from './perform.js'
import { timeShare } from './time-share.js'

/** A source that gives one id this often is going round in circles. */
const MOST_MATCHES = 1000
const ITEMS_PER_SHARE = 500

/** One of the items to try again. `at` is its place in the list, and `matches` has the source's items with its id. */
interface Wanted extends SkippedId {
  at: number
  matches: unknown[]
  /** How many skipped items had this id, and which of them this one is. */
  twins: { count: number }
  twin: number
}

/**
 * Finds the wanted items in the job's source. The whole source is read before any item is done, because an id that it
 * gives more often than it was skipped also belongs to an item that succeeded.
 */
async function find(job: ItemJob, context: ItemContext, list: SkippedId[]): Promise<Wanted[]> {
  const byId = new Map<ItemId | undefined, Pick<Wanted, 'matches' | 'twins'>>()
  const wanted = list.map((skipped, at) => {
    const shared = byId.get(skipped.id) ?? { matches: [], twins: { count: 0 } }
    byId.set(skipped.id, shared)
    return { ...skipped, ...shared, at, twin: shared.twins.count++ }
  })
  // Spreading `context` would read its `state` and `output`, which the loop would take for a use of them.
  const get = (target: ItemContext, key: keyof ItemContext): unknown =>
    key === 'cursor' ? undefined : target[key]
  let count = 0
  // `watched` counts the repeats of one id. It moves to a new id at doubling intervals, to catch a cycle of any length.
  let watched: { id?: ItemId; times: number; until: number } = { times: 0, until: 0 }
  for await (const item of checkItems(await job.enumerable(new Proxy(context, { get })))) {
    const id = idOf(item)
    byId.get(id)?.matches.push(item)
    if (++count > watched.until) watched = { id, times: 0, until: 2 * count }
    if (id !== undefined && id === watched.id && ++watched.times > MOST_MATCHES)
      throw new Failure(
        'mistake',
        '`enumerable` keeps giving the same item, so the skipped items cannot be picked out.',
      )
    if (count % ITEMS_PER_SHARE === 0) await timeShare()
    context.signal.throwIfAborted()
  }
  return wanted
}

/** The job itself; or, in a run that tries skipped items again, a job over only those, whose cursor is the place in their list. */
export function jobForRun(job: ItemJob, runtime: Runtime): ItemJob {
  const list = runtime.onlySkipped
  if (!list) return job
  const { onItemError } = job
  const partitions = new Map<string | undefined, SkippedId[]>()
  for (const skipped of list) {
    const key = JSON.stringify(skipped.partition)
    partitions.set(key, partitions.get(key) ?? [])
    partitions.get(key)?.push(skipped)
  }
  function itemOf({ matches, twins, twin }: Wanted): unknown {
    if (matches.length > twins.count) throw new ItemProblem(runtime.translator()('item.ambiguous'))
    if (twin >= matches.length) throw new ItemProblem(runtime.translator()('item.gone'))
    return matches[twin]
  }
  return {
    ...job,
    // The earlier run's partitions are used again, because an id need only be unique within its partition.
    partitions: job.partitions && (() => [...partitions.values()].map(([first]) => first?.partition ?? null)),
    itemsCount: () => list.length,
    async enumerable(context) {
      const own = job.partitions ? (partitions.get(JSON.stringify(context.partition)) ?? []) : list
      return (await find(job, context, own)).slice((context.cursor ?? -1) + 1)
    },
    cursor: job.cursor && ((wanted) => (wanted as Wanted).at),
    hasUniqueCursors: true,
    prepare: itemOf,
    idOf: (wanted: Wanted) => wanted.id,
    label: (wanted) => (wanted as Wanted).name,
    onItemError:
      typeof onItemError === 'function'
        ? (error, wanted) =>
            error instanceof ItemProblem ? 'skip' : onItemError(error, itemOf(wanted as Wanted))
        : onItemError,
  }
}
