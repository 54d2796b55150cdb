import { performance } from 'node:perf_hooks'
import type { Source } from '../../base/sources.js'
import { settlesWithin } from '../../base/timing.js'
import type { ItemContext } from '../../jobs/enumerable.js'
import type { Position } from '../checkpoint.js'
import { warnOfIgnoredSignal } from '../failure.js'
import { Halt, type Runtime } from '../runtime.js'
import { Alarm } from './alarm.js'
import { Bookmark } from './bookmark.js'
import { cursorChecksum, isSameCursor, isVanishing } from './cursors.js'
import type { Entry, ItemJob } from './entry.js'
import { nextForcedCheckpoint } from './forced-checkpoints.js'
import { isThenable, Lookahead, type Step } from './lookahead.js'
import { isConnectionError } from './outages.js'
import { timeShare } from './time-share.js'
import type { VanishingItems } from './vanishing.js'
import { ItemWork } from './work.js'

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
  /** Only a job whose items vanish from their source has this. */
  vanishing: VanishingItems | undefined
}

/**
 * One pass over a job's items, from the start or from a checkpoint. Items are done in slices of under a
 * millisecond, and all else happens between two slices, in `#drive`.
 */
export class ItemLoop {
  readonly #alarm = new Alarm()
  readonly #work: ItemWork
  /** Only a job with a `cursor` has a bookmark. */
  readonly #bookmark: Bookmark | undefined
  #source: Lookahead
  /** Whether the source's first answer is still to be checked, and whether it has already been seen to honour its cursor. */
  #isFirst = true
  #isKnownToResume = false
  /** How many items have been started, and how many are in the last checkpoint. */
  #started: number
  #saved: number
  #checkpointAt: number

