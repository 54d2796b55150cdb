import { RunNotFoundError } from '../../base/errors.js'
import { isRunId } from '../record/ids.js'
import { hasEnded, type Snapshot } from '../record/snapshot.js'
import type { Watcher } from './feed.js'
import type { Hub } from './hub.js'

export interface WatchOptions {
  /** Stops the watching, which then throws the signal's reason. */
  signal?: AbortSignal
}

/** A reader that falls this far behind skips the oldest snapshots. */
const BACKLOG = 16

function listen(hub: Hub, id: string, signal: AbortSignal | undefined, watcher: Watcher): () => void {
  signal?.throwIfAborted()
  if (!isRunId(id)) throw new RunNotFoundError()
  const stop = hub.add(id, watcher)
  const abort = (): void => watcher.end(signal?.reason)
  signal?.addEventListener('abort', abort)
  return () => {
    stop()
    signal?.removeEventListener('abort', abort)
  }
}

/** The run's current snapshot and those that follow, up to the one that ends it. */
export async function* snapshotsOf(
  hub: Hub,
  id: string,
  { signal }: WatchOptions = {},
): AsyncGenerator<Snapshot> {
  const backlog: Snapshot[] = []
  let failure: { error: unknown } | undefined
  let wake: (() => void) | undefined
  const stop = listen(hub, id, signal, {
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

export function lastSnapshotOf(hub: Hub, id: string, { signal }: WatchOptions = {}): Promise<Snapshot> {
  return new Promise((resolve, reject) => {
    const stop = listen(hub, id, signal, {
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
