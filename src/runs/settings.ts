import type { Telemetry } from 'bullmq'
import type { Job } from '../jobs/job.js'
import type { TranslateOption } from '../texts/host-texts.js'
import type { Store } from './record/archive.js'
import type { HookName } from './record/run.js'

/** Past a limit, a request is refused at once. */
export interface Limits {
  /** A run's args, as JSON. Default: 512 KiB. */
  argsBytes: number
  /** What a job returns, as JSON. Default: 256 KiB. */
  resultBytes: number
  /** A resumable job's `state` and cursor, as JSON. Default: 1 MiB. */
  stateBytes: number
  /** An owner's unfinished runs. Default: 100. */
  runsPerOwner: number
  /** Runs waiting in one queue. Default: 100,000. */
  queueLength: number
  /** Open sockets in one process. Further pages poll. Default: 20,000. */
  sockets: number
  /** Default: 3. */
  mailsPerRun: number
  /** Mails an hour for one user, or without `identify` for one IP address. Default: 20. */
  mailsPerSender: number
  /** Tries to send one mail, from a second apart and doubling. Default: 12, about half an hour. */
  mailAttempts: number
  /** Wrong passwords for one link in 15 minutes. Default: 5. */
  passwordTries: number
  /** Times that a run is taken over from a dead worker with no checkpoint in between. Default: 3. */
  recoveries: number
  /** How long a run waits for a worker that knows its job. Default: `'10m'`. */
  unknownJobWait: number
  /** How long an import waits for review before it is cancelled. Default: `'1d'`. */
  reviewWait: number
  /** How long items wait for the end of an outage before their run fails. Default: `'2m'`. */
  outageWait: number
  /** How long a run may go on snoozing, from its first snooze. Default: `'7d'`. */
  snoozeWait: number
  /** How long one call of `onEnd` or `onCancel`, or one POST of the webhook, may take. Default: `'30s'`. */
  hookTimeout: number
}

/** The seconds after which a request that met `runsPerOwner` or `queueLength` may be made again. */
export const RETRY_AFTER = 30

export const DEFAULT_LIMITS: Limits = {
  argsBytes: 512 * 1024,
  resultBytes: 256 * 1024,
  stateBytes: 1024 * 1024,
  runsPerOwner: 100,
  queueLength: 100_000,
  sockets: 20_000,
  mailsPerRun: 3,
  mailsPerSender: 20,
  mailAttempts: 12,
  passwordTries: 5,
  recoveries: 3,
  unknownJobWait: 10 * 60_000,
  reviewWait: 86_400_000,
  outageWait: 2 * 60_000,
  snoozeWait: 7 * 86_400_000,
  hookTimeout: 30_000,
}

/** The checked options that runs and workers go by. Durations are milliseconds; `null` is forever. */
export interface RunSettings extends TranslateOption {
  jobs: Map<string, Job>
  keyPrefix: string
  /** The path of the mount, as browsers see it. */
  basePath: string
  store: Store | undefined
  /** Those that this process has. */
  hooks: HookName[]
  keep: number | null
  keepRecords: number | null
  queues: Record<string, { concurrency: number; perOwner?: number }>
  recoverAfter: number
  closeTimeout: number
  sweepEvery: number
  telemetry: Telemetry | undefined
  limits: Limits
  describeError(error: Error): string
}
