import { EventEmitter } from 'node:events'
import { Readable } from 'node:stream'
import type { Queue } from 'bullmq'
import { oneOf } from './base/checks.js'
import { RunNotFoundError } from './base/errors.js'
import type { Json } from './base/json.js'
import { bytesOf } from './files/storage.js'
import { hasOnCancel } from './hooks/on-cancel.js'
import type { Job } from './jobs/job.js'
import type { ReadingChanges, Review } from './jobs/reading.js'
import type { WorkOptions } from './options.js'
import { requestRun } from './requests/request-run.js'
import { retrySkipped } from './requests/retry-skipped.js'
import { confirm, previewOf } from './requests/review.js'
import type { RunOptions } from './requests/run-options.js'
import type { Action } from './runs/control.js'
import { type EraseOptions, erase } from './runs/erase.js'
import { type ListOptions, listRuns } from './runs/history.js'
import {
  CLEANUP_QUEUE,
  HOOK_QUEUES,
  MAIL_QUEUE,
  ON_CANCEL_QUEUE,
  STORE_QUEUE,
} from './runs/queueing/queues.js'
import { givenArgs } from './runs/record/records.js'
import type { Cause, Run } from './runs/record/run.js'
import { statusOfPhase } from './runs/record/run.js'
import type { RunStatus, Snapshot } from './runs/record/snapshot.js'
import type { Enqueued, Finished, RunId } from './runs/record/typed-result.js'
import { openSkippedBeforeEnd } from './runs/skipped-list.js'
import { lastSnapshotOf, snapshotsOf, type WatchOptions } from './runs/watch/follow.js'
import type { Services } from './services.js'
import { createHandler, type Handler } from './web/handler.js'

/** Each event is emitted by the one process that made the change. */
export type WaiterEvents = Record<
  `run:${RunStatus}` | 'mail:sent' | 'mail:failed',
  [snapshot: Snapshot, details: { owner: string | null }]
>

/** A job's args, which may be left out if it needs none, and the run's options. */
export type RunArguments<Input, Options = RunOptions> =
  Record<never, never> extends Input
    ? [args?: Input, options?: Options]
    : undefined extends Input
      ? [args?: Input, options?: Options]
      : [args: Input, options?: Options]

export interface ResultFile {
  name: string
  /** Its Content-Type. */
  type: string
  size: number
  stream: Readable
}

/** All that is known of a run, for the host's support tools. */
export interface Inspection {
  run: Snapshot
  owner: string | null
  group: string | null
  /** As they were given. It is `null` for a run that only the store still has. */
  args: Json
  /** The real error, while the run has failed or is to be tried again. */
  cause: Cause | null
}

/** Enqueues, watches and controls runs. It is `app.waiter`, or made by `createWaiter`. */
export class Waiter extends EventEmitter<WaiterEvents> {
  readonly #services: Services
  #handler: Handler | undefined

  constructor(services: Services) {
    super()
    this.#services = services
    services.runs.onStatus = (run) => this.#announce(`run:${statusOfPhase(run.phase)}`, run)
    if (services.mailer) services.mailer.onOutcome = (status, run) => this.#announce(`mail:${status}`, run)
  }

