import { RunNotFoundError } from '../base/errors.js'
import { isRunId } from './run.js'
import { hasEnded, type Snapshot } from './snapshot.js'
import type { Watcher } from './watched.js'
import type { Watching } from './watching.js'

export interface WatchOptions {
  /** Stops the watching, which then throws the signal's reason. */
  signal?: AbortSignal
}

/** A reader that falls this far behind skips the oldest snapshots. */
const BACKLOG = 16

function listen(
  watching: Watching,
  id: string,
  signal: AbortSignal | undefined,
  watcher: Watcher,
): () => void {
  signal?.throwIfAborted()
  if (!isRunId(id)) throw new RunNotFoundError()
  const stop = watching.add(id, watcher)
  const abort = (): void => watcher.end(signal?.reason)
  signal?.addEventListener('abort', abort)
  return () => {
    stop()
    signal?.removeEventListener('abort', abort)
  }
}

/** The run's current snapshot and those that follow, up to the one that ends it. */
export async function* snapshotsOf(
  watching: Watching,
  id: string,
  { signal }: WatchOptions = {},
): AsyncGenerator<Snapshot> {
  const backlog: Snapshot[] = []
  let failure: { error: unknown } | undefined
  let wake: (() => void) | undefined
  const stop = listen(watching, id, signal, {
    update(latest) {
      const snapshot = latest.snapshot()
      if (backlog.push(snapshot) > BACKLOG) backlog.shift()
      if (hasEnded(snapshot.status)) stop()
      wake?.()
    },
    end(error) {
      failure = { error }
      stop()
      wake?.()
    },
  })
  try {
    for (;;) {
      signal?.throwIfAborted()
      const snapshot = backlog.shift()
      if (snapshot) {
        yield snapshot
        if (hasEnded(snapshot.status)) return
      } else if (failure) {
        throw failure.error
      } else {
        await new Promise<void>((resolve) => {
          wake = resolve
        })
      }
    }
  } finally {
    stop()
  }
}

export function lastSnapshotOf(
  watching: Watching,
  id: string,
  { signal }: WatchOptions = {},
): Promise<Snapshot> {
  return new Promise((resolve, reject) => {
    const stop = listen(watching, id, signal, {
      update(latest) {
        const snapshot = latest.snapshot()
        if (!hasEnded(snapshot.status)) return
        stop()
        resolve(snapshot)
      },
      end(error) {
        stop()
        reject(error)
      },
    })
  })
}
