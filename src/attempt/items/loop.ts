import { performance } from 'node:perf_hooks'
import type { Source } from '../../base/sources.js'
import { settlesWithin } from '../../base/timing.js'
import type { EnumerableSettings, ItemContext } from '../../jobs/enumerable.js'
import type { Position } from '../checkpoint.js'
import { warnOfIgnoredSignal } from '../failure.js'
import type { Runtime } from '../runtime.js'
import { Alarm } from './alarm.js'
import { Bookmark } from './bookmark.js'
import { tellsItemsApart } from './cursors.js'
import { nextForcedCheckpoint } from './forced-checkpoints.js'
import { isThenable, Lookahead, type Step } from './lookahead.js'
import { Pool } from './pool.js'
import { timeShare } from './time-share.js'

/**
 * Reading the clock costs as much as a cheap item. So while readings are under `QUICK_MS` apart, the loop reads it
 * only once in `QUICK_ITEMS` items.
 */
const QUICK_ITEMS = 8
const QUICK_MS = 0.1
/** How long the loop waits for the source when it has something else to do, such as to checkpoint or to stop. */
const PATIENCE_MS = 100

/** What the loop goes through. */
export interface Items {
  open(context: ItemContext): Promise<Source>
  forEach(item: unknown, context: ItemContext): unknown
  /** Set if `forEach` only gathers items. They have to be flushed before a checkpoint, and at the end. */
  batches?: { isGathering: boolean; underWay: Promise<void>; flush(): Promise<void> }
  /** Reports how many items `forEach` has finished. */
  count(done: number): void
  /** Called when `forEach` has thrown. It skips the item, or ends the loop by throwing too. */
  onError(item: unknown, index: number, error: unknown): Promise<void>
}

/**
 * One pass over a job's items, from the start or from a checkpoint. Items are done in slices of under a
 * millisecond, and all else happens between two slices, in `#drive`.
 */
export class ItemLoop {
  readonly #alarm = new Alarm()
  readonly #pool = new Pool(this.#alarm.ring)
  /** Only a job with a `cursor` has one. */
  readonly #bookmark: Bookmark | undefined
  readonly #source: Lookahead
  /** How many items have been started, have been done, and are in the last checkpoint. */
  #started: number
  #done: number
  #saved: number
  #checkpointAt: number

  constructor(
    private readonly start: Position,
    private readonly items: Items,
    private readonly job: EnumerableSettings,
    private readonly context: ItemContext,
    private readonly runtime: Runtime,
  ) {
    this.#started = this.#done = start.done
    // A new run has something to save even before its first item: the state that `before` returned.
    this.#saved = runtime.resumed ? start.done : -1
    this.#checkpointAt = job.cursor ? Date.now() + job.checkpointEvery : Infinity
    this.#bookmark = job.cursor && new Bookmark(job, context, start, () => this.#onRepeatedCursor())
    this.#source = new Lookahead(items.open(this.#bookmark?.sourceContext ?? context), context.log)
  }

  /** The index of the next item. */
  get next(): number {
    return this.#started
  }

