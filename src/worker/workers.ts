import { type Job as BullJob, isNotConnectionError, WaitingError, Worker, type WorkerOptions } from 'bullmq'
import { LONGEST_RELEASE_MS } from '../attempt/deferred.js'
import { settlesWithin } from '../base/timing.js'
import { remedyFor } from '../redis/trial.js'
import { CLEANUP_QUEUE, MAIL_QUEUE, STORE_QUEUE } from '../runs/queueing/queues.js'
import { Duties } from './duties.js'
import type { WorkerParts } from './parts.js'
import { RunProcessor } from './run-processor.js'

const CHORE_CONCURRENCY = 5
/** After `closeTimeout`: time for interrupted jobs to wind down and be handed back. */
const HAND_BACK_MS = 2500

/** This process's BullMQ workers. */
export class Workers {
  readonly #processor: RunProcessor
  readonly #duties: Duties
  readonly #workers: Worker[] = []
  /** Gives up a chore under way. */
  readonly #chores = new Set<() => void>()
  #closing: Promise<void> | undefined

  constructor(
    private readonly parts: WorkerParts,
    private readonly queues: string[],
  ) {
    this.#processor = new RunProcessor(parts)
    this.#duties = new Duties(parts, this.#processor)
  }

  /** Resolves once the pages can see that these queues are served, or at once if that has to wait for Redis. */
  async start(): Promise<void> {
    const { redis, log } = this.parts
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
    const { redis, settings } = this.parts
    const { attempts } = this.#processor
    this.#processor.closing = true
    this.#duties.stop()
    for (const attempt of attempts.values()) attempt.handBack()

    // Without Redis nothing can be handed back, and a graceful close would wait for it.
    const closed = Promise.all(this.#workers.map((worker) => worker.close(!redis.ready)))
    if (redis.ready) await settlesWithin(closed, settings.closeTimeout)
    for (const attempt of attempts.values()) attempt.interrupt('shutdown')
    for (const giveUp of this.#chores) giveUp()
    await settlesWithin(closed, HAND_BACK_MS)
    // The host may close its pool next.
    const releasing = [...attempts.values()].flatMap((attempt) => attempt.releasing ?? [])
    if (releasing.length > 0)
      await settlesWithin(
        Promise.all(releasing).then(() => settlesWithin(closed, 1000)),
        LONGEST_RELEASE_MS,
      )
    // A chore may have gone back, and only this worker may have known of a delayed job.
    if (redis.ready)
      await settlesWithin(
        this.parts.runs.idle().then(() => this.#duties.withdraw()),
        500,
      )
  }

  #start(): Promise<unknown> {
    const { runs, subscriber, mailer, settings } = this.parts
    const { archive, keys } = runs
    const processor = this.#processor
    subscriber.subscribe(keys.control, {
      message: (id) => processor.alert(id),
      subscribed() {
        for (const attempt of processor.attempts.values()) attempt.lookAtRecord()
      },
    })
    for (const name of this.queues) {
      this.#serve(name, (job) => processor.process(job), {
        concurrency: settings.queues[name]?.concurrency,
        skipLockRenewal: true,
        // A takeover may come two checks after the lock has lapsed, and must within half of `recoverAfter`.
        // No more often than that needs, because each check goes through every active job.
        stalledInterval: Math.ceil(settings.recoverAfter / 4.5),
      })
    }
    this.#serveChores(CLEANUP_QUEUE, (job) => this.#cleanUp(job))
    if (mailer) this.#serveChores(MAIL_QUEUE, (job) => mailer.send(job))
    if (archive) this.#serveChores(STORE_QUEUE, (job) => archive.copy(job.data.record))
    const chores = this.#workers.slice(this.queues.length).map(({ name }) => name)
    return this.#duties.start(this.queues, chores)
  }

  /** A chore that is still waiting for SMTP or a database when time is up goes back to its queue. */
  #serveChores(name: string, chore: (job: BullJob) => Promise<void>): void {
    this.#serve(name, async (job) => {
      let giveUp = (): void => {}
      const finished = await new Promise<boolean>((resolve, reject) => {
        giveUp = () => resolve(false)
        this.#chores.add(giveUp)
        chore(job).then(() => resolve(true), reject)
      }).finally(() => this.#chores.delete(giveUp))
      if (finished) return
      await job.moveToWait(job.token)
      throw new WaitingError()
    })
  }

  #serve(name: string, process: (job: BullJob) => Promise<void>, options: Partial<WorkerOptions> = {}): void {
    const { runs, redis, settings, log } = this.parts
    const worker = new Worker(name, process, {
      ...runs.queues.optionsFor(name),
      concurrency: CHORE_CONCURRENCY,
      lockDuration: settings.recoverAfter,
      stalledInterval: Math.ceil(settings.recoverAfter / 2),
      // The record counts lost workers, and knows when one got somewhere first.
      maxStalledCount: 1_000_000,
      runRetryDelay: 1000,
      // How long an idle worker waits to be woken, in seconds. It is below the sockets' timeout.
      drainDelay: 20,
      removeOnComplete: { count: 0 },
      // Failed jobs stay a while, so that an operator can see and retry them.
      removeOnFail: { age: 7 * 86_400, count: 1000 },
      ...options,
    })
    worker.on('error', (err) => {
      if (!redis.ready || this.#processor.closing || !isNotConnectionError(err) || worker.isPaused()) return
      // A master that becomes a replica says so to those who wait on it.
      if (err.message.startsWith('UNBLOCKED')) redis.doubt()
      else if (remedyFor(err)) redis.doubt(err)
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
      await this.parts.cleanup.cleanUp(job.data.id)
    } catch (err) {
      this.parts.log.error(
        { err, runId: job.data.id },
        "A run's files could not be removed; it will be tried again",
      )
      throw err
    }
  }
}
