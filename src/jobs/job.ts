import { isAbsolute } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { StandardSchemaV1 } from '@standard-schema/spec'
import {
  type Check,
  callable,
  type Duration,
  duration,
  flag,
  identifier,
  integer,
  isObject,
  LONGEST_TIMER,
  lifetime,
  oneOf,
  optional,
  orElse,
  refuse,
  shape,
  text,
  textOrCallable,
  when,
} from '../base/checks.js'
import type { Json } from '../base/json.js'
import type { JobLogger } from '../base/log.js'
import type { Output } from './outputs/output.js'

/** The type of args, state and cursors where a job gives nothing to infer them from. */
// biome-ignore lint/suspicious/noExplicitAny: `unknown` would force a cast on every job without a schema
export type Untyped = any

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
  /** 1 for the first attempt. */
  attempt: number
  /** Fires on cancel, on timeout, and when the worker has to give the run up. */
  signal: AbortSignal
  log: JobLogger
  output: Writer
  /** Synchronous and cheap, and never throws. Call it as often as you like. */
  progress(update: ProgressUpdate): void
}

/** The fields that all kinds of job share. */
export interface JobOptions<Input, Args, Writer> {
  /** Identifies the job in Redis and in URLs. Keep it stable across deploys. */
  name: string
  /** Heads the page and the mail. Default: the name. */
  title?: string
  /** Any Standard Schema validator: Zod, Valibot, ArkType. Default: any JSON value passes. */
  args?: StandardSchemaV1<Input, Args>
  /** `rawFile`, `csvFile` or `zipFile`. Default: no file. */
  output?: Output<NoInfer<Args>, Writer>
  /** Default: `'default'`. */
  queue?: string
  /** How often the job may throw before the run fails. Default: 3. */
  attempts?: number
  /** The wait after the first throw, doubled after each further one unless `'fixed'`. Default: `'1s'`. */
  backoff?: Duration | { type: 'fixed' | 'exponential'; delay: Duration }
  /** Fails the run, without a retry, if one stretch on a worker lasts longer. Default: none. */
  timeout?: Duration
  /** Record a thrown error and retry nothing. Default: false. */
  suppressExceptions?: boolean
  /** Join the owner's unfinished run with the same args (`true`) or the same key. Default: false. */
  unique?: boolean | string | ((args: NoInfer<Args>) => string)
  /** Life of the result, or `'forever'`. Default: the waiter's `keep`. */
  keep?: Duration
  /** Life of the history row, or `'forever'`. Default: the waiter's `keepRecords`. */
  keepRecords?: Duration
  /**
   * Run in a child process, which imports `module` and finds the job among its exports. Defaults: the
   * file that defines the job, and 512 MB.
   */
  isolate?: boolean | { module?: string | URL; memoryMb?: number }
  /** Offer a request form at `/jobs/:name`. Default: false. */
  form?: boolean
  /** Shows a data result: the path of an Eta file, or a function that returns HTML. Default: a summary. */
  template?: string | ((view: { data: Untyped; locale: string }) => string)
}

/** How far an enumerable job has come. */
export interface Position {
  cursor?: Json
  state?: Json
  done: number
  total: number | null
}

/** What the worker offers to the loop of an enumerable job, and to a command. */
export interface Runtime {
  /** Where an earlier attempt got to. */
  resumed: Position | null
  resultBytes: number
  /** Reports the items done. Cheaper than `progress`. */
  count(done: number): void
  /** Whether to checkpoint now and give the run up. */
  shouldStop(done: number): boolean
  caughtUp(): Promise<void>
  checkpoint(position: Position): Promise<void>
  skip(number: number, label: unknown, error: unknown): Promise<void>
}

/** Returned by a job that checkpointed and stopped because it was asked to. */
export const SUSPENDED: unique symbol = Symbol('suspended')

interface Backoff {
  type: 'fixed' | 'exponential'
  delay: number
}

interface Isolation {
  module: string
  memoryMb: number
}

