import type { EnumerableSettings } from '../../jobs/enumerable.js'

/** An item, with what was noted of it before the job's code could change it. */
export interface Entry {
  item: unknown
  index: number
  /** The item's id, which is noted only for a job with `retrySkipped`. */
  id: ItemId | undefined
  /** In a job whose items vanish: the id, or a hash of the item if it has none. */
  key?: ItemId
  /** The item's own cursor, and that of the item before it. */
  cursor: unknown
  cursorBefore: unknown
  /** When the job was last given the item, by the clock of `ItemFailures`. */
  triedAt: number
  /** Whether that call wrote to the output before it threw. */
  hasWritten: boolean
}

export type ItemId = string | number

/** An enumerable job, with what a kind of job may add to the handling of each item. */
export interface ItemJob extends EnumerableSettings {
  /** Turns an item into what the job's own function is given. If it throws, the item has failed. */
  prepare?(item: unknown): unknown
  charactersIn?(item: unknown): number
  /**
   * Lets the next batch be gathered and prepared while `forBatch` is still working on the last. Set it only if
   * `forBatch` cannot change what the source yields.
   */
  canReadAhead?: true
  /** No two items can have the same cursor. */
  hasUniqueCursors?: true
  /** Gives an item's id, in place of `idOf`. */
  idOf?(item: unknown): ItemId | undefined
  /** Records a skipped item, for a kind of job that has its own kind of list. */
  skip?(entry: Entry, error: unknown): Promise<void>
}

/** What an item is recognised by in a later execution: its `id`, or itself if it is a string or a number. */
export function idOf(item: unknown): ItemId | undefined {
  const id = typeof item === 'object' ? (item as { id?: unknown } | null)?.id : item
  if (typeof id === 'bigint') return String(id)
  return typeof id === 'string' || Number.isFinite(id) ? (id as ItemId) : undefined
}

/** Why an item is skipped, in our own words. The host's `describeError` is not asked about it. */
export class ItemProblem extends Error {}
