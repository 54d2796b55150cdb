import { isLast, type Snapshot } from '../runs/record/snapshot.js'
import { Connection, type Contact, reportStates, type WatchRunOptions } from './connection.js'
import { addressOf, type RequestOptions } from './requests.js'

/** The place in line and the lack of a worker are not stored, so a poll may find them changed at the same version. */
export function isNewer({ version, position, notice }: Snapshot, known: Snapshot | undefined): boolean {
  if (!known || version !== known.version) return version > (known?.version ?? 0)
  return position !== known.position || notice !== known.notice
}

/** Calls `listener` after each message, answer and failed poll, with the newest snapshot so far. It goes on after the run has ended. */
export function followRun(
  url: string | URL,
  listener: (contact: Contact, latest: Snapshot | undefined) => void,
  options: RequestOptions,
): Connection<Snapshot> {
  const address = addressOf(url)
  let latest: Snapshot | undefined
  const isFinal = (): boolean => latest !== undefined && isLast(latest)
  function keep(snapshot: Snapshot): void {
    if (isNewer(snapshot, latest)) latest = snapshot
  }

  const connection = new Connection<Snapshot>(
    {
      pollUrl: address,
      address,
      isAnswer: ({ version }) => typeof version === 'number',
      isNews: (snapshot) => isNewer(snapshot, latest),
      onAnswer: keep,
      onSnapshot: keep,
      onContact: (contact) => listener(contact, latest),
      isIdle: isFinal,
      needsSocket: () => !isFinal(),
    },
    options,
  )
  connection.openSocket()
  return connection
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
  let told: Snapshot | undefined
  function onContact(contact: Contact, latest: Snapshot | undefined): void {
    report(contact)
    if (!latest || latest === told) return
    told = latest
    if (isLast(latest)) stop()
    listener(latest)
  }
  const { stop } = followRun(url, onContact, options)
  const report = reportStates(options, stop)
  return stop
}
