import {
  type Job as BullJob,
  isNotConnectionError,
  UnrecoverableError,
  WaitingError,
  Worker,
  type WorkerOptions,
} from 'bullmq'
import { LONGEST_RELEASE_MS } from '../attempt/deferred.js'
import { settlesWithin } from '../base/timing.js'
import { callHook } from '../hooks/call-hook.js'
import { hasOnCancel } from '../hooks/on-cancel.js'
import { remedyFor } from '../redis/trial.js'
import {
  CLEANUP_QUEUE,
  FAILED_REASON,
  HOOK_QUEUES,
  KEEP_FAILED_MS,
  MAIL_QUEUE,
  ON_CANCEL_QUEUE,
  STORE_QUEUE,
} from '../runs/queueing/queues.js'
import { Duties } from './duties.js'
import { RunProcessor } from './run-processor.js'
import type { WorkerServices } from './services.js'
import { StorageWatch } from './storage-watch.js'

const MAINTENANCE_CONCURRENCY = 5
/** It is high so that hooks which hang until their timeout leave room for those of other runs. */
const HOOK_CONCURRENCY = 200
/** After `closeTimeout`: time for interrupted jobs to wind down and be handed back. */
const HAND_BACK_MS = 2500

/** This process's BullMQ workers. */
export class Workers {
  readonly #processor: RunProcessor
  readonly #duties: Duties
  readonly #workers: Worker[] = []
  /** For each maintenance job under way, the function that gives it up. */
  readonly #maintenance = new Set<() => void>()
  #closing: Promise<void> | undefined

