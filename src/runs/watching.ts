import { RunNotFoundError, UnavailableError } from '../base/errors.js'
import { repeat } from '../base/timing.js'
import type { Listener, Subscriber } from '../redis/subscriber.js'
import { parseMessage } from './records.js'
import { isDelayed, NO_PLACE, type Place, progressFields, type Run } from './run.js'
import type { Runs } from './runs.js'
import { hasEnded, type Snapshot } from './snapshot.js'

export interface Watcher {
  /** `json()` is the snapshot serialised, once for all watchers. */
  update(snapshot: Snapshot, json: () => string): void
  /** The run is gone, or the waiter is closing. Nothing follows. */
  end(error: Error): void
  /** Redis cannot be heard just now. */
  interrupted?(): void
}

const TICK_MS = 250
/** A run that has been silent this long is read again, in case a message was lost unnoticed. */
const REREAD_MS = 30_000
const PLACES_PER_CALL = 1000

/** One run that is being watched in this process. */
class Watched implements Listener {
  readonly watchers = new Set<Watcher>()
  run: Run | undefined
  place: Place = NO_PLACE
  snapshot: Snapshot | undefined
  /** When to read the record again. */
  readAt = Infinity
  #json: string | undefined
  #reading = false
  #readAgain = false

  constructor(
    readonly id: string,
    private readonly runs: Runs,
  ) {}

  readonly json = (): string => {
    this.#json ??= JSON.stringify(this.snapshot)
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
    const { run, snapshot } = this
    if (!news) {
      this.end(new RunNotFoundError())
    } else if (run && news.version <= run.version) {
      // Already seen in a read.
    } else if ('status' in news) {
      // A run that joins the line needs its place looked up.
      if (hasEnded(news.status) || (run && news.status !== 'queued')) this.show(news, this.place)
      else void this.read()
    } else if (run && snapshot && news.version === run.version + 1) {
      run.version = news.version
      run.progress = news.progress
      this.#tell({ ...snapshot, ...progressFields(run), version: run.version })
    } else {
      // After a gap, the record may have changed too.
      void this.read()
    }
  }

  show(run: Run, place: Place): void {
    if (this.run && run.version <= this.run.version) return
    this.run = run
    this.place = place
    this.#tell(this.runs.snapshotAt(run, place))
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
        const run = await this.runs.find(this.id)
        if (run) await this.#showRead(run)
        else this.end(new RunNotFoundError())
        this.readAt = Date.now() + REREAD_MS
      } catch (error) {
        this.readAt = 0
        if (error instanceof UnavailableError) this.interrupted()
        else this.end(error as Error)
      }
    }
    this.#reading = false
  }

  async #showRead(run: Run): Promise<void> {
    const known = this.run
    // A failover may take the record back to an earlier version, which watchers would drop for good.
    if (known && run.version < known.version && run.stamp !== '') {
      const again = await this.runs.records.raise(this.id, known.version)
      if (again) this.#readAgain = true
      return
    }
    this.show(run, await this.runs.placeOf(run))
  }

  #tell(snapshot: Snapshot): void {
    this.snapshot = snapshot
    this.#json = undefined
    for (const watcher of this.watchers) watcher.update(snapshot, this.json)
  }
}

/** Brings runs' changes to their watchers in this process. It subscribes only to the runs watched here. */
export class Watching {
  readonly #watched = new Map<string, Watched>()
  #stopTicking: (() => void) | undefined
  #tickTook = 0
  #closed: Error | undefined

  constructor(
    private readonly runs: Runs,
    private readonly subscriber: Subscriber,
  ) {}

  /** The watcher is told the current state, then each change. Returns the function that stops it. */
  add(id: string, watcher: Watcher): () => void {
    if (this.#closed) throw this.#closed
    const channel = this.runs.keys.run(id)
    const known = this.#watched.get(id)
    const watched = known ?? new Watched(id, this.runs)
    if (known?.snapshot) {
      // Not at once, because the caller has yet to get the function that stops it.
      const seen = known.snapshot
      queueMicrotask(
        () =>
          watched.snapshot === seen && watched.watchers.has(watcher) && watcher.update(seen, watched.json),
      )
    }
    watched.watchers.add(watcher)
    if (!known) {
      this.#watched.set(id, watched)
      this.subscriber.subscribe(channel, watched)
      // Places are only a comfort, so with many runs watched they are looked up less often.
      this.#stopTicking ??= repeat(
        () => this.#tick(),
        () => TICK_MS + Math.min(this.#tickTook * 20, 5000),
        () => {},
      )
    }
    return () => {
      if (!watched.watchers.delete(watcher) || watched.watchers.size > 0) return
      this.#watched.delete(id)
      this.subscriber.unsubscribe(channel)
    }
  }

  close(): void {
    this.#closed = new UnavailableError('The waiter was closed.')
    this.#stopTicking?.()
    for (const watched of [...this.#watched.values()]) watched.end(this.#closed)
  }

  /** Looks up what no message announces: places in line, and whether any worker is alive. */
  async #tick(): Promise<void> {
    const began = Date.now()
    const queues = new Map<string, Watched[]>()
    for (const watched of this.#watched.values()) {
      if (watched.readAt <= began) void watched.read()
      const { run } = watched
      if (!run || hasEnded(run.status) || run.status === 'paused') continue
      const others = queues.get(run.queue)
      if (others) others.push(watched)
      else queues.set(run.queue, [watched])
    }
    this.#tickTook = 0
    for (const [queue, all] of queues) await this.#updatePlaces(queue, all)
    this.#tickTook = Date.now() - began
  }

  async #updatePlaces(queue: string, all: Watched[]): Promise<void> {
    const { redis, lines } = this.runs
    const queued = all.filter(({ run }) => run?.status === 'queued')
    let hasWorker = true
    for (let at = 0; at === 0 || at < queued.length; at += PLACES_PER_CALL) {
      const some = queued.slice(at, at + PLACES_PER_CALL)
      const answer = await redis.promptly(() =>
        lines.places(
          queue,
          some.map(({ id }) => id),
        ),
      )
      hasWorker = answer.hasWorker
      await Promise.all(some.map((watched, index) => this.#move(watched, answer.places[index] as Place)))
    }
    const others = all.filter(({ run, place }) => run?.status !== 'queued' && place.hasWorker !== hasWorker)
    await Promise.all(others.map((watched) => this.#move(watched, { position: null, hasWorker })))
  }

  async #move(watched: Watched, place: Place): Promise<void> {
    const { run, snapshot } = watched
    if (!run || hasEnded(run.status)) return
    // Out of line but not yet heard to be running: that message is on its way.
    const moved =
      run.status === 'queued' &&
      place.position !== null &&
      !isDelayed(run) &&
      place.position !== snapshot?.position
    if (!moved && place.hasWorker === watched.place.hasWorker) return
    const version = await this.runs.redis.promptly(() => this.runs.records.bump(watched.id))
    if (version === run.version + 1 && watched.run === run) return watched.show({ ...run, version }, place)
    await watched.read()
  }
}
