import { UnavailableError } from '../../base/errors.js'
import { repeat } from '../../base/timing.js'
import type { Connection } from '../../redis/connection.js'
import type { Subscriber } from '../../redis/subscriber.js'
import { isDelayed } from '../record/run.js'
import { hasEnded } from '../record/snapshot.js'
import type { Place } from '../record/to-snapshot.js'
import type { Runs } from '../runs.js'
import { Feed, type Watcher } from './feed.js'

const TICK_MS = 250
const PLACES_PER_CALL = 1000

/** Brings runs' changes to their watchers in this process. It subscribes only to the runs watched here. */
export class Hub {
  readonly #feeds = new Map<string, Feed>()
  #stopTicking: (() => void) | undefined
  #tickTook = 0
  #closed: Error | undefined

  constructor(
    private readonly runs: Runs,
    private readonly redis: Connection,
    private readonly subscriber: Subscriber,
  ) {}

  /** The watcher is told the current state, then each change. Returns the function that stops it. */
  add(id: string, watcher: Watcher): () => void {
    if (this.#closed) throw this.#closed
    const channel = this.runs.keys.run(id)
    const known = this.#feeds.get(id)
    const feed = known ?? new Feed(id, this.runs, this.redis)
    if (known?.run) {
      // Not at once, because the caller has yet to get the function that stops it.
      const { version } = known
      queueMicrotask(() => known.version === version && known.watchers.has(watcher) && watcher.update(known))
    }
    feed.watchers.add(watcher)
    if (!known) {
      this.#feeds.set(id, feed)
      this.subscriber.subscribe(channel, feed)
      // Places in line are not essential, so the longer a round of look-ups takes, the longer we wait for the next,
      // up to 2 seconds.
      this.#stopTicking ??= repeat(
        () => this.#tick(),
        () => Math.min(Math.max(TICK_MS, this.#tickTook * 100), 2000),
      )
    }
    return () => {
      if (!feed.watchers.delete(watcher) || feed.watchers.size > 0) return
      this.#feeds.delete(id)
      this.subscriber.unsubscribe(channel)
    }
  }

  close(): void {
    this.#closed = new UnavailableError('The waiter was closed.')
    this.#stopTicking?.()
    for (const feed of [...this.#feeds.values()]) feed.end(this.#closed)
  }

  /** Looks up what no message announces: places in line, whether any worker is alive, and whether the queue is paused. */
  async #tick(): Promise<void> {
    const began = Date.now()
    const queues = new Map<string, Feed[]>()
    for (const feed of this.#feeds.values()) {
      if (feed.readAt <= began) void feed.read()
      const { run } = feed
      if (!run || hasEnded(run.phase) || run.phase === 'paused') continue
      const others = queues.get(run.queue)
      if (others) others.push(feed)
      else queues.set(run.queue, [feed])
    }
    this.#tickTook = 0
    for (const [queue, all] of queues) await this.#updatePlaces(queue, all)
    this.#tickTook = Date.now() - began
  }

  async #updatePlaces(queue: string, all: Feed[]): Promise<void> {
    const { lines } = this.runs
    const queued = all.filter(({ run }) => run?.phase === 'queued')
    let holdUp: Place['holdUp'] = null
    for (let at = 0; at === 0 || at < queued.length; at += PLACES_PER_CALL) {
      const some = queued.slice(at, at + PLACES_PER_CALL)
      const answer = await this.redis.promptly(() =>
        lines.look(
          queue,
          some.map(({ id }) => id),
        ),
      )
      holdUp = answer.holdUp
      await Promise.all(some.map((feed, index) => this.#move(feed, answer.places[index] as Place)))
    }
    const others = all.filter(({ run, place }) => run?.phase !== 'queued' && place.holdUp !== holdUp)
    await Promise.all(others.map((feed) => this.#move(feed, { position: null, holdUp })))
  }

  async #move(feed: Feed, place: Place): Promise<void> {
    const { run, place: shown } = feed
    if (!run || hasEnded(run.phase)) return
    // With no position it has left the line, and the message that says where to is on its way.
    const inLine = run.phase === 'queued' && place.position !== null && !isDelayed(run, this.runs.clock())
    const position = inLine ? place.position : shown.position
    if (position === shown.position && place.holdUp === shown.holdUp) return
    const version = await this.redis.promptly(() => this.runs.records.bump(feed.id))
    if (version === feed.version + 1) feed.showAt(version, { position, holdUp: place.holdUp })
    else await feed.read()
  }
}
