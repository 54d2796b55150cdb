import { findNonJson, type Json } from '../../base/json.js'
import type { ItemContext } from '../../jobs/enumerable.js'
import type { Position } from '../checkpoint.js'
import { Failure } from '../failure.js'
import { checkResumed, copyOfCursor, cursorChecksum, isSameCursor, isVanishing } from './cursors.js'
import type { Entry, ItemJob } from './entry.js'
import type { Step } from './lookahead.js'

/** Copying a larger `state` after every item would cost more than the items themselves. */
const SMALL_STATE = 4096

/**
 * Keeps the position that a checkpoint may save. Once the source has been asked for the next item, it may have
 * changed `state` or written to the output for that item, and would do so a second time on resuming.
 */
export class Bookmark {
  readonly sourceUses = { state: false, output: false }
  /** Whether two items in a row have had the same cursor. */
  cursorRepeats = false
  /** The cursor of the latest item, and of the one before it. */
  cursor: unknown
  cursorBefore: unknown
  #firstCursor: unknown
  /** The JSON of `state` from before the source was asked; `null` once it is clear that no copy can be kept. */
  #stateBefore: string | null | undefined

  constructor(
    private readonly job: ItemJob,
    private readonly context: ItemContext,
    private readonly start: Position,
    private readonly onFirstRepeat: () => void,
  ) {
    this.cursor = start.cursor
    this.#firstCursor = start.firstCursor
    // With concurrent items, any copy of `state` could include the changes of a half-done item, so none is kept.
    // A batch, too, changes `state` for items that were started before the copy.
    if (job.concurrency > 1 || job.forBatch) this.#stateBefore = null
  }

  /** A context for `enumerable`, which is to give the items after `cursor`. It notes whether the source uses `state` or `output`. */
  sourceContext(cursor: unknown): ItemContext {
    return new Proxy(this.context, {
      get: (target, key: keyof ItemContext) => {
        if (key === 'state' || key === 'output') this.sourceUses[key] = true
        return key === 'cursor' ? cursor : target[key]
      },
    })
  }

  /**
   * Whether a checkpoint can be saved while the source is fetching the next item. It cannot if the source uses
   * `output`, or uses `state` and no earlier copy of that is kept.
   */
  get canRewindSource(): boolean {
    return !this.sourceUses.output && (!this.sourceUses.state || typeof this.#stateBefore === 'string')
  }

  /** Checks the source's first answer. A cursor or a state that cannot be saved thus fails even the shortest run. */
  checkFirst(step: Step, isKnownToResume: boolean): void {
    const next = this.cursorsOf(step, this.start.done)
    for (const cursor of next) checkSavable({ cursor, state: this.context.state }, true)
    if (!isKnownToResume) checkResumed(this.job, this.start, next)
    this.#firstCursor ??= next[0]
  }

  /** Called for each item before the job's code sees it, because that code may change the item. */
  moveTo(item: unknown, index: number): void {
    const cursor = copyOfCursor(this.job.cursor?.(item, index))
    if (!this.cursorRepeats) this.repeats(cursor)
    this.cursorBefore = this.cursor
    this.cursor = cursor
  }

  /** Called for each item once it has been started, before the source is asked for the next. */
  copyState(): void {
    if (!this.sourceUses.state || this.#stateBefore === null) return
    const state = JSON.stringify(this.context.state)
    this.#stateBefore = state?.length <= SMALL_STATE ? state : null
  }

  /** The cursor of the step's item as a list of one, or an empty list at the source's end. */
  cursorsOf(step: Step, index: number): unknown[] {
    return step.done ? [] : [copyOfCursor(this.job.cursor?.(step.value, index))]
  }

  /** Whether the next item's cursor is the same as the last one's. */
  repeats(cursor: unknown): boolean {
    if (!isSameCursor(cursor, this.cursor) || isVanishing(this.job)) return false
    if (!this.cursorRepeats) this.onFirstRepeat()
    this.cursorRepeats = true
    return true
  }

  /** A copy of the current position, or `null` if the source has been asked for an item and cannot be rewound. */
  position(done: number, isSourceAsked: boolean): Position | null {
    if (isSourceAsked && !this.canRewindSource) return null
    const position = this.#positionAt(this.cursor, done)
    if (isSourceAsked && this.#stateBefore) position.state = JSON.parse(this.#stateBefore)
    return position
  }

  /** The position just before an item that has been started, or `null` if the source cannot be taken back there. */
  positionBefore({ index, cursor, cursorBefore }: Entry): Position | null {
    const isTie = !isVanishing(this.job) && isSameCursor(cursor, cursorBefore)
    return this.#isSourcePure && !isTie ? { ...this.#positionAt(cursorBefore, index), next: [cursor] } : null
  }

  /**
   * For a checkpoint that is saved before the next item is known. It tells a later execution where to open the source so
   * as not to lose a next item with the same cursor, or that such a check is impossible.
   */
  get tieCheck(): Position['tieCheck'] {
    if (isVanishing(this.job) || this.job.hasUniqueCursors || this.cursor === undefined) return undefined
    return this.#isSourcePure ? { from: this.cursorBefore as Json | undefined } : 'impossible'
  }

  get #isSourcePure(): boolean {
    return !this.sourceUses.state && !this.sourceUses.output
  }

  #positionAt(cursor: unknown, done: number): Position {
    const at = { cursor, firstCursor: this.#firstCursor, state: this.context.state }
    checkSavable(at, done > 0)
    return {
      ...JSON.parse(JSON.stringify(at)),
      done,
      total: this.start.total,
      cursorChecksum: cursorChecksum(this.job),
    }
  }
}

export function checkSavable(
  at: { cursor?: unknown; state: unknown; partitions?: unknown },
  needsCursor: boolean,
): void {
  const issue =
    needsCursor && at.cursor === undefined ? { field: 'cursor', message: 'it is undefined' } : findNonJson(at)
  if (issue)
    throw new Failure('mistake', `The checkpoint cannot be saved. \`${issue.field}\`: ${issue.message}.`)
}
