import type { StandardSchemaV1 } from '@standard-schema/spec'
import { type Duration, isObject } from '../base/checks.js'
import type { JobLogger } from '../base/log.js'
import type { Untyped } from '../base/types.js'
import type { Output } from '../outputs/output.js'
import type { CellType } from '../outputs/tables/cell-types.js'
import { completeFields, type Field } from './fields.js'
import type { FormSettings } from './form.js'
import type { InputSettings, JobInput } from './input.js'
import type { Isolation } from './isolation.js'
import type { ReviewMode } from './reading.js'
import type { Reviewer } from './reviewer.js'

/** What a job can report. Fields left out keep their value; `null` clears one. */
export interface ProgressUpdate {
  /** 0 to 100. Default: worked out from `done` and `total`. */
  percentage?: number | null
  done?: number | null
  total?: number | null
  message?: string | null
  /** Shown at once. If the job then returns nothing, the run has failed. */
  error?: string | Error | null
}

/** What a job's functions are given. */
export interface JobContext<Args = Untyped, Writer = undefined> {
  /** The run's id. */
  id: string
  args: Args
  /** Who asked for the run, or `null`. A number is given as a string. */
  owner: string | null
  /** The run's team or tenant, or `null`. A number is given as a string. */
  group: string | null
  /** The run option `locale`, else the language of whoever asked for the run, else `'en'`. */
  locale: string
  /** 1 for the first attempt. */
  attempt: number
  /** Fires on cancel, on timeout, and when the worker has to give the run up. */
  signal: AbortSignal
  log: JobLogger
  output: Writer
  /** For a job with `input`: the file that the run was given. */
  input: JobInput
  /** Synchronous and cheap, and never throws. Call it as often as you like. */
  progress(update: ProgressUpdate): void
  /** Tells the user something that does not fail the run. The first 20 different texts are kept. */
  warn(text: string): void
  /** Calls `release` when this worker stops working on the run, for whatever reason. The last given is called first. */
  defer(release: () => unknown): void
}

/** What `onCancel` is given. */
export interface CancelContext<Args = Untyped>
  extends Pick<JobContext<Args>, 'id' | 'args' | 'owner' | 'group'> {
  /** The results of the finished steps, by name. */
  results: Record<string, Untyped>
}

/** The fields that all kinds of job share. */
export interface JobOptions<Input, Args, Writer> {
  /** Identifies the job in Redis and in URLs. Keep it stable across deploys. */
  name: string
  /** Heads the page and the mail. Default: the name. */
  title?: string
  /** Tells runs of this job apart, on their pages and in the history. It is never mailed. Default: none. */
  subtitle?(args: NoInfer<Args>, locale: string): string | number | null | undefined
  /** Any Standard Schema validator: Zod, Valibot, ArkType. Default: any JSON value passes. */
  args?: StandardSchemaV1<Input, Args>
  /** `rawFile`, `csvFile`, `xlsxFile` or `zipFile`, or a function of the args that gives one. Default: no file. */
  output?: Output<NoInfer<Args>, Writer> | ((args: NoInfer<Args>) => Output<NoInfer<Args>, Writer>)
  /** The job takes a file, of up to `maxBytes` (100 MB). Default: false. */
  input?: boolean | { maxBytes?: number }
  /** Default: `'default'`. */
  queue?: string
  /** How often the job may throw before the run fails. With a `cursor`, saved progress starts the count again. Default: 3. */
  attempts?: number
  /** The wait after the first throw, doubled after each further one unless `'fixed'`. Default: `'1s'`. */
  backoff?: Duration | { type: 'fixed' | 'exponential'; delay: Duration }
  /** Fails the run, without a retry, if a worker spends longer on it in one go. Default: none. */
  timeout?: Duration
  /** Record a thrown error and retry nothing. Default: false. */
  suppressExceptions?: boolean
  /** Join the owner's unfinished run with the same args (`true`) or the same key. Default: false. */
  unique?: boolean | string | ((args: NoInfer<Args>) => string)
  /** Let the others in a run's group view and download it. Default: false. */
  shared?: boolean
  /** Life of the result, or `'forever'`. Default: the waiter's `keep`. */
  keep?: Duration
  /** Life of the history row, or `'forever'`. Default: the waiter's `keepRecords`. */
  keepRecords?: Duration
  /**
   * Run in a child process, which imports `module` and finds the job among its exports. Defaults: the
   * file that defines the job, and 512 MB.
   */
  isolate?: boolean | { module?: string | URL; memoryMb?: number }
  /** Called on a worker, at least once, after a run that had started is cancelled or passes `limits.snoozeWait`. */
  onCancel?(context: CancelContext<NoInfer<Args>>): unknown
  /** Shows a data result: the path of an Eta file, or a function that returns HTML. Default: a summary. */
  template?: string | ((view: { data: Untyped; locale: string }) => string)
}

