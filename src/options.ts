import type { Telemetry } from 'bullmq'
import type { Duration } from './base/checks.js'
import type { Logger } from './base/log.js'
import type { Storage } from './files/storage.js'
import type { HookOptions } from './hooks/settings.js'
import type { User } from './jobs/form.js'
import type { Job } from './jobs/job.js'
import type { MailOptions } from './links/settings.js'
import type { RedisTarget } from './redis/clients.js'
import type { Store } from './runs/record/archive.js'
import type { Limits } from './runs/settings.js'
import type { Messages } from './texts/catalogues.js'
import type { TranslateOption } from './texts/host-texts.js'
import type { WebOptions } from './web/settings.js'

type TimeLimit = 'unknownJobWait' | 'reviewWait' | 'outageWait' | 'snoozeWait' | 'hookTimeout'

export interface WorkOptions {
  /** The queues to serve. Mail and cleanup are always served. Default: all. */
  queues?: string[]
}

export interface QueueOptions {
  /** How many of its runs one worker does at once. Default: 5. */
  concurrency?: number
  /** How many of them one owner has running at once, over all workers. Default: no cap. */
  perOwner?: number
}

export interface WaiterOptions<Account extends User = User>
  extends WebOptions<Account>,
    HookOptions,
    TranslateOption {
  /** The jobs that can be run. */
  jobs: readonly Job[]
  /** The mount path, below any prefix of the enclosing scope. Default: `'/waiter'`. */
  prefix?: string
  /**
   * A URL, ioredis options, or your `Redis` or `Cluster`, whose settings are copied and which is never
   * closed here. Default: `REDIS_URL`, else `'embedded'`, which in production must be asked for.
   */
  redis?: RedisTarget
  /** The namespace of every key, queue, channel and file. Give each waiter its own. Default: `'waiter'`. */
  keyPrefix?: string
  /** Home of the embedded Redis, the generated secret and the default storage. Default: `'.waiter'`. */
  dataDir?: string
  /** Where result files live. Default: on disk, in `dataDir`. */
  storage?: Storage
  /**
   * Seals emailed links: 32 or more characters, or a list of which the first seals and all open.
   * Default: `'generated'`, kept in `dataDir`, which in production must be asked for.
   */
  secret?: string | readonly string[]
  /** The absolute URL of the mount. Needed for mail, and behind a proxy that adds a path. */
  publicUrl?: string
  /** Default: no mail, and no form for it. */
  mail?: MailOptions<NoInfer<Account>>
  /** Life of a result from the run's end, or `'forever'`. Default: `'2h'`. */
  keep?: Duration
  /** Life of a history row from the run's end, or `'forever'`; never less than `keep`. Default: `'30d'`. */
  keepRecords?: Duration
  /** Whether the plugin does runs in this process, and of which queues. Default: true. */
  worker?: boolean | WorkOptions
  queues?: Record<string, QueueOptions>
  /** The silence after which a worker's runs are taken over. Default: `'30s'`. */
  recoverAfter?: Duration
  /** How long closing waits for runs to checkpoint or finish before it interrupts them. Default: `'3s'`. */
  closeTimeout?: Duration
  /** How often the storage is searched for what a crash left behind. Default: `'15m'`. */
  sweepEvery?: Duration
  /** How often sockets are pinged. Keep it below your proxy's idle timeout. Default: `'20s'`. */
  pingEvery?: Duration
  /** A folder of Eta files that replace the built-in ones of the same name. */
  templates?: string
  /** Texts by locale, over or beside the built-in ones. */
  messages?: Messages
  /** Keeps runs in your own database too. Default: none. */
  store?: Store
  /** What the user reads when a job throws. Default: the error's message. */
  describeError?(error: Error): string
  limits?: Partial<Omit<Limits, TimeLimit> & Record<TimeLimit, Duration>>
  /** Passed to BullMQ's queues and workers. Default: none. */
  telemetry?: Telemetry
  /** Default: the Fastify host's logger; without Fastify, warnings and errors go to stderr. */
  logger?: Logger
}
