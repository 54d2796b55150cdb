import type { Writable } from 'node:stream'
import { DONE } from '../outputs/output.js'

type Method = (first?: unknown, second?: unknown) => unknown

interface WatchedCall<Context> {
  context: Context
  /** Says that the call is over. Returns whether it may have written. Writes through another call's `output` do not count. */
  end(): boolean
}

const hasNotWritten = (): boolean => false

/**
 * Stands between a job and its output's writer, so that it sees every write, whichever sheet or stream that goes through
 * and whenever the job took hold of those. Steps use it to drop writes, and the item loop to know what an item has written.
 */
export class OutputGuard {
  /** How many writes were accepted that belong to no call of `watch`. */
  writes = 0
  /** Decides whether a write goes through. `method` is the name of the writer's method. */
  allows: (method: string) => boolean = () => true
  #writer: object | undefined

  /** Returns what the job is to see in place of `writer`. */
  guard(writer: object): object {
    this.#writer = writer
    return this.#viewOf(writer, () => this.writes++)
  }

  /** Begins to watch one call of the job. The call is to get the `context` that this returns, whose `output` is its own. */
  watch<Context extends object>(context: Context): WatchedCall<Context> {
    if (!this.#writer) return { context, end: hasNotWritten }
    const sharedBefore = this.writes
    let [own, isOver] = [0, false]
    // The job may keep this view for later calls, whose writes are then added to `writes`.
    const output = this.#viewOf(this.#writer, () => (isOver ? this.writes++ : own++))
    const get = (target: Context, name: string): unknown =>
      name === 'output' ? output : target[name as keyof Context]
    const end = (): boolean => {
      isOver = true
      return own > 0 || this.writes > sharedBefore
    }
    return { context: new Proxy(context, { get }), end }
  }

  #viewOf(writer: object, onWrite: () => void): object {
    const guarded = (name: string, method: Method): Method => {
      if (name === 'sheet') return (sheet) => this.#viewOf(method(sheet) as object, onWrite)
      return (first, second) => {
        if (!this.allows(name)) return DONE
        const result = method(first, second)
        if (name === 'stream') return countingWrites(result as Writable, onWrite)
        onWrite()
        return result
      }
    }
    return Object.fromEntries(Object.entries(writer).map(([name, method]) => [name, guarded(name, method)]))
  }
}

function countingWrites(stream: Writable, onWrite: () => void): Writable {
  const write = stream.write.bind(stream) as (...args: unknown[]) => boolean
  stream.write = (...args: unknown[]) => {
    onWrite()
    return write(...args)
  }
  return stream
}
