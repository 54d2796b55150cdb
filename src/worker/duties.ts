import { randomUUID } from 'node:crypto'
import { repeat } from '../base/timing.js'
import type { Script } from '../redis/scripts.js'
import type { WorkerParts } from './parts.js'
import type { RunProcessor } from './run-processor.js'

const TRY_LOCK: Script = {
  name: 'waiterTryLock',
  lua: `return redis.call('SET', KEYS[1], 1, 'NX', 'PX', ARGV[1]) and 1`,
}

/** What a worker does by the clock: it says that it is there, checks on open runs, and sweeps. */
export class Duties {
  readonly #id = randomUUID()
  readonly #stops: (() => void)[] = []
  /** When each queue next has an open run to check on, as of the last beat. */
  readonly #dueAt = new Map<string, number>()

  constructor(
    private readonly parts: WorkerParts,
    private readonly processor: RunProcessor,
  ) {}

  /** Resolves after the first beat. */
  start(queues: string[], chores: string[]): Promise<unknown> {
    const { runs, redis, cleanup, checker, settings } = this.parts
    const { attempts } = this.processor
    const first = [this.#keepBeating(queues, 3000), this.#keepBeating(chores, 10_000)]
    this.#every(Math.min(settings.recoverAfter / 3, 1000), 'Runs could not be checked', () => {
      // An idle worker asks nothing until it knows of something to check.
      const due = queues.filter((name) => attempts.size > 0 || (this.#dueAt.get(name) ?? 0) <= Date.now())
      return Promise.all(due.map((name) => checker.checkDue(name, (id) => attempts.has(id))))
    })
    this.#every(settings.sweepEvery, 'The storage could not be swept', async () => {
      // One process sweeps for all.
      const locked = await redis.run(TRY_LOCK, [runs.keys.sweepLock], [Math.ceil(settings.sweepEvery / 2)])
      if (locked) await cleanup.sweep(() => this.processor.closing)
    })
    return Promise.all(first)
  }

  stop(): void {
    for (const stop of this.#stops) stop()
    if (this.parts.redis.ready) this.withdraw().catch(() => {})
  }

  /** Says that this worker is gone, and has another look at its queues. */
  withdraw(): Promise<unknown> {
    return this.#beat([...this.#dueAt.keys()], 0)
  }

  #keepBeating(queues: string[], longest: number): Promise<unknown> {
    const every = Math.min(this.parts.settings.recoverAfter / 3, longest)
    for (const name of queues) this.#dueAt.set(name, 0)
    return new Promise((resolve) => {
      this.#every(every, 'The worker could not announce itself', () =>
        this.#beat(queues, Math.max(every * 3, 2000)).finally(() => resolve(null)),
      )
    })
  }

  #beat(queues: string[], ms: number): Promise<unknown> {
    const beat = async (name: string): Promise<void> => {
      const dueIn = await this.parts.runs.lines.announce(name, this.#id, Math.ceil(ms))
      this.#dueAt.set(name, Date.now() + (dueIn ?? Infinity))
    }
    return Promise.all(queues.map(beat))
  }

  /** What Redis refuses, the connection logs, once. */
  #every(ms: number, failure: string, task: () => Promise<unknown>): void {
    const onError = (err: unknown): void => {
      if ((err as Error)?.name !== 'ReplyError') this.parts.log.error({ err }, failure)
    }
    this.#stops.push(repeat(task, ms, onError))
  }
}
