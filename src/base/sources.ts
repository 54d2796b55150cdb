import type { Readable } from 'node:stream'
import { handled } from './timing.js'

export type Source<T = unknown> = Iterable<T> | AsyncIterable<T>

/** A source that is being read, and that can be closed without waiting for its next item. */
export interface OpenSource<T = unknown> {
  iterator: Iterator<T> | AsyncIterator<T>
  /** `waiting` says that a call of `next` is under way. */
  close(waiting: boolean): Promise<void>
}

type Kinds = Partial<
  Pick<Readable, 'on' | 'destroy'> & Pick<ReadableStream, 'getReader'> & { close(): unknown }
>

export function isAsyncIterable(value: unknown): value is AsyncIterable<never> {
  return Symbol.asyncIterator in Object(value)
}

/**
 * A stream says that it has failed only once it has cleaned up, which pg-query-stream never manages
 * on a lost connection. Its reader would wait for ever.
 */
function watchForSilentFailure(stream: Readable): void {
  const stop = (): void => clearInterval(timer)
  const timer = setInterval(() => {
    if (stream.destroyed) stop()
    if (stream.errored) stream.emit('error', stream.errored)
  }, 1000).unref()
  // It may fail before it is first read, and that read will say so.
  stream.on('error', () => {})
  for (const event of ['end', 'close']) stream.on(event, stop)
}

/** An iterator's own `return` stands in line behind a `next` that is waiting, so each kind is closed by its own means first. */
export function openSource<T>(source: Source<T>): OpenSource<T> {
  const kind = source as Kinds
  if (typeof kind.getReader === 'function') {
    const reader = kind.getReader()
    const next = (): Promise<IteratorResult<T>> => reader.read() as Promise<IteratorResult<T>>
    return { iterator: { next }, close: () => reader.cancel() }
  }
  const isStream = typeof kind.destroy === 'function' && typeof kind.on === 'function'
  if (isStream) watchForSilentFailure(source as Readable)
  const iterator = isAsyncIterable(source as unknown)
    ? (source as AsyncIterable<T>)[Symbol.asyncIterator]()
    : (source as Iterable<T>)[Symbol.iterator]()
  return {
    iterator,
    async close(waiting) {
      if (isStream) {
        kind.destroy?.()
        // A query's stream may not end before what the job deferred has cancelled the query.
        if (waiting) return
        await iterator.return?.()
      } else {
        const returned = handled(Promise.resolve(iterator.return?.()))
        if (!waiting) await returned
        // Database cursors and readline have a `close`, which may object that `return` has done its work.
        await (async () => kind.close?.())().catch(() => {})
        await returned
      }
    },
  }
}

/** Whether it is a stream that has been read to its end, or is being read by someone else. */
export function hasLostBytes(source: unknown): boolean {
  const { readableDidRead, readableEnded, readableFlowing } = Object(source)
  return Boolean(readableDidRead && (readableEnded || readableFlowing))
}
