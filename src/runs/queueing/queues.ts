import { ErrorCode, type JobState, type JobsOptions, Queue, type QueueOptions, type Telemetry } from 'bullmq'
import type { Clock } from '../../base/timing.js'
import { settlesWithin } from '../../base/timing.js'
import { FIRST_PRIORITY, JOB_DATA_LUA } from '../../redis/bullmq-internals.js'
import type { Connection } from '../../redis/connection.js'
import type { Script } from '../../redis/scripts.js'
import type { Keys } from '../keys.js'
import type { HookName, RunRecord } from '../record/run.js'
import { FORMAT, formatOf } from '../record/stored.js'

/** Mail and upkeep have queues of their own, so that no export holds them up. */
export const MAIL_QUEUE = 'waiter-mail'
export const CLEANUP_QUEUE = 'waiter-cleanup'
export const STORE_QUEUE = 'waiter-store'
export const HOOK_QUEUES: Record<HookName, string> = { onEnd: 'waiter-on-end', webhook: 'waiter-webhook' }
export const ON_CANCEL_QUEUE = 'waiter-on-cancel'
/** The jobs of these queues hold a run's args or its record, and so personal data. */
export const PERSONAL_QUEUES: string[] = [...Object.values(HOOK_QUEUES), ON_CANCEL_QUEUE, STORE_QUEUE]
/** No job is ever added to this one. Workers that have lost their storage announce themselves in it, for `/health` to see. */
export const NO_STORAGE_QUEUE = 'waiter-no-storage'

/**
 * All that BullMQ is told of an error. It keeps reasons in a queue's event stream, long after the run has gone, and a real
 * error's text may be personal.
 */
export const FAILED_REASON =
  "It failed. The worker's log says why, and for a run so does `waiter.inspect(id)`."

/** What every one of our BullMQ jobs carries. The record says the rest. */
export interface JobData {
  format: number
  id: string
}

export interface RunJobData extends JobData {
  /** The run's generation, under the name that earlier releases know. */
  ticket: number
  /** The index, if the job stands for one partition of the run. */
  partition?: number
}

export function runJobId(run: Pick<RunRecord, 'id' | 'generation'>): string {
  return `${run.id}-${run.generation}`
}

/** A mail is sent once for each end of its run, so its job's id has the time of that end. */
export function mailJobId(mail: string, finishedAt: number | null): string {
  return `${mail}-${finishedAt}`
}

/** A hook is called for each end of its run. */
export function hookJobId({ id, finishedAt }: RunRecord): string {
  return `${id}-${finishedAt}`
}

export function cleanupJobId(name: 'prune' | 'expire', { id, finishedAt }: RunRecord): string {
  return `${name}-${id}-${finishedAt}`
}

/** Failed jobs stay this long, so that an operator can see and retry them. */
export const KEEP_FAILED_MS = 7 * 86_400_000

/** With these options, a job is tried for a day and a half. */
const PERSISTENT: JobsOptions = { attempts: 18, backoff: { type: 'exponential', delay: 1000 } }

const MENTIONS: Script = {
  name: 'waiterJobMentions',
  lua: `${JOB_DATA_LUA}\nreturn string.find(dataOfJob(KEYS[1]) or '', ARGV[1], 1, true)`,
}

/** The BullMQ queues, which decide who does what and when. */
export class Queues {
  readonly #open = new Map<string, Queue>()
  /** Called when a job is removed through one of these queues, as a dashboard does. */
  onRemoved: (jobId: string) => void = () => {}

  constructor(
    private readonly redis: Connection,
    private readonly keys: Keys,
    private readonly telemetry: Telemetry | undefined,
    private readonly clock: Clock,
  ) {}

  /** The options that a queue and its workers must agree on. */
  optionsFor(name: string): Pick<QueueOptions, 'connection' | 'prefix' | 'telemetry'> {
    return { connection: this.redis.client, prefix: this.keys.bullPrefix(name), telemetry: this.telemetry }
  }

