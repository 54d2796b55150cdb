import { UnavailableError } from '../base/errors.js'
import { repeat } from '../base/timing.js'
import type { Subscriber } from '../redis/subscriber.js'
import { isDelayed, type Place } from './run.js'
import type { Runs } from './runs.js'
import { hasEnded } from './snapshot.js'
import { Watched, type Watcher } from './watched.js'

const TICK_MS = 250
const PLACES_PER_CALL = 1000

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
    if (known?.run) {
      // Not at once, because the caller has yet to get the function that stops it.
      const { version } = known
      queueMicrotask(() => known.version === version && known.watchers.has(watcher) && watcher.update(known))
    }
    watched.watchers.add(watcher)
    if (!known) {
      this.#watched.set(id, watched)
      this.subscriber.subscribe(channel, watched)
      // Places are only a comfort, so with many runs watched they are looked up less often.
      this.#stopTicking ??= repeat(
        () => this.#tick(),
        () => Math.min(Math.max(TICK_MS, this.#tickTook * 100), 2000),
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
    const { run, place: shown } = watched
    if (!run || hasEnded(run.status)) return
    // With no position it has left the line, and the message that says where to is on its way.
    const inLine = run.status === 'queued' && place.position !== null && !isDelayed(run)
    const position = inLine ? place.position : shown.position
    if (position === shown.position && place.hasWorker === shown.hasWorker) return
    const version = await this.runs.redis.promptly(() => this.runs.records.bump(watched.id))
    if (version === watched.version + 1) watched.showAt(version, { position, hasWorker: place.hasWorker })
    else await watched.read()
  }
}
