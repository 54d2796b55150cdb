import { isLast, type Snapshot } from '../runs/record/snapshot.js'
import type { Catalogue } from '../texts/translate.js'
import { Connection, type Contact, reportStates, type WatchRunOptions } from './connection.js'
import { addressOf, type RequestOptions } from './requests.js'
import { isNewer } from './watch-run.js'

/** The answer of `GET /tray`. */
export interface TrayAnswer {
  runs: Snapshot[]
  locale: string
  texts: Partial<Catalogue>
  /** By run, the actions that `authorize` refuses this user. */
  denied?: Record<string, string[]>
  /** The path of the style sheet. */
  style: string
}

/** Calls `listener` after each message, answer and failed poll. It gets the same object for as long as nothing has changed. */
export function followTray(
  mountUrl: string | URL,
  listener: (contact: Contact, tray: TrayAnswer | undefined) => void,
  options: RequestOptions,
): Connection<TrayAnswer> {
  const address = addressOf(mountUrl).replace(/\/$/, '')
  let tray: TrayAnswer | undefined
  /**
   * The socket's snapshots of runs that no answer has listed. The socket belongs to whoever was signed in when it
   * opened, so such a run is shown only once a poll has found it to be the present user's.
   */
  const unlisted = new Map<string, Snapshot>()
  const known = (id: string): Snapshot | undefined => tray?.runs.find((run) => run.id === id)
  const newerOf = (run: Snapshot, other: Snapshot | undefined): Snapshot =>
    other && !isNewer(run, other) ? other : run
  const isNews = ({ runs }: TrayAnswer): boolean =>
    runs.length !== tray?.runs.length || runs.some((run) => isNewer(run, known(run.id)))

  function show(next: TrayAnswer, runs: Snapshot[]): void {
    tray = { ...next, runs: runs.toSorted((a, b) => b.createdAt.localeCompare(a.createdAt)) }
  }

  const connection = new Connection<TrayAnswer>(
    {
      pollUrl: `${address}/tray`,
      address,
      isAnswer: ({ runs }) => Array.isArray(runs),
      isNews,
      onAnswer(answer) {
        const runs = answer.runs.map((run) => newerOf(run, known(run.id) ?? unlisted.get(run.id)))
        if (isNews(answer)) show(answer, runs)
        // A run that is still not listed means that the socket is another user's.
        if ([...unlisted.keys()].some((id) => !known(id))) connection.closeSocket()
        unlisted.clear()
      },
      onSnapshot(run) {
        if (known(run.id)) {
          if (tray && isNewer(run, known(run.id)))
            show(tray, [run, ...tray.runs.filter(({ id }) => id !== run.id)])
          return
        }
        if (!unlisted.has(run.id)) void connection.poll()
        unlisted.set(run.id, run)
      },
      onContact: (contact) => listener(contact, tray),
      isIdle: () => unlisted.size === 0 && (tray?.runs.every(isLast) ?? false),
      needsSocket: () => true,
    },
    options,
  )
  // The socket waits for the first answer, so that a visitor who is not signed in opens none.
  void connection.poll()
  return connection
}

/**
 * Calls `listener` with the user's unfinished and just-ended runs, newest first, and again whenever one of them changes or
 * another begins. `mountUrl` is where the waiter is mounted, such as `'/waiter'`. Returns the function that stops it.
 */
export function watchRuns(
  mountUrl: string | URL,
  listener: (runs: Snapshot[]) => void,
  options: WatchRunOptions = {},
): () => void {
  let told: TrayAnswer | undefined
  function onContact(contact: Contact, tray: TrayAnswer | undefined): void {
    report(contact)
    if (!tray || tray === told) return
    told = tray
    listener(tray.runs)
  }
  const { stop } = followTray(mountUrl, onContact, options)
  const report = reportStates(options, stop)
  return stop
}
