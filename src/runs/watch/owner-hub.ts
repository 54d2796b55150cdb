import type { Connection } from '../../redis/connection.js'
import type { Subscriber } from '../../redis/subscriber.js'
import type { Runs } from '../runs.js'

export interface OwnerWatcher {
  /** Called with the id of an owner's run that is unfinished, has just ended or was just deleted. An id may come twice. */
  onRun(id: string): void
  /** Called when Redis cannot be reached, which means that the watcher may miss new runs. */
  interrupted(): void
}

/** Tells watchers in this process which runs an owner has. While an owner starts nothing, that costs no Redis command. */
export class OwnerHub {
  readonly #owners = new Map<string, { watchers: Set<OwnerWatcher>; isSubscribed: boolean }>()

  constructor(
    private readonly runs: Runs,
    private readonly redis: Connection,
    private readonly subscriber: Subscriber,
  ) {}

  /** Returns the function that stops the watcher. */
  add(owner: string, watcher: OwnerWatcher): () => void {
    const [channel] = this.runs.keys.owner(owner)
    const known = this.#owners.get(owner)
    const entry = known ?? { watchers: new Set(), isSubscribed: false }
    const { watchers } = entry
    watchers.add(watcher)
    if (entry.isSubscribed) void this.#announceCurrentRuns(owner, [watcher])
    if (!known) {
      this.#owners.set(owner, entry)
      this.subscriber.subscribe(channel, {
        // The current runs are read after Redis has confirmed the subscription, so that no run can start unnoticed.
        subscribed: () => {
          entry.isSubscribed = true
          void this.#announceCurrentRuns(owner, [...watchers])
        },
        message: (id) => watchers.forEach((one) => void one.onRun(id)),
        interrupted: () => watchers.forEach((one) => void one.interrupted()),
      })
    }
    return () => {
      if (!watchers.delete(watcher) || watchers.size > 0) return
      this.#owners.delete(owner)
      this.subscriber.unsubscribe(channel)
    }
  }

  async #announceCurrentRuns(owner: string, watchers: OwnerWatcher[]): Promise<void> {
    const ids = await this.redis.promptly(() => this.runs.owners.current(owner)).catch(() => null)
    for (const watcher of watchers) {
      if (!ids) watcher.interrupted()
      for (const id of ids ?? []) watcher.onRun(id)
    }
  }
}
