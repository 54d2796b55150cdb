import { isLast, type Snapshot } from '../runs/record/snapshot.js'
import type { Catalogue } from '../texts/translate.js'
import { Connection, type WatchRunOptions } from './connection.js'
import { addressOf } from './requests.js'
import { isNewer } from './watch-run.js'

/** The answer of `GET /tray`. */
export interface TrayAnswer {
  runs: Snapshot[]
  locale: string
  texts: Partial<Catalogue>
  /** The path of the style sheet. */
  style: string
}

/** As `watchRuns`, but the listener also gets what a tray needs to show the runs. */
export function watchTray(
  mountUrl: string | URL,
  listener: (tray: TrayAnswer) => void,
  options: WatchRunOptions,
): () => void {
  const address = addressOf(mountUrl).replace(/\/$/, '')
  let tray: TrayAnswer | undefined
  const known = (id: string): Snapshot | undefined => tray?.runs.find((run) => run.id === id)
  const isNews = ({ runs }: TrayAnswer): boolean =>
    runs.length !== tray?.runs.length || runs.some((run) => isNewer(run, known(run.id)))

  function show(next: TrayAnswer, runs: Snapshot[]): void {
    tray = { ...next, runs: runs.toSorted((a, b) => b.createdAt.localeCompare(a.createdAt)) }
    listener(tray)
  }

  const connection = new Connection<TrayAnswer>(
    {
      pollUrl: `${address}/tray`,
      address,
      isAnswer: ({ runs }) => Array.isArray(runs),
      isNews,
      onAnswer(answer) {
        // The socket waits for the first answer, so that a visitor who is not signed in opens none.
        if (!tray) connection.connect()
        const newest = (run: Snapshot): Snapshot =>
          isNewer(run, known(run.id)) ? run : (known(run.id) as Snapshot)
        if (isNews(answer)) show(answer, answer.runs.map(newest))
      },
      onSnapshot(run) {
        if (tray && isNewer(run, known(run.id)))
          show(tray, [run, ...tray.runs.filter(({ id }) => id !== run.id)])
      },
      isIdle: () => tray?.runs.every(isLast) ?? false,
    },
    options,
  )
  void connection.poll()
  return connection.stop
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
  return watchTray(mountUrl, ({ runs }) => listener(runs), options)
}
