import { createHash } from 'node:crypto'
import { inspect } from 'node:util'
import { Failure } from '../failure.js'
import { type ItemId, type ItemJob, idOf } from './entry.js'

/** A repeated item is one that was under way when the source was queried again, so only recent keys are remembered. */
const RECENT_ITEMS = 10_000
/** The source counts as endless once its unbroken series of failed items exceeds their total number by this much. */
const MOST_REPEATS = 1000

const REMEDY = 'Read the items with one query, or sort them by id and use that as the `cursor`.'

/**
 * Watches the source of a job with `cursor: () => 0`, whose items vanish once they are done. An item that has failed, or
 * is still under way, has not vanished, so the source may give it again.
 */
export class VanishingItems {
  #recent = new Set<ItemId>()
  #older = new Set<ItemId>()
  #repeats = 0
  readonly #isOneByOne: boolean

  constructor(
    job: ItemJob,
    /** The keys of the items that have failed in this run. */
    readonly failed: Set<ItemId | undefined>,
  ) {
    this.#isOneByOne = job.concurrency === 1 && !job.forBatch
  }

  /** The item's key, or `undefined` if it has failed before and is to be passed over. */
  admit(item: unknown): ItemId | undefined {
    const key = idOf(item) ?? hashOf(item)
    if (this.failed.has(key)) {
      if (++this.#repeats <= this.failed.size + MOST_REPEATS) return undefined
      throw new Failure('mistake', `\`enumerable\` keeps giving the items that were skipped. ${REMEDY}`)
    }
    this.#repeats = 0
    if (this.#isOneByOne) return key
    if (this.#recent.has(key) || this.#older.has(key))
      throw new Failure(
        'mistake',
        `\`enumerable\` gave an item again before its batch or its turn was done. ${REMEDY}`,
      )
    if (this.#recent.add(key).size >= RECENT_ITEMS) [this.#older, this.#recent] = [this.#recent, new Set()]
    return key
  }
}

function hashOf(item: unknown): string {
  return createHash('sha256')
    .update(inspect(item, { depth: 4, maxArrayLength: null, maxStringLength: null }))
    .digest('base64')
}
