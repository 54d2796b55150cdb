import { type Check, callable, isObject, optional, shape, textOrCallable, when } from '../base/checks.js'
import type { Untyped } from '../base/types.js'
import type { RawWriter } from '../outputs/raw.js'
import type { FieldList, WithForm } from './form.js'
import type { JobInput } from './input.js'
import { type Job, type JobContext, type JobOptions, makeJob, type ProgressUpdate } from './job.js'
import { checkRawOutput, jobChecks, orFunction } from './job-checks.js'

/** What a command job's functions are given. */
export interface CommandContext<Args = Untyped> extends Omit<JobContext<Args>, 'output'> {
  /** For a job with `input`: the file, and the `path` of a copy in `tempDir`. */
  input: JobInput & { path: string }
  /** A private folder, removed when the attempt ends. */
  tempDir: string
}

export type FromContext<Args, T> = T | ((context: CommandContext<Args>) => T)
export type Environment = Record<string, string | undefined>

/** What a line that the program prints can report. */
export interface PrintedUpdate extends ProgressUpdate {
  /** Passed to `context.warn`. */
  warning?: string
}

export interface CommandJobOptions<Input, Args> extends Omit<JobOptions<Input, Args, RawWriter>, 'isolate'> {
  /** The program and its arguments. No shell is involved, so nothing needs quoting. */
  command(context: CommandContext<Args>): readonly string[] | Promise<readonly string[]>
  /** Default: the worker's. */
  cwd?: FromContext<Args, string>
  /** Added to the worker's environment; `undefined` removes a variable. */
  env?: FromContext<Args, Environment>
  /** Turns a line into progress, or returns nothing. Default: reads `PROGRESS 40`, `PROGRESS 3/10 text` and `WARNING text`. */
  parseProgress?(line: string): PrintedUpdate | null | undefined
  /** The file that the program writes, to take as the result. Default: the result is its stdout. */
  resultPath?: FromContext<Args, string>
}

const checkEnv: Check<FromContext<unknown, Environment>> = when(
  (value) => isObject(value) || typeof value === 'function',
  'an object or a function',
)
const checkOptions = shape({
  ...jobChecks,
  output: orFunction(checkRawOutput),
  isolate: when<undefined>((value) => value === undefined, 'left out: a command has its own process already'),
  command: callable<(context: CommandContext) => unknown>(),
  cwd: optional(textOrCallable<FromContext<unknown, string>>()),
  env: optional(checkEnv),
  parseProgress: optional(callable<(line: string) => PrintedUpdate | null | undefined>()),
  resultPath: optional(textOrCallable<FromContext<unknown, string>>()),
})

export type CommandSettings = ReturnType<typeof checkOptions>

/** A job that runs an existing script or program. */
export function defineCommandJob<
  Args = Untyped,
  Input = Args,
  const Fields extends FieldList = FieldList,
  FormArgs = unknown,
>(options: CommandJobOptions<Input, Args> & WithForm<Input, Fields, FormArgs>): Job<Input> {
  return makeJob(checkOptions(options, 'defineCommandJob'), { kind: 'command' })
}
