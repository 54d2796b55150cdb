import { shorten } from '../../base/shorten.js'
import type { ItemContext } from '../../jobs/enumerable.js'
import type { Runtime } from '../runtime.js'
import { isVanishing } from './cursors.js'
import { type Entry, type ItemJob, ItemProblem } from './entry.js'

/** A row of the usual list of skipped items. */
export type Skipped = { number: number; item: unknown; reason: string }

const LONGEST_LABEL = 200

/** What `label` makes of an item. An item that is skipped may be too broken for that, so an error is only logged. */
export function labelOf(
  job: Pick<ItemJob, 'label'>,
  item: unknown,
  { log }: Pick<ItemContext, 'log'>,
): string | undefined {
  try {
    const label = job.label?.(item)
    return label === undefined || label === null ? undefined : shorten(String(label), LONGEST_LABEL)
  } catch (err) {
    log.warn({ err }, "The job's `label` threw")
    return undefined
  }
}

export async function skipItem(
  job: ItemJob,
  context: ItemContext,
  runtime: Runtime,
  entry: Entry,
  error: unknown,
): Promise<void> {
  if (job.skip) return job.skip(entry, error)
  const { item, index, cursor } = entry
  const number = index + 1
  // Without a label, the item is named by its cursor or id, because the whole item could hold more than the user may see.
  const id = entry.id ?? (typeof item === 'object' ? (item as { id?: unknown } | null)?.id : item)
  const name = labelOf(job, item, context) ?? (job.cursor && !isVanishing(job) ? cursor : id)
  const shown =
    name === undefined || name === null
      ? `#${number}`
      : typeof name === 'object'
        ? JSON.stringify(name)
        : String(name)
  const reason = error instanceof ItemProblem ? error.message : await runtime.supervisor.describeError(error)
  await runtime.skip({ number, item: name, reason } satisfies Skipped, `${shown}: ${reason}`)
  if (job.retrySkipped || isVanishing(job))
    await runtime.rememberSkipped({ id: entry.id, name: shown, partition: context.partition, key: entry.key })
  context.log.warn({ err: error, item: number }, 'An item was skipped')
}