export interface JobSettings {
  name: string
  title: string | undefined
  args: StandardSchemaV1 | undefined
  output: Output<unknown, unknown> | undefined
  queue: string
  attempts: number
  backoff: Backoff
  timeout: number | undefined
  suppressExceptions: boolean
  unique: boolean | string | ((args: unknown) => string)
  keep: number | null | undefined
  keepRecords: number | null | undefined
  isolate: Isolation | undefined
  form: boolean
  template: JobOptions<unknown, unknown, unknown>['template']
}

/** A job, as made by `defineJob`, `defineEnumerableJob` or `defineCommandJob`. `Input` is its args. */
export interface Job<Input = Untyped> {
  readonly name: string
  readonly title: string
  /** Not public: it may change in any release. */
  readonly '~internal': JobInternals
  /** Never set: it only carries the type. */
  readonly '~input'?: Input
}

export interface JobInternals extends JobSettings {
  resumable: boolean
  writesFiles: boolean
  perform(context: JobContext<unknown, unknown>, runtime: Runtime): unknown
}

const checkBackoff: Check<Backoff> = (value, path) =>
  isObject(value)
    ? shape<Backoff>({ type: oneOf('fixed', 'exponential'), delay: duration() })(value, path)
    : { type: 'exponential', delay: duration()(value, path) }

/** The nearest file on the call stack that is outside this folder. */
function definingModule(): string | undefined {
  const { prepareStackTrace, stackTraceLimit } = Error
  try {
    Error.stackTraceLimit = 30
    Error.prepareStackTrace = (_, sites) => sites
    const sites = new Error().stack as unknown as NodeJS.CallSite[]
    const ours = new URL('..', import.meta.url).href
    return sites
      .map((site) => toUrl(site.getFileName() ?? ''))
      .find((url) => url.startsWith('file:') && !url.startsWith(ours))
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit })
  }
}

function toUrl(file: string): string {
  return isAbsolute(file) ? pathToFileURL(file).href : file
}

const checkIsolate: Check<Isolation | undefined> = (value, path) => {
  if (value === undefined || value === false) return undefined
  return shape<Isolation>({
    module: (given, at) => {
      const url = toUrl(String(given ?? definingModule()))
      return url.startsWith('file:')
        ? url
        : refuse(at, 'the file that exports the job, such as import.meta.url')
    },
    memoryMb: orElse(integer(32), 512),
  })(value === true ? {} : value, path)
}

export const jobChecks: { [K in keyof JobSettings]: Check<JobSettings[K]> } = {
  name: identifier,
  title: optional(text),
  args: optional(
    when((value) => '~standard' in Object(value), 'a Standard Schema validator, such as z.object({ … })'),
  ),
  output: optional(
    when(
      (value) => isObject(value) && typeof value.open === 'function',
      'made by rawFile, csvFile or zipFile',
    ),
  ),
  queue: orElse(identifier, 'default'),
  attempts: orElse(integer(1), 3),
  backoff: orElse(checkBackoff, '1s'),
  timeout: optional(duration(1, LONGEST_TIMER)),
  suppressExceptions: orElse(flag, false),
  unique: (value, path) => {
    if (value === undefined || typeof value === 'boolean') return value ?? false
    return typeof value === 'string' ? text(value, path) : callable<(args: unknown) => string>()(value, path)
  },
  keep: optional(lifetime),
  keepRecords: optional(lifetime),
  isolate: checkIsolate,
  form: orElse(flag, false),
  template: optional(textOrCallable()),
}

export function makeJob<Input>(
  settings: JobSettings,
  kind: Pick<JobInternals, 'perform'> & Partial<Pick<JobInternals, 'resumable' | 'writesFiles'>>,
): Job<Input> {
  const writesFiles = Boolean(settings.output || kind.writesFiles)
  return {
    name: settings.name,
    title: settings.title ?? settings.name,
    '~internal': { ...settings, resumable: false, ...kind, writesFiles },
  }
}

export function isJob(value: unknown): value is Job {
  return isObject(value) && '~internal' in value
}