  /** Stores and queues a run. A job may be given by its name. */
  enqueue<Input, Result = unknown>(
    job: Job<Input, Result> | string,
    ...[args, options = {}]: RunArguments<NoInfer<Input>>
  ): Promise<Enqueued<Result>> {
    return requestRun(this.#services, job, args, options)
  }

  /** The run's snapshot, or `null` if there is no such run. */
  async get(id: string): Promise<Snapshot | null> {
    const run = await this.#services.runs.find(id)
    return run && this.#services.runs.snapshot(run)
  }

  /** The run with its owner, its args and its real error, or `null` if there is no such run. Show it to no user. */
  async inspect(id: string): Promise<Inspection | null> {
    const { runs, redis } = this.#services
    const run = await runs.find(id)
    if (!run) return null
    const stored = await redis.promptly(() => runs.records.readFull(id))
    const args = stored && givenArgs(stored)
    const { owner, group = null, cause = null } = run
    return { run: await runs.snapshot(run), owner, group, args, cause }
  }

  /** The run's result file or its list of skipped items, or `null` if it has none just now. The stream opens when it is first read. */
  async file(id: string, kind: 'file' | 'skipped' = 'file'): Promise<ResultFile | null> {
    const { runs, storage } = this.#services
    const run = await runs.find(id)
    oneOf('file', 'skipped')(kind, 'kind')
    const partial = run && kind === 'skipped' ? await openSkippedBeforeEnd(this.#services, run) : null
    if (partial) {
      const { read, ...rest } = partial
      return { ...rest, stream: Readable.from(read(), { objectMode: false }) }
    }
    const file = run && this.#services.runs.statusOf(run) === 'succeeded' ? run.result?.[kind] : null
    if (!file || (await storage.size(file.key)) !== file.size) return null
    const { name, type, size } = file
    return { name, type, size, stream: Readable.from(bytesOf(storage, file.key), { objectMode: false }) }
  }

  /** A page of an owner's or a group's runs, or of everyone's unfinished ones, newest first. `cursor` leads to the next page, and is `null` on the last. */
  async list(options: ListOptions): Promise<{ runs: Snapshot[]; cursor: string | null }> {
    const { runs } = this.#services
    const page = await listRuns(this.#services, options)
    return { runs: await Promise.all(page.runs.map((run) => runs.snapshot(run))), cursor: page.cursor }
  }

  /** The current snapshot and those that follow, up to the one that ends the run. */
  watch(id: string, options?: WatchOptions): AsyncIterableIterator<Snapshot> {
    return snapshotsOf(this.#services.hub, id, options)
  }

  /** The snapshot that ends the run, whether it succeeded or not. With an id straight from `enqueue`, its data has the job's type. */
  finished<Result = unknown>(id: RunId<Result>, options?: WatchOptions): Promise<Finished<Result>> {
    return lastSnapshotOf(this.#services.hub, id, options) as Promise<Finished<Result>>
  }

  /** Ends an unfinished run. Its job's `signal` fires, and it leaves no file and sends no mail. */
  cancel(id: string): Promise<Snapshot> {
    return this.#act(id, 'cancel')
  }

  /** Pauses a run of a job with a `cursor` or `steps`, or one that snoozes. One that is running checkpoints first, so it is paused a moment later. */
  pause(id: string): Promise<Snapshot> {
    return this.#act(id, 'pause')
  }

  /** Queues a paused run again. */
  resume(id: string): Promise<Snapshot> {
    return this.#act(id, 'resume')
  }

  /** Gives a failed run a fresh set of attempts, from its checkpoint if it has one. */
  retry(id: string): Promise<Snapshot> {
    return this.#act(id, 'retry')
  }

  /** Ends a run's snooze now, or else its next one. `data` is JSON, and becomes `context.wakeData`. An ended run is left alone. */
  async wake(id: string, data?: unknown): Promise<Snapshot> {
    const { runs, control } = this.#services
    return runs.snapshot(await control.wake(await this.#require(id), data))
  }

  /** Starts a new run of only the items that this one skipped, for a job with `retrySkipped`. Asking twice gives the same run. */
  async retrySkipped(id: string): Promise<Snapshot> {
    return this.#services.runs.snapshot(await retrySkipped(this.#services, await this.#require(id)))
  }

  /** For an import that waits for review: how its file would be read with these changes. It stores nothing. */
  async review(id: string, changes?: ReadingChanges): Promise<Review> {
    return (await previewOf(this.#services, await this.#require(id), changes)).review
  }

  /** Lets an import that waits for review go ahead, with these changes to its reading. */
  async confirm(id: string, changes?: ReadingChanges): Promise<Snapshot> {
    const services = this.#services
    const run = await this.#require(id)
    return services.runs.snapshot(await confirm(services, run, await previewOf(services, run, changes)))
  }

  /** Removes an ended run, its files and its history row. */
  async delete(id: string): Promise<void> {
    await this.#services.control.delete(await this.#require(id))
  }

  /** Cancels and deletes all that is held about an owner or a group, pending mails and hooks included. It can be repeated. */
  async erase(options: EraseOptions): Promise<{ runs: number }> {
    return { runs: await erase(this.#services, options) }
  }

  /** Starts doing runs in this process. Calling it again does nothing. */
  work(options?: WorkOptions): Promise<void> {
    return this.#services.work(options)
  }

  /** Hands this process's runs back, then releases everything. */
  close(): Promise<void> {
    return this.#services.close()
  }

  /** The pages and sockets for Express or `node:http`: a middleware, a request listener or an upgrade listener. */
  get handler(): Handler {
    this.#handler ??= createHandler(this.#services, (close) => this.#services.closers.push(close))
    return this.#handler
  }

  /** The BullMQ queues, for a dashboard. */
  get queues(): Queue[] {
    const { runs, mailer, settings } = this.#services
    const own = [CLEANUP_QUEUE, ...(mailer ? [MAIL_QUEUE] : []), ...(runs.archive ? [STORE_QUEUE] : [])]
    const hooks = settings.hooks.map((name) => HOOK_QUEUES[name])
    if (hasOnCancel(settings.jobs)) hooks.push(ON_CANCEL_QUEUE)
    return [...Object.keys(settings.queues), ...own, ...hooks].map((name) => runs.queues.get(name))
  }

  async #require(id: string): Promise<Run> {
    const run = await this.#services.runs.find(id)
    if (!run) throw new RunNotFoundError()
    return run
  }

  async #act(id: string, action: Action): Promise<Snapshot> {
    const { runs, control } = this.#services
    return runs.snapshot(await control.act(await this.#require(id), action))
  }

  /** A listener that throws or rejects must not undo a run's change. */
  #announce(event: keyof WaiterEvents, run: Run): void {
    const { runs, log } = this.#services
    for (const listener of this.rawListeners(event)) {
      const call = async (): Promise<unknown> =>
        listener.call(this, runs.snapshotAt(run), { owner: run.owner })
      call().catch((err: unknown) => log.error({ err, event }, 'A listener of the waiter failed'))
    }
  }
}
