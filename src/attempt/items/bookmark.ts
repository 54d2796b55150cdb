import { isDeepStrictEqual } from 'node:util'
import { findNonJson } from '../../base/json.js'
import type { EnumerableSettings, ItemContext } from '../../jobs/enumerable.js'
import type { Position } from '../checkpoint.js'
import { Failure } from '../failure.js'

export const CURSOR_IGNORED =
  'The job began with the same items again after resuming. `enumerable` must yield only what follows `context.cursor`.'

/** Copying a larger `state` for every item would cost more than the items. */
const SMALL_STATE = 4096

/**
 * Knows the position that a checkpoint may save. While the source is looking for the next item, it may
 * already have changed `state` or written to the output for that item, and would do so again on resuming.
 */
export class Bookmark {
  /** The context for `enumerable`, which shows what the source takes from it. */
  readonly sourceContext: ItemContext
  readonly #taken = { state: false, output: false }
  #cursor: unknown
  #firstCursor: unknown
  /** The JSON of `state` before the source was asked, if it has `state` and that could be copied. */
  #stateBefore: string | undefined
  #copies: boolean
  /** The one item that was saved may have come again. */
  #mayRepeat = false

  constructor(
    private readonly job: EnumerableSettings,
    private readonly context: ItemContext,
    private readonly start: Position,
  ) {
    this.#cursor = start.cursor
    this.#firstCursor = start.firstCursor
    // Items under way beside the source change `state` too, so no copy would stand between two of them.
    this.#copies = job.concurrency === 1
    this.sourceContext = new Proxy(context, {
      get: (target, key: keyof ItemContext) => {
        if (key === 'state' || key === 'output') this.#taken[key] = true
        return target[key]
      },
    })
  }

  /** Whether `position` holds while the source is being waited for. */
  get canRewindSource(): boolean {
    return !this.#taken.output && (!this.#taken.state || this.#stateBefore !== undefined)
  }

  /** Called for the item that was started last, before the source is asked again. */
  moveTo(item: unknown, index: number): void {
    this.#cursor = this.job.cursor?.(item, index)
    // A cursor that changes at the next item shows that it did.
    if (index === 2 && this.#mayRepeat && !isDeepStrictEqual(this.#cursor, this.#firstCursor))
      throw new Failure('mistake', CURSOR_IGNORED)
    if (!this.#taken.state || !this.#copies) return
    this.#stateBefore = JSON.stringify(this.context.state)
    if (this.#stateBefore?.length <= SMALL_STATE) return
    this.#copies = false
    this.#stateBefore = undefined
  }

  /** A cursor or state that cannot be saved should fail the shortest trial run, not the first long one. */
  checkFirst(item: unknown): void {
    const cursor = this.job.cursor?.(item, this.start.done)
    const { firstCursor, cursor: saved } = this.start
    checkSavable({ cursor, state: this.context.state }, true)
    this.#firstCursor = firstCursor ?? cursor
    // A cursor that never changes is fine for items that vanish as they are done.
    if (!isDeepStrictEqual(cursor, firstCursor)) return
    if (!isDeepStrictEqual(cursor, saved)) throw new Failure('mistake', CURSOR_IGNORED)
    this.#mayRepeat = this.start.done === 1
  }

  position(done: number, waiting: boolean): Position | null {
    if (waiting && !this.canRewindSource) return null
    const at = {
      cursor: this.#cursor,
      firstCursor: this.#firstCursor,
      state: this.context.state,
      done,
      total: this.start.total,
    }
    checkSavable(at, done > 0)
    if (waiting && this.#stateBefore !== undefined) at.state = JSON.parse(this.#stateBefore)
    return at as Position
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
