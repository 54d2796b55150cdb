import { isLast, type Snapshot } from '../runs/record/snapshot.js'
import { Connection, type WatchRunOptions } from './connection.js'
import { addressOf } from './requests.js'

/** The place in line and the lack of a worker are not stored, so a poll may find them changed at the same version. */
export function isNewer({ version, position, notice }: Snapshot, known: Snapshot | undefined): boolean {
  if (!known || version !== known.version) return version > (known?.version ?? 0)
  return position !== known.position || notice !== known.notice
}

/**
 * Calls `listener` with the run's snapshot, and with each newer one until the run has ended. It uses a
 * WebSocket, and polls while there is none. `url` is the snapshot's. Returns the function that stops it.
 */
export function watchRun(
  url: string | URL,
  listener: (snapshot: Snapshot) => void,
  options: WatchRunOptions = {},
): () => void {
  const address = addressOf(url)
  let latest: Snapshot | undefined

  function receive(snapshot: Snapshot): void {
    if (!isNewer(snapshot, latest)) return
    latest = snapshot
    if (isLast(snapshot)) connection.stop()
    listener(snapshot)
  }

  const connection = new Connection<Snapshot>(
    {
      pollUrl: address,
      address,
      isAnswer: ({ version }) => typeof version === 'number',
      isNews: (snapshot) => isNewer(snapshot, latest),
      onAnswer: receive,
      onSnapshot: receive,
      isIdle: () => false,
    },
    options,
  )
  connection.connect()
  return connection.stop
}
