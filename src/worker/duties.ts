import { randomUUID } from 'node:crypto'
import { repeat } from '../base/timing.js'
import type { Script } from '../redis/scripts.js'
import { NO_STORAGE_QUEUE } from '../runs/queueing/queues.js'
import type { RunProcessor } from './run-processor.js'
import type { WorkerServices } from './services.js'
import type { StorageWatch } from './storage-watch.js'

const TRY_LOCK: Script = {
  name: 'waiterTryLock',
  lua: `return redis.call('SET', KEYS[1], 1, 'NX', 'PX', ARGV[1]) and 1`,
}

/** How many healthy runs a worker checks in a second. Each costs Redis about twenty commands. */
const SWEPT_PER_SECOND = 10

/** What a worker does by the clock: it announces itself, checks open runs, collects runs from abandoned queues, and sweeps. */
export class Duties {
  readonly #id = randomUUID()
  readonly #stops: (() => void)[] = []
  /** When each queue next has an open run to check, as of the last announcement. */
  readonly #dueAt = new Map<string, number>()

  constructor(
    private readonly services: WorkerServices,
    private readonly processor: RunProcessor,
    private readonly storageWatch: StorageWatch,
  ) {}

  /** Resolves after the first announcement. */
  start(queues: string[], maintenanceQueues: string[]): Promise<unknown> {
    const { runs, redis, cleanup, checker, relocator, settings } = this.services
    const { held } = this.processor
    const jobs = [...settings.jobs.values()]
      .map((job) => job['~internal'])
      .filter(({ queue }) => queues.includes(queue))
    const first = [
      this.#keepAnnouncing(4000, async () =>
        (await this.storageWatch.check())
          ? queues
          : [NO_STORAGE_QUEUE, ...queues.filter((name) => !this.storageWatch.queues.includes(name))],
      ),
      this.#keepAnnouncing(10_000, async () => maintenanceQueues),
    ]
    const tickMs = Math.min(settings.recoverAfter / 3, 1000)
    this.#every(tickMs, 'Runs could not be checked', () => {
      // An idle worker asks nothing until it knows of something to check.
      const due = queues.filter((name) => held.size > 0 || (this.#dueAt.get(name) ?? 0) <= Date.now())
      const sweepCount = Math.ceil((SWEPT_PER_SECOND * tickMs) / 1000 / due.length)
      return Promise.all(due.map((name) => checker.checkDue(name, sweepCount, (id) => held.has(id))))
    })
    this.#every(Math.min(settings.recoverAfter / 2, 15_000), 'Abandoned queues could not be checked', () =>
      relocator.collect(queues, jobs),
    )
    this.#every(settings.sweepEvery, 'The storage could not be swept', async () => {
      // One process sweeps for all.
      const locked = await redis.run(TRY_LOCK, [runs.keys.sweepLock], [Math.ceil(settings.sweepEvery / 2)])
      if (!locked) return
      await runs.queues.removeGivenUp()
      await cleanup.sweep(() => this.processor.closing)
    })
    return Promise.all(first)
  }

  stop(): void {
    for (const stop of this.#stops) stop()
    if (this.services.redis.ready) this.withdraw().catch(() => {})
  }

  /** Says that this worker is gone, and has another worker look at its queues. */
  withdraw(): Promise<unknown> {
    return this.#announce([...this.#dueAt.keys()], 0)
  }

  #keepAnnouncing(longestPause: number, queues: () => Promise<string[]>): Promise<unknown> {
    const every = Math.min(this.services.settings.recoverAfter / 3, longestPause)
    return new Promise((resolve) => {
      this.#every(every, 'The worker could not announce itself', async () =>
        this.#announce(await queues(), Math.max(every * 2.5, 2000)).finally(() => resolve(null)),
      )
    })
  }

  #announce(queues: string[], ms: number): Promise<unknown> {
    const announce = async (name: string): Promise<void> => {
      if (ms > 0 && this.processor.closing) return
      if (!this.#dueAt.has(name)) this.#dueAt.set(name, 0)
      const dueIn = await this.services.runs.lines.announce(name, this.#id, Math.ceil(ms))
      this.#dueAt.set(name, Date.now() + (dueIn ?? Infinity))
    }
    return Promise.all(queues.map(announce))
  }

  #every(ms: number, failure: string, task: () => Promise<unknown>): void {
    const onError = (err: unknown): void => {
      // The connection logs a refusal by Redis, and does so only once.
      if ((err as Error)?.name !== 'ReplyError') this.services.log.error({ err }, failure)
    }
    this.#stops.push(repeat(task, ms, onError))
  }
}