  constructor(
    private readonly start: Position,
    private readonly items: Items,
    private readonly job: ItemJob,
    private readonly context: ItemContext,
    private readonly runtime: Runtime,
  ) {
    this.#started = start.done
    // A new run has something to save even before its first item: the state that `before` returned.
    this.#saved = runtime.resumed ? start.done : -1
    this.#checkpointAt = job.cursor ? Date.now() + job.checkpointEvery : Infinity
    this.#bookmark = job.cursor && new Bookmark(job, context, start, () => this.#onRepeatedCursor())
    this.#work = new ItemWork(job, context, runtime, {
      done: start.done,
      bookmark: this.#bookmark,
      vanishing: items.vanishing,
      onFailure: this.#alarm.ring,
      checkpointBefore: (entry) => this.#checkpointBefore(entry),
    })
    this.#source = this.#open(this.#tieCheck ? this.#tieCheck.from : start.cursor)
  }

  /** The index of the next item. */
  get next(): number {
    return this.#started
  }

  /** Whether an item has failed the attempt, rather than the source. */
  get hasItemThrown(): boolean {
    return this.#work.failures.hasThrown
  }

  /** Does the items. Resolves to true at their end, or to false if it stopped because it was asked to. */
  async run(): Promise<boolean> {
    const { signal, log } = this.context
    const onAbort = (): void => {
      void this.#source.close()
      this.#alarm.ring()
    }
    signal.addEventListener('abort', onAbort)
    this.runtime.supervisor.onStop(this.#alarm.ring)
    try {
      return (await this.#checkForTie()) && (await this.#drive())
    } catch (error) {
      if (error instanceof Halt) return false
      throw signal.aborted ? signal.reason : error
    } finally {
      signal.removeEventListener('abort', onAbort)
      const closed = this.#source.close()
      await this.#work.settled()
      // Closing cannot interrupt a generator that is in the middle of an `await`, so the job's signal is aborted.
      if (this.#source.isWaiting) this.runtime.abort()
      if (!this.#source.isWaiting) await closed
      else if (!(await settlesWithin(closed, PATIENCE_MS))) warnOfIgnoredSignal(log, this.job.name)
    }
  }

  #open(cursor: unknown): Lookahead {
    return new Lookahead(
      this.items.open(this.#bookmark?.sourceContext(cursor) ?? this.context),
      this.context.log,
    )
  }

  /** The checkpoint's `tieCheck`, unless a deploy has changed the job's `cursor`. `checkResumed` deals with that case. */
  get #tieCheck(): Exclude<Position['tieCheck'], string> {
    const { tieCheck, cursorChecksum: saved } = this.start
    return typeof tieCheck === 'object' && saved === cursorChecksum(this.job) ? tieCheck : undefined
  }

  /**
   * A checkpoint that was saved while the source was slow may lie between two items with the same cursor, and resuming
   * after that cursor would lose the second. So the source was opened one item earlier, and that item is dropped here.
   * Resolves to false if the loop is to stop meanwhile.
   */
  async #checkForTie(): Promise<boolean> {
    const { start } = this
    if (start.tieCheck === 'impossible') this.runtime.notes.mayLackItems = true
    if (!this.#tieCheck) return true
    const wait = { isGivenUp: false }
    const answer = this.#source.peek()
    await this.#waitFor(answer, wait, () => this.#mustEnd())
    this.context.signal.throwIfAborted()
    // If the source has thrown, the first slice meets that error.
    const step = wait.isGivenUp ? undefined : await answer
    if (!step) return !wait.isGivenUp
    this.#isKnownToResume = isSameCursor(this.#bookmark?.cursorsOf(step, start.done - 1)[0], start.cursor)
    if (this.#isKnownToResume) {
      this.#source.take(step)
    } else {
      // The items have changed, so the first is not the checkpoint's last item. Open the source at the saved cursor.
      await this.#source.close()
      this.#source = this.#open(start.cursor)
    }
    return true
  }

  async #drive(): Promise<boolean> {
    const { runtime, context, start } = this
    const work = this.#work
    for (let until = 0; ; ) {
      const forcedAt = this.#bookmark
        ? nextForcedCheckpoint(start.done, this.#started, runtime.assignment.threwAt)
        : Infinity
      const hasMore = await this.#slice(until, forcedAt)
      if (!hasMore || work.pool.hasFailed) await work.pool.shrinkTo(0)
      // An abort closes the source, which may then seem to have come to its end.
      context.signal.throwIfAborted()
      if (!hasMore) {
        await work.finish()
        return true
      }

      await runtime.caughtUp()
      until = await timeShare()
      context.signal.throwIfAborted()
      if (this.#started >= forcedAt) this.#checkpointAt = 0
      const stop = runtime.supervisor.shouldStop(this.#started)
      // A checkpoint waits for the batch to fill, unless the source is too slow to fill it.
      const isInBatch = work.batches?.isGathering && !this.#source.isWaiting
      const isDue = !isInBatch && (stop || Date.now() >= this.#checkpointAt)
      if (isDue && (await this.#checkpoint()) !== 'not yet' && stop) return false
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
      if (!this.#source.isAsked || this.context.signal.aborted) throw error
      // The source threw, not an item, so the earlier items are complete and a checkpoint saves doing them again.
      if (this.#started > this.start.done) await this.#checkpoint()
      throw isConnectionError(error) ? this.#work.failures.forOutage(error) : error
    }
    return wait.isGivenUp || slice
  }

  /** The hot path. It is kept small, because each `await` saves and restores all of a function's variables. */
  async #doItems(wait: { isGivenUp: boolean }, until: number, forcedAt: number): Promise<boolean> {
    const work = this.#work
    for (let clock = 0, unclocked = 0; ; ) {
      const answer = this.#source.ask()
      const step = isThenable(answer) ? await answer : answer
      // The loop has gone on without this slice, and leaves the item to the next one.
      if (wait.isGivenUp) return true
      this.#source.take(step)
      if (this.#isFirst) this.#bookmark?.checkFirst(step, this.#isKnownToResume)
      this.#isFirst = false
      if (step.done) return false
      if (!work.admit(step.value, this.#started)) return true
      this.#started++

      if (work.isOneByOne) {
        try {
          const outcome = work.forEach(step.value, this.context)
          if (isThenable(outcome)) await outcome
          work.lastCallThrew = false
        } catch (error) {
          await work.onError(step.value, this.#started - 1, error)
        }
        const skipping = work.onItemOver(this.#started - 1)
        if (skipping) await skipping
      } else {
        const room = work.start(step.value, this.#started - 1)
        if (room) await room
      }

      this.#bookmark?.copyState()
      if (this.#started >= forcedAt || this.runtime.supervisor.shouldStop(this.#started)) return true
      if (--unclocked > 0) continue
      const now = performance.now()
      if (now >= until) return true
      unclocked = now - clock < QUICK_MS ? QUICK_ITEMS : 1
      clock = now
    }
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
    return (
      this.runtime.supervisor.shouldStop(this.#started) ||
      this.context.signal.aborted ||
      this.#work.pool.hasFailed
    )
  }

  #canCheckpointNow(): boolean {
    const hasUnsavedItems = this.#started > Math.max(this.#saved, 0)
    return Date.now() >= this.#checkpointAt && hasUnsavedItems && this.#bookmark?.canRewindSource === true
  }

  /**
   * Saves a checkpoint if it can. One between two items with the same cursor would lose the second on
   * resuming, so the next item is looked at first. It resolves to `'not yet'` if a few more items will make one possible.
   */
  async #checkpoint(): Promise<'not yet' | undefined> {
    const { runtime } = this
    const { failures } = this.#work
    const bookmark = this.#bookmark
    // With no item under way, the cursor, the state and the output all stand at the same item.
    await this.#work.drain()
    if (failures.held.length > 0) {
      if (!this.#source.isWaiting) return 'not yet'
      await failures.saveWorkSoFar()
    } else if (bookmark && this.#started > this.#saved) {
      const position = bookmark.position(this.#started, this.#source.isAsked)
      if (!position) return
      // A source that writes may do so for its next item, so the files are closed before it is asked.
      const prepared = bookmark.sourceUses.output && (await runtime.prepareCheckpoint())
      const step = isVanishing(this.job) ? undefined : await this.#peek(bookmark)
      position.next = step && bookmark.cursorsOf(step, this.#started)
      if (position.next?.some((cursor) => bookmark.repeats(cursor))) return 'not yet'
      if (!step && bookmark.cursorRepeats) return
      if (!step) position.tieCheck = bookmark.tieCheck
      const save = prepared || (await runtime.prepareCheckpoint())
      if (!prepared && bookmark.sourceUses.output) return
      await save(position)
      this.#saved = this.#started
    }
    this.#checkpointAt = Date.now() + this.job.checkpointEvery
  }

  async #checkpointBefore(entry: Entry): Promise<void> {
    const isNew = this.job.concurrency === 1 && entry.index > this.#saved
    const position = isNew && this.#bookmark?.positionBefore(entry)
    if (!position) return
    await (await this.runtime.prepareCheckpoint())(position)
    this.#saved = entry.index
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
