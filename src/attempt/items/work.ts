import type { ItemContext } from '../../jobs/enumerable.js'
import type { Runtime } from '../runtime.js'
import { Batches } from './batches.js'
import type { Bookmark } from './bookmark.js'
import { type Entry, type ItemId, type ItemJob, idOf } from './entry.js'
import { ItemFailures, oneByOne } from './failures.js'
import { Pool } from './pool.js'
import type { VanishingItems } from './vanishing.js'

/** What the loop shares with the work on its items. */
interface FromLoop {
  done: number
  bookmark: Bookmark | undefined
  vanishing: VanishingItems | undefined
  /** A concurrent item has failed the attempt. */
  onFailure(): void
  checkpointBefore(entry: Entry): Promise<void>
}

/** Gives the loop's items to the job, one by one, concurrently or in batches, and counts those that are over. */
export class ItemWork {
  readonly pool: Pool
  readonly failures: ItemFailures
  readonly batches: Batches | undefined
  /** When this is true, the loop calls `forEach` itself, which saves a promise for each item. Otherwise it calls `start`. */
  readonly isOneByOne: boolean
  readonly forEach: (item: unknown, context: ItemContext) => unknown
  /** Set by the loop, for its own calls of `forEach`. */
  lastCallThrew = false
  /** How many items the job has finished with, whether they are done, skipped or held. */
  #over: number
  #counted: number
  /** What `admit` noted of the latest item. */
  #id: ItemId | undefined
  #key: ItemId | undefined
  #writesBefore = 0

  constructor(
    private readonly job: ItemJob,
    private readonly context: ItemContext,
    private readonly runtime: Runtime,
    private readonly loop: FromLoop,
  ) {
    this.#over = this.#counted = loop.done
    this.pool = new Pool(loop.onFailure)
    this.failures = new ItemFailures(job, context, runtime, loop.checkpointBefore, loop.vanishing?.failed)
    this.batches =
      job.forBatch && new Batches(job, context, runtime.guard, this.failures, (items) => this.#count(items))
    this.isOneByOne = job.concurrency === 1 && !job.forBatch
    this.forEach = oneByOne(job)
  }

  /** Notes the item's cursor and id before the job's code can change them. Returns false if the item is to be passed over. */
  admit(item: unknown, index: number): boolean {
    const { job } = this
    const { bookmark, vanishing } = this.loop
    this.#key = vanishing?.admit(item)
    if (vanishing && this.#key === undefined) return false
    if (job.retrySkipped) this.#id = (job.idOf ?? idOf)(item)
    this.#writesBefore = this.runtime.guard.writes
    bookmark?.moveTo(item, index)
    return true
  }

  /** The loop's own call of `forEach` has thrown. */
  onError(item: unknown, index: number, error: unknown): Promise<void> {
    this.lastCallThrew = true
    const hasWritten = this.runtime.guard.writes > this.#writesBefore
    return this.failures.onError({ ...this.#entryOf(item, index), hasWritten }, error)
  }

  /** The loop's own call of `forEach` is over. Returns a promise if earlier items have to be skipped first. */
  onItemOver(index: number): Promise<void> | undefined {
    const { failures } = this
    if (failures.held.length === 0 || this.lastCallThrew) return void this.#count(1)
    return failures.onSuccess({ index, triedAt: failures.clock }).then(() => this.#count(1))
  }

  /** Starts the item, or adds it to a batch. Returns a promise if there is no room for the next one yet. */
  start(item: unknown, index: number): Promise<void> | undefined {
    const { batches, pool, job } = this
    const entry = this.#entryOf(item, index)
    const doing = batches ? batches.add(entry) : this.#doConcurrently(entry)
    if (!doing || job.concurrency === 1) return doing
    pool.add(doing)
    return pool.shrinkTo(job.concurrency - 1)
  }

  /** Resolves when no item is under way. */
  async drain(): Promise<void> {
    await this.pool.shrinkTo(0)
    await this.batches?.flush()
  }

  /** Called when the source has no more items. Waits for those under way, and skips those that are still held. */
  async finish(): Promise<void> {
    await this.drain()
    await this.failures.skipRest()
    this.#count(0)
  }

  /** Resolves when the job's code has returned from every item, however that went. */
  async settled(): Promise<void> {
    await Promise.allSettled([this.pool.shrinkTo(0), this.batches?.underWay])
  }

  #entryOf(item: unknown, index: number): Entry {
    const { cursor, cursorBefore } = this.loop.bookmark ?? {}
    return {
      item,
      index,
      id: this.#id,
      key: this.#key,
      cursor,
      cursorBefore,
      triedAt: this.failures.clock,
      hasWritten: false,
    }
  }

  async #doConcurrently(entry: Entry): Promise<void> {
    const { failures } = this
    const call = this.runtime.guard.watch(this.context)
    let thrown: { error: unknown } | undefined
    try {
      await this.forEach(entry.item, call.context)
    } catch (error) {
      thrown = { error }
    }
    entry.hasWritten = call.end()
    if (thrown) await failures.onError(entry, thrown.error)
    else if (failures.held.length > 0) await failures.onSuccess(entry)
    this.#count(1)
  }

  /** Items that are held are neither done nor skipped yet, so they are left out of the count, which never falls. */
  #count(more: number): void {
    this.#over += more
    this.#counted = Math.max(this.#counted, this.#over - this.failures.held.length)
    this.runtime.count(this.#counted)
  }
}
