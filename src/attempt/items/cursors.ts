import { isDeepStrictEqual } from 'node:util'
import { crc32 } from 'node:zlib'
import type { EnumerableSettings } from '../../jobs/enumerable.js'
import { type Position, StartOver } from '../checkpoint.js'
import { Failure } from '../failure.js'

export const CURSOR_IGNORED =
  'The job began with the same items again after resuming. `enumerable` must yield only what follows `context.cursor`.'

export function isSameCursor(a: unknown, b: unknown): boolean {
  return a === b || (typeof a === 'object' && isDeepStrictEqual(a, b))
}

/** A cursor function without parameters, such as `() => 0`, is for items that vanish from the source once they are done. */
export function isVanishing(job: Partial<Pick<EnumerableSettings, 'cursor'>>): boolean {
  return job.cursor?.length === 0
}

/** A copy that the job cannot change by way of its item. Whatever is not plain JSON is left for `checkSavable` to refuse. */
export function copyOfCursor(cursor: unknown): unknown {
  if (typeof cursor !== 'object' || cursor === null) return cursor
  if (Array.isArray(cursor)) return cursor.map(copyOfCursor)
  if (Object.getPrototypeOf(cursor) !== Object.prototype) return cursor
  const copy: Record<string, unknown> = { ...cursor }
  for (const key in copy) copy[key] = copyOfCursor(copy[key])
  return copy
}

/** Changes if a deploy changes the job's `cursor`, and often if it only builds the same code again. */
export function cursorChecksum(job: EnumerableSettings): number {
  return crc32(String(job.cursor))
}

/**
 * Throws unless a resumed source has gone on from where the checkpoint left off. `next` has the cursor of
 * its first item, or is empty if it has none.
 */
export function checkResumed(job: EnumerableSettings, saved: Position, next: unknown[]): void {
  if (saved.done === 0 || isVanishing(job)) return
  // The run starts over only if both the code of `cursor` and the next item differ. A rebuild alone can change the
  // code's text, and rows added or deleted during a pause can change the next item.
  const isOtherCode = (saved.cursorChecksum ?? cursorChecksum(job)) !== cursorChecksum(job)
  if (isOtherCode && !isDeepStrictEqual(next, saved.next))
    throw new StartOver({ cause: 'job-changed', text: "The job's `cursor` has changed since the checkpoint" })
  // A source may repeat the last item on purpose, so that is refused only if the item would be written to a file twice.
  const done = job.output ? [saved.firstCursor, saved.cursor] : [saved.firstCursor]
  if (next.length > 0 && done.some((cursor) => isSameCursor(cursor, next[0])))
    throw new Failure('mistake', CURSOR_IGNORED)
}