  /** Does the items. Resolves to true at their end, or to false if it stopped because it was asked to. */
  async run(): Promise<boolean> {
    const { signal, log } = this.context
    const onAbort = (): void => {
      void this.#source.close()
      this.#alarm.ring()
    }
    signal.addEventListener('abort', onAbort)
    this.runtime.onStop(this.#alarm.ring)
    try {
      return await this.#drive()
    } catch (error) {
      throw signal.aborted ? signal.reason : error
    } finally {
      signal.removeEventListener('abort', onAbort)
      const closed = this.#source.close()
      await Promise.allSettled([this.#pool.shrinkTo(0), this.items.batches?.underWay])
      // Only the job's signal can reach a generator that is in the middle of an `await`.
      if (this.#source.isWaiting) this.runtime.abort()
      if (!this.#source.isWaiting) await closed
      else if (!(await settlesWithin(closed, PATIENCE_MS))) warnOfIgnoredSignal(log, this.job.name)
    }
  }

  async #drive(): Promise<boolean> {
    const { runtime, context, start } = this
    for (let until = 0; ; ) {
      const forcedAt = this.#bookmark
        ? nextForcedCheckpoint(start.done, this.#started, runtime.threwAt)
        : Infinity
      const hasMore = await this.#slice(until, forcedAt)
      if (!hasMore || this.#pool.hasFailed) await this.#pool.shrinkTo(0)
      // An abort closes the source, which may then seem to have come to its end.
      context.signal.throwIfAborted()
      if (!hasMore) {
        await this.items.batches?.flush()
        return true
      }

      await runtime.caughtUp()
      until = await timeShare()
      context.signal.throwIfAborted()
      if (this.#started >= forcedAt) this.#checkpointAt = 0
      const stop = runtime.shouldStop(this.#started)
      // A checkpoint waits for the batch to fill, unless the source is too slow to fill it.
      const isInBatch = this.items.batches?.isGathering && !this.#source.isWaiting
      const isDue = !isInBatch && (stop || Date.now() >= this.#checkpointAt)
      if (isDue && (await this.#checkpoint()) !== 'cursor repeats' && stop) return false
      until = Math.min(until, performance.now() + this.#checkpointAt - Date.now())
    }
  }

  /** Does one slice, or as much of it as a slow source allows. Resolves to whether any items may be left. */
  async #slice(until: number, forcedAt: number): Promise<boolean> {
    const wait = { isGivenUp: false }
    const slice = this.#doItems(wait, until, forcedAt)
    try {
      await this.#waitFor(slice, wait, () => this.#mustEnd() || this.#canCheckpointNow())
    } catch (error) {
      // If it was the source that threw, every item before is whole, and need not be done again.
      if (this.#source.isAsked && this.#started > this.start.done && !this.context.signal.aborted)
        await this.#checkpoint()
      throw error
    }
    return wait.isGivenUp || slice
  }

  /** The hot path. It is kept small, because each `await` saves and restores all of a function's variables. */
  async #doItems(wait: { isGivenUp: boolean }, until: number, forcedAt: number): Promise<boolean> {
    for (let clock = 0, unclocked = 0; ; ) {
      const answer = this.#source.ask()
      const step = isThenable(answer) ? await answer : answer
      // The loop has gone on without this slice, and leaves the item to the next one.
      if (wait.isGivenUp) return true
      this.#source.take(step)
      if (this.#started === this.start.done) this.#bookmark?.checkFirst(step)
      if (step.done) return false
      this.#started++

      if (this.job.concurrency > 1) {
        this.#pool.add(this.#doConcurrently(step.value, this.#started - 1))
        await this.#pool.shrinkTo(this.job.concurrency - 1)
      } else {
        try {
          const outcome = this.items.forEach(step.value, this.context)
          if (isThenable(outcome)) await outcome
        } catch (error) {
          await this.items.onError(step.value, this.#started - 1, error)
        }
        this.items.count(++this.#done)
      }

      this.#bookmark?.moveTo(step.value, this.#started - 1)
      if (this.#started >= forcedAt || this.runtime.shouldStop(this.#started)) return true
      if (--unclocked > 0) continue
      const now = performance.now()
      if (now >= until) return true
      unclocked = now - clock < QUICK_MS ? QUICK_ITEMS : 1
      clock = now
    }
  }

  async #doConcurrently(item: unknown, index: number): Promise<void> {
    try {
      await this.items.forEach(item, this.context)
    } catch (error) {
      await this.items.onError(item, index, error)
    }
    this.items.count(++this.#done)
  }

  /**
   * Waits for `work`. If `isUrgent()` is true and the source has still not answered after `PATIENCE_MS`, it sets
   * `wait.isGivenUp` and returns early.
   */
  async #waitFor(
    work: Promise<unknown>,
    wait: { isGivenUp: boolean },
    isUrgent: () => boolean,
  ): Promise<void> {
    while (!wait.isGivenUp) {
      const dueIn = this.#checkpointAt - Date.now()
      const urgent = isUrgent()
      if (await this.#alarm.waitFor(work, urgent ? PATIENCE_MS : dueIn >= 0 ? dueIn + 1 : Infinity)) return
      wait.isGivenUp = urgent && this.#source.isWaiting
    }
  }

  #mustEnd(): boolean {
    return this.runtime.shouldStop(this.#started) || this.context.signal.aborted || this.#pool.hasFailed
  }

  #canCheckpointNow(): boolean {
    const hasUnsavedItems = this.#started > Math.max(this.#saved, 0)
    return Date.now() >= this.#checkpointAt && hasUnsavedItems && this.#bookmark?.canRewindSource === true
  }

  /**
   * Saves a checkpoint if it can. One between two items with the same cursor would lose the second on
   * resuming, so the next item is looked at first.
   */
  async #checkpoint(): Promise<'cursor repeats' | undefined> {
    const { runtime } = this
    const bookmark = this.#bookmark
    // With no item under way, the cursor, the state and the output all stand at the same item.
    await this.#pool.shrinkTo(0)
    await this.items.batches?.flush()
    if (bookmark && this.#done > this.#saved) {
      const position = bookmark.position(this.#done, this.#source.isAsked)
      if (!position) return
      // A source that writes may do so for its next item, so the files are closed before it is asked.
      const prepared = bookmark.sourceUses.output && (await runtime.prepareCheckpoint())
      const step = tellsItemsApart(this.job) ? await this.#peek(bookmark) : undefined
      position.next = step && bookmark.cursorsOf(step, this.#done)
      if (position.next?.some((cursor) => bookmark.repeats(cursor))) return 'cursor repeats'
      if (!step && bookmark.cursorRepeats) return
      const save = prepared || (await runtime.prepareCheckpoint())
      if (!prepared && bookmark.sourceUses.output) return
      await save(position)
      this.#saved = this.#done
    }
    this.#checkpointAt = Date.now() + this.job.checkpointEvery
  }

  /** The source's next answer. A slow source is not waited for, unless its cursors are known to repeat. */
  async #peek(bookmark: Bookmark): Promise<Step | undefined> {
    const wait = { isGivenUp: false }
    const step = this.#source.peek()
    await this.#waitFor(step, wait, () => this.#mustEnd() || !bookmark.cursorRepeats)
    this.context.signal.throwIfAborted()
    return wait.isGivenUp ? undefined : step
  }

  #onRepeatedCursor(): void {
    this.context.log.warn(
      'Two items have the same `cursor`, so checkpoints and pauses wait until it changes. Make it unique',
    )
    // The last checkpoint may have been saved between those two, while the source was too slow to tell.
    this.#checkpointAt = 0
  }
}
