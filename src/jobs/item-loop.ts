import { setImmediate as yieldToEventLoop } from 'node:timers/promises'
import { findNonJson } from '../base/json.js'
import { Failure } from './failure.js'
import type { JobContext, Position, Runtime } from './job.js'

export type Items = Iterable<unknown> | AsyncIterable<unknown>
export type ItemContext = JobContext<unknown, unknown> & { state: unknown; cursor: unknown }

export interface LoopOptions {
  forEach(item: unknown, context: ItemContext): unknown
  cursor: ((item: unknown, index: number) => unknown) | undefined
  concurrency: number
  onItemError: 'fail' | 'skip'
  checkpointEvery: number
}

/** The longest that the loop keeps the event loop to itself. */
const SLICE_MS = 10

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function'
}

/** The items under way when `concurrency` is above 1. */
class Pool {
  size = 0
  #failure: { error: unknown } | undefined
  #wake: (() => void) | undefined

  add(item: Promise<void>): void {
    this.size++
    item
      .catch((error: unknown) => {
        this.#failure ??= { error }
      })
      .then(() => {
        this.size--
        this.#wake?.()
      })
  }

  /** Waits until at most `size` items are under way. After a failure it waits for all, then throws. */
  async shrinkTo(size: number): Promise<void> {
    while (this.size > (this.#failure ? 0 : size)) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve
      })
    }
    if (this.#failure) throw this.#failure.error
  }
}

/** Does the items. Resolves to true at their end, or to false if it checkpointed and stopped as asked. */
export async function loopOver(
  items: Items,
  start: Position,
  options: LoopOptions,
  context: ItemContext,
  runtime: Runtime,
): Promise<boolean> {
  const { forEach, cursor, concurrency, checkpointEvery } = options
  const isAsync = Symbol.asyncIterator in Object(items)
  const iterator = isAsync
    ? (items as AsyncIterable<unknown>)[Symbol.asyncIterator]()
    : (items as Iterable<unknown>)[Symbol.iterator]()
  const pool = new Pool()
  let started = start.done
  let done = start.done
  let item: unknown
  let exhausted = false
  let yieldAt = Date.now() + SLICE_MS
  let checkpointAt = cursor ? Date.now() + checkpointEvery : Infinity

  function position(): Position {
    const at = { cursor: cursor?.(item, started - 1), state: context.state, done, total: start.total }
    const issue = at.cursor === undefined ? { field: 'cursor', message: 'it is undefined' } : findNonJson(at)
    if (issue)
      throw new Failure('mistake', `The checkpoint cannot be saved. \`${issue.field}\`: ${issue.message}.`)
    return at as Position
  }

  async function onItemError(failed: unknown, index: number, error: unknown): Promise<void> {
    if (options.onItemError === 'fail' || context.signal.aborted) throw error
    // A whole item could hold more than the user may see.
    const label = cursor
      ? cursor(failed, index)
      : typeof failed === 'object'
        ? (failed as { id?: unknown })?.id
        : failed
    await runtime.skip(index + 1, label, error)
  }

  async function doBesideOthers(one: unknown, index: number): Promise<void> {
    try {
      await forEach(one, context)
    } catch (error) {
      await onItemError(one, index, error)
    }
    runtime.count(++done)
  }

  try {
    for (;;) {
      const step = (isAsync ? await iterator.next() : iterator.next()) as IteratorResult<unknown>
      if (step.done) break
      item = step.value
      // A cursor or state that cannot be saved should fail the shortest trial run, not the first long one.
      if (started++ === start.done && cursor) position()

      if (concurrency > 1) {
        pool.add(doBesideOthers(item, started - 1))
        await pool.shrinkTo(concurrency - 1)
      } else {
        try {
          const outcome = forEach(item, context)
          if (isThenable(outcome)) await outcome
        } catch (error) {
          await onItemError(item, started - 1, error)
        }
        runtime.count(++done)
      }

      const now = Date.now()
      // The second test is for a clock that was set back.
      if (now >= yieldAt || now < yieldAt - SLICE_MS) {
        await runtime.caughtUp()
        await yieldToEventLoop()
        yieldAt = Date.now() + SLICE_MS
      }
      const stop = runtime.shouldStop(started)
      if (stop) context.signal.throwIfAborted()
      if (cursor && (stop || now >= checkpointAt)) {
        // With no item under way, the cursor, the state and the output all stand at the same item.
        await pool.shrinkTo(0)
        await runtime.checkpoint(position())
        if (stop) return false
        checkpointAt = Date.now() + checkpointEvery
      }
    }
    exhausted = true
    await pool.shrinkTo(0)
    return true
  } finally {
    if (!exhausted) {
      // Whatever ended the loop matters more than a failure to wind it up.
      await pool.shrinkTo(0).catch(() => {})
      await (async () => iterator.return?.())().catch((err: unknown) =>
        context.log.warn({ err }, 'The items could not be closed'),
      )
    }
  }
}