  constructor(
    private readonly services: WorkerServices,
    private readonly queues: string[],
  ) {
    const storageWatch = new StorageWatch(services, this.#workers)
    this.#processor = new RunProcessor(services, storageWatch.check)
    this.#duties = new Duties(services, this.#processor, storageWatch)
  }

  /** Resolves once the pages can see that these queues are served, or at once if that has to wait for Redis. */
  async start(): Promise<void> {
    const { redis, log } = this.services
    const started = redis.proved.then(() => this.#closing ?? this.#start())
    started.catch((err: unknown) => log.error({ err }, 'The workers could not be started'))
    await redis.promptly(() => started).catch(() => {})
  }

  /** Takes no more work, and hands back what does not checkpoint or finish within `closeTimeout`. */
  close(): Promise<void> {
    this.#closing ??= this.#close()
    return this.#closing
  }

  async #close(): Promise<void> {
    const { redis, settings } = this.services
    const { held } = this.#processor
    this.#processor.closing = true
    this.#duties.stop()
    for (const run of held.values()) run.stop()

    // Without Redis nothing can be handed back, and a graceful close would wait for it.
    const closed = Promise.all(this.#workers.map((worker) => worker.close(!redis.ready)))
    if (redis.ready) await settlesWithin(closed, settings.closeTimeout)
    for (const run of held.values()) run.interrupt('shutdown')
    for (const giveUp of this.#maintenance) giveUp()
    await settlesWithin(closed, HAND_BACK_MS)
    // Deferred functions may need the host's database pool, which the host may close as soon as this returns.
    const releasing = [...held.values()].flatMap((run) => run.releasing ?? [])
    if (releasing.length > 0)
      await settlesWithin(
        Promise.all(releasing).then(() => settlesWithin(closed, 1000)),
        LONGEST_RELEASE_MS,
      )
    // Withdrawing wakes another worker, for any maintenance job that has gone back to its queue.
    if (redis.ready)
      await settlesWithin(
        this.services.runs.idle().then(() => this.#duties.withdraw()),
        500,
      )
  }

  #start(): Promise<unknown> {
    const { runs, subscriber, mailer, settings } = this.services
    const { archive, keys } = runs
    const processor = this.#processor
    subscriber.subscribe(keys.control, {
      message: (id) => processor.alert(id),
      subscribed() {
        for (const run of processor.held.values()) run.readRecord()
      },
    })
    for (const name of this.queues) {
      this.#serve(name, (job) => processor.process(job), {
        concurrency: settings.queues[name]?.concurrency,
        skipLockRenewal: true,
        // BullMQ needs two stalled checks to notice an expired lock, and both must fit into half of `recoverAfter`.
        // They are no more frequent than that requires, because each goes through every active job.
        stalledInterval: Math.ceil(settings.recoverAfter / 4.5),
      })
    }
    this.#serveMaintenance(CLEANUP_QUEUE, (job) => this.#cleanUp(job))
    if (mailer)
      this.#serveMaintenance(MAIL_QUEUE, (job) =>
        job.name === 'review' ? mailer.askForReview(job) : mailer.send(job),
      )
    if (archive)
      this.#serveMaintenance(STORE_QUEUE, async ({ data }) => data.record && archive.copy(data.record))
    for (const name of settings.hooks)
      this.#serveMaintenance(HOOK_QUEUES[name], (job) => callHook(name, job, this.services), HOOK_CONCURRENCY)
    if (hasOnCancel(settings.jobs))
      this.#serveMaintenance(
        ON_CANCEL_QUEUE,
        (job) => callHook('onCancel', job, this.services),
        HOOK_CONCURRENCY,
      )
    const maintenanceQueues = this.#workers.slice(this.queues.length).map(({ name }) => name)
    return this.#duties.start(this.queues, maintenanceQueues)
  }

  /** A maintenance job that is still waiting for SMTP or a database when time is up goes back to its queue. */
  #serveMaintenance(
    name: string,
    perform: (job: BullJob) => Promise<void>,
    concurrency = MAINTENANCE_CONCURRENCY,
  ): void {
    const process = async (job: BullJob): Promise<void> => {
      let giveUp = (): void => {}
      const finished = await new Promise<boolean>((resolve, reject) => {
        giveUp = () => resolve(false)
        this.#maintenance.add(giveUp)
        const fail = (error: unknown): void =>
          reject(new (error instanceof UnrecoverableError ? UnrecoverableError : Error)(FAILED_REASON))
        perform(job).then(() => resolve(true), fail)
      }).finally(() => this.#maintenance.delete(giveUp))
      if (finished) return
      await job.moveToWait(job.token)
      throw new WaitingError()
    }
    this.#serve(name, process, { concurrency })
  }

  #serve(name: string, process: (job: BullJob) => Promise<void>, options: Partial<WorkerOptions>): void {
    const { runs, redis, settings, log } = this.services
    const worker = new Worker(name, process, {
      ...runs.queues.optionsFor(name),
      lockDuration: settings.recoverAfter,
      stalledInterval: Math.ceil(settings.recoverAfter / 2),
      // Lost workers are counted in the record instead, where a checkpoint resets the count.
      maxStalledCount: 1_000_000,
      runRetryDelay: 1000,
      // How long an idle worker waits to be woken, in seconds. It is below the sockets' timeout.
      drainDelay: 20,
      removeOnComplete: { count: 0 },
      removeOnFail: { age: KEEP_FAILED_MS / 1000, count: 1000 },
      ...options,
    })
    worker.on('error', (err) => {
      if (!redis.ready || this.#processor.closing || !isNotConnectionError(err) || worker.isPaused()) return
      // A master that becomes a replica says so to those who wait on it.
      if (err.message.startsWith('UNBLOCKED')) redis.retest()
      else if (remedyFor(err)) redis.retest(err)
      else log.warn({ err, queue: name }, 'BullMQ reported an error')
      // When Redis refuses to hand out jobs, as it does when it is full, BullMQ asks again without a break.
      if (err.name !== 'ReplyError') return
      void worker.pause(true)
      setTimeout(() => this.#processor.closing || worker.resume(), 1000).unref()
    })
    this.#workers.push(worker)
  }

  async #cleanUp(job: BullJob): Promise<void> {
    try {
      await this.services.cleanup.cleanUp(job.data.id, job.id)
    } catch (err) {
      this.services.log.error(
        { err, runId: job.data.id },
        "A run's files could not be removed; it will be tried again",
      )
      throw err
    }
  }
}