export interface Backoff {
  type: 'fixed' | 'exponential'
  delay: number
}

export interface JobSettings {
  name: string
  title: string | undefined
  subtitle: ((args: unknown, locale: string) => unknown) | undefined
  args: StandardSchemaV1 | undefined
  output: Output<unknown, unknown> | ((args: unknown) => unknown) | undefined
  input: InputSettings | undefined
  queue: string
  attempts: number
  backoff: Backoff
  timeout: number | undefined
  suppressExceptions: boolean
  unique: boolean | string | ((args: unknown) => string)
  shared: boolean
  keep: number | null | undefined
  keepRecords: number | null | undefined
  isolate: Isolation | undefined
  form: FormSettings | undefined
  onCancel: ((context: CancelContext<unknown>) => unknown) | undefined
  template: JobOptions<unknown, unknown, unknown>['template']
}

/** A job, as made by `defineJob`, `defineEnumerableJob` or `defineCommandJob`. `Input` is its args, and `_Result` what it returns. */
export interface Job<Input = Untyped, _Result = unknown> {
  readonly name: string
  readonly title: string
  /** Not public: it may change in any release. */
  readonly '~internal': JobInternals
  /** Never set: it only carries the type. */
  readonly '~input'?: Input
}

/** Beside these, it has the checked options of its kind. */
export interface JobInternals extends JobSettings {
  kind: 'plain' | 'enumerable' | 'command' | 'import'
  /** Of its form. */
  fields: Field[] | undefined
  /** Of a plain job. */
  steps?: { name: string; weight: number }[]
  /** Of an enumerable job or an import. */
  onItemError?: unknown
  label?: unknown
  retrySkipped?: boolean
  /** These three are an import's. */
  columns?: { header: string; type: CellType; required: boolean; distinct: boolean }[]
  review?: ReviewMode
  reviewer?: Reviewer
  resumable: boolean
  partitioned: boolean
  writesFiles: boolean
}

export function makeJob<Input>(
  settings: JobSettings,
  traits: Pick<JobInternals, 'kind'> &
    Partial<Pick<JobInternals, 'resumable' | 'partitioned' | 'writesFiles'>>,
): Job<Input> {
  const writesFiles = Boolean(settings.output || settings.input || traits.writesFiles)
  const fields = settings.form?.fields && completeFields(settings.name, settings.form.fields, settings.args)
  return {
    name: settings.name,
    title: settings.title ?? settings.name,
    '~internal': { ...settings, resumable: false, partitioned: false, ...traits, writesFiles, fields },
  }
}

export function isJob(value: unknown): value is Job {
  return isObject(value) && '~internal' in value
}

/** Whether the job has a field that release 1.2 lacks, so that its runs have to wait for a newer worker. */
export function needsFormat4({ onItemError, label, retrySkipped, columns }: JobInternals): true | undefined {
  const hasDistinct = columns?.some(({ distinct }) => distinct)
  return Boolean(typeof onItemError === 'function' || label || retrySkipped || hasDistinct) || undefined
}