  get(name: string): Queue {
    let queue = this.#open.get(name)
    // A `Queue` that was made before Redis proved to be a cluster holds the old, closed client, so it is replaced.
    if (queue?.opts.connection !== this.redis.client) {
      queue = new Queue(name, this.optionsFor(name))
      // These are the connection's errors, which it logs itself.
      queue.on('error', () => {})
      queue.on('removed', (job: string | { id?: string }) =>
        this.onRemoved(typeof job === 'string' ? job : (job.id ?? '')),
      )
      this.#open.set(name, queue)
    }
    return queue
  }

  /** Adds the BullMQ job that stands for the run. Adding it twice does nothing. */
  async dispatch(run: RunRecord): Promise<void> {
    const data: RunJobData = {
      format: formatOf(run),
      id: run.partition?.of ?? run.id,
      ticket: run.generation,
      partition: run.partition?.index,
    }
    const delay = run.runAt === null ? undefined : Math.max(0, run.runAt - this.clock())
    // A snoozed run goes ahead of those that have not started.
    const priority = run.phase === 'snoozing' ? FIRST_PRIORITY : run.priority
    await this.get(run.queue).add(run.job, data, { jobId: runJobId(run), priority, delay })
  }

  stateOf(run: RunRecord): Promise<JobState | 'unknown'> {
    return this.get(run.queue).getJobState(runJobId(run))
  }

  /** Whether a live worker has the run's BullMQ job. */
  async isLocked(run: Pick<RunRecord, 'id' | 'queue' | 'generation'>): Promise<boolean> {
    return (await this.redis.client.exists(this.keys.bull(run.queue).lock(runJobId(run)))) === 1
  }

  /** Queues the run's BullMQ job again after it has failed. */
  async retry(run: RunRecord): Promise<void> {
    await (await this.get(run.queue).getJob(runJobId(run)))?.retry()
  }

  /** Ends the delay of the run's job, if it has one. With `first`, the job goes before all that have a priority. */
  async promote(run: RunRecord, first = false): Promise<void> {
    const job = await this.get(run.queue).getJob(runJobId(run))
    if (first) await job?.changePriority({ priority: FIRST_PRIORITY })
    await job?.promote().catch((error: { code?: number }) => {
      if (error.code !== ErrorCode.JobNotInState) throw error
    })
  }

  /** Removes the run's BullMQ job, unless a worker has it. */
  async withdraw(run: RunRecord): Promise<void> {
    await this.get(run.queue).remove(runJobId(run))
  }

  /** The ids of a queue's jobs in these states. */
  jobIds(queue: string, states: JobState[]): Promise<string[]> {
    return this.get(queue).getRanges(states, 0, -1)
  }

  /** Those of the jobs whose data has this text in its JSON. Redis looks for it, so the others are not fetched. */
  async mentioning(queue: string, jobIds: string[], text: string): Promise<string[]> {
    const found = await Promise.all(
      jobIds.map((id) => this.redis.run(MENTIONS, [this.get(queue).toKey(id)], [text])),
    )
    return jobIds.filter((_, at) => found[at])
  }

  /** BullMQ removes old failed jobs only when another fails, and those of hooks and of the store hold personal data. */
  async removeGivenUp(): Promise<void> {
    for (const name of PERSONAL_QUEUES)
      if (await this.redis.client.exists(this.keys.bull(name).failed))
        await this.get(name).clean(KEEP_FAILED_MS, 0, 'failed')
  }

  /** Adds a job that is retried when it throws. */
  async addMaintenance(
    queue: string,
    name: string,
    data: { id: string; [more: string]: unknown },
    options: JobsOptions,
  ): Promise<void> {
    await this.get(queue).add(name, { format: FORMAT, ...data }, { ...PERSISTENT, ...options })
  }

  async close(): Promise<void> {
    await settlesWithin(Promise.all([...this.#open.values()].map((queue) => queue.close())), 1000)
  }
}
