import { NO_PROGRESS } from '../../attempt/progress.js'
import { RunNotFoundError, UnavailableError } from '../../base/errors.js'
import type { Connection } from '../../redis/connection.js'
import type { Listener } from '../../redis/subscriber.js'
import { parseMessage } from '../record/records.js'
import type { Run } from '../record/run.js'
import { hasEnded, isLast, type Snapshot } from '../record/snapshot.js'
import { NO_PLACE, type Place } from '../record/to-snapshot.js'
import type { Runs } from '../runs.js'

/** A run's newest state. Each form is made only when asked for. */
export interface Latest {
  /** Whether nothing is left to watch. */
  readonly last: boolean
  snapshot(): Snapshot
  /** The snapshot serialised, once for all watchers. */
  json(): string
}

export interface Watcher {
  update(latest: Latest): void
  /** The run is gone, or the waiter is closing. Nothing follows. */
  end(error: Error): void
  /** Redis cannot be heard just now. */
  interrupted?(): void
}

/** A run that has been silent this long is read again, in case a message was lost unnoticed. */
const REREAD_MS = 30_000
/** The fields of a snapshot that a progress report brings, blanked. */
const WITHOUT_PROGRESS = Object.fromEntries(
  ['version', 'warnings', 'steps', ...Object.keys(NO_PROGRESS)].map((key) => [key, undefined]),
)

/** One run that is being watched in this process. */
export class Feed implements Listener, Latest {
  readonly watchers = new Set<Watcher>()
  /** As of the last change to its record; reports may have come since. */
  run: Run | undefined
  place: Place = NO_PLACE
  version = 0
  last = false
  /** When to read the record again. */
  readAt = Infinity
  /** The JSON of the latest report since `run`. */
  #report: string | undefined
  /** The snapshot's JSON, less its closing brace and what a report brings. */
  #head: string | undefined
  #json: string | undefined
  #reading = false
  #readAgain = false

  constructor(
    readonly id: string,
    private readonly runs: Runs,
    private readonly redis: Connection,
  ) {}

  snapshot(): Snapshot {
    const progress = this.#report ? JSON.parse(this.#report) : this.run?.progress
    return this.runs.snapshotAt({ ...(this.run as Run), progress, version: this.version }, this.place)
  }

  json(): string {
    if (this.#json) return this.#json
    if (!this.#report) {
      this.#json = JSON.stringify(this.snapshot())
    } else {
      // The busy path. A report's fields are the snapshot's, so its text is passed on unparsed.
      this.#head ??= JSON.stringify({ ...this.snapshot(), ...WITHOUT_PROGRESS }).slice(0, -1)
      const noWarnings = this.#report.includes('"warnings":') ? '' : '"warnings":[],'
      const noSteps = this.#report.includes('"steps":') ? '' : '"steps":null,'
      this.#json = `${this.#head},"version":${this.version},${noWarnings}${noSteps}${this.#report.slice(1)}`
    }
    return this.#json
  }

  subscribed(): void {
    void this.read()
  }

  interrupted(): void {
    for (const watcher of this.watchers) watcher.interrupted?.()
  }

  message(text: string): void {
    const news = parseMessage(text)
    if (!news) {
      this.end(new RunNotFoundError())
    } else if (news.version <= this.version) {
      // Already seen in a read.
    } else if ('phase' in news) {
      // A run that joins the line needs its place looked up.
      if (hasEnded(news.phase) || (this.run && news.phase !== 'queued')) this.show(news, this.place)
      else void this.read()
    } else if (this.run && news.version === this.version + 1) {
      this.version = news.version
      this.#report = news.report
      this.readAt = Date.now() + REREAD_MS
      this.#tell()
    } else {
      // After a gap, the record may have changed too.
      void this.read()
    }
  }

  show(run: Run, place: Place): void {
    if (run.version <= this.version) return
    this.run = run
    this.#report = undefined
    this.showAt(run.version, place)
  }

  /** The same run and progress, in another place. */
  showAt(version: number, place: Place): void {
    this.version = version
    this.place = place
    this.#head = undefined
    this.last = hasEnded((this.run as Run).phase) && isLast(this.snapshot())
    this.#tell()
  }

  end(error: Error): void {
    for (const watcher of [...this.watchers]) watcher.end(error)
  }

  async read(): Promise<void> {
    this.#readAgain = true
    if (this.#reading) return
    this.#reading = true
    while (this.#readAgain && this.watchers.size > 0) {
      this.#readAgain = false
      try {
        await this.#readOnce()
        this.readAt = Date.now() + REREAD_MS
      } catch (error) {
        this.readAt = 0
        if (error instanceof UnavailableError) this.interrupted()
        else this.end(error as Error)
      }
    }
    this.#reading = false
  }

  async #readOnce(): Promise<void> {
    const { runs, version: seen } = this
    const run = await runs.find(this.id)
    if (!run) throw new RunNotFoundError()
    // A failover may take the record back to an earlier version, which watchers would drop for good.
    const raised = run.version < seen && (await this.redis.promptly(() => runs.records.raise(this.id, seen)))
    if (raised) this.#readAgain = true
    else this.show(run, await runs.placeOf(run))
  }

  #tell(): void {
    this.#json = undefined
    for (const watcher of this.watchers) watcher.update(this)
    // The JSON is dropped at once. If it were kept until the next report, V8 would move it to the old generation,
    // which costs more to collect.
    this.#json = undefined
  }
}
