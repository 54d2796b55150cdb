import { createReadStream } from 'node:fs'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import type { Readable } from 'node:stream'
import { type Check, callable, isObject, optional, shape, textOrCallable, when } from '../base/checks.js'
import { settlesWithin } from '../base/timing.js'
import { linesOf, parseProgressLine } from './command-lines.js'
import { Failure } from './failure.js'
import {
  type Job,
  type JobContext,
  type JobOptions,
  makeJob,
  type ProgressUpdate,
  type Runtime,
  type Untyped,
} from './job.js'
import { jobChecks } from './job-checks.js'
import type { Output } from './outputs/output.js'
import type { RawWriter } from './outputs/raw.js'
import { KILL_AFTER_MS, spawnGroup } from './process-group.js'

/** What a command job's functions are given. */
export interface CommandContext<Args = Untyped> extends Omit<JobContext<Args>, 'output'> {
  /** An empty private folder, removed when the attempt ends. */
  tempDir: string
}

type FromContext<Args, T> = T | ((context: CommandContext<Args>) => T)
type Environment = Record<string, string | undefined>

export interface CommandJobOptions<Input, Args> extends Omit<JobOptions<Input, Args, RawWriter>, 'isolate'> {
  /** The program and its arguments. No shell is involved, so nothing needs quoting. */
  command(context: CommandContext<Args>): readonly string[] | Promise<readonly string[]>
  /** Default: the worker's. */
  cwd?: FromContext<Args, string>
  /** Added to the worker's environment; `undefined` removes a variable. */
  env?: FromContext<Args, Environment>
  /** Turns a line into progress, or returns nothing. Default: reads `PROGRESS 40` and `PROGRESS 3/10 text`. */
  parseProgress?(line: string): ProgressUpdate | null | undefined
  /** The file that the program writes, to take as the result. Default: the result is its stdout. */
  resultPath?: FromContext<Args, string>
}

const LOG_LETTERS = 16 * 1024

const checkEnv: Check<FromContext<unknown, Environment>> = when(
  (value) => isObject(value) || typeof value === 'function',
  'an object or a function',
)
const checkOptions = shape({
  ...jobChecks,
  output: optional(
    when<Output<unknown, unknown>>(
      (value) => isObject(value) && value.kind === 'raw',
      'made by rawFile, because the command writes the bytes',
    ),
  ),
  isolate: when<undefined>((value) => value === undefined, 'left out: a command has its own process already'),
  command: callable<(context: CommandContext) => unknown>(),
  cwd: optional(textOrCallable<FromContext<unknown, string>>()),
  env: optional(checkEnv),
  parseProgress: optional(callable<(line: string) => ProgressUpdate | null | undefined>()),
  resultPath: optional(textOrCallable<FromContext<unknown, string>>()),
})

type CommandSettings = ReturnType<typeof checkOptions>

function valueFor<T extends string | Environment>(
  option: FromContext<unknown, T> | undefined,
  context: CommandContext,
): T | undefined {
  return typeof option === 'function' ? option(context) : option
}

async function copy(source: Readable, output: RawWriter): Promise<undefined> {
  for await (const bytes of source) await output.write(bytes)
}

/** JSON if it parses, else the text itself. */
async function readValue(lines: AsyncIterable<string>, maxBytes: number): Promise<unknown> {
  let printed = ''
  for await (const line of lines) {
    printed += `${line}\n`
    if (printed.length > maxBytes) {
      throw new Failure(
        'mistake',
        `The command's result is over \`limits.resultBytes\` (${maxBytes}). Give the job an \`output\`.`,
      )
    }
  }
  try {
    return JSON.parse(printed)
  } catch {
    return printed.trim() || undefined
  }
}

async function runCommand(
  job: CommandSettings,
  context: CommandContext,
  output: RawWriter | undefined,
  maxBytes: number,
): Promise<unknown> {
  const argv = await job.command(context)
  if (!Array.isArray(argv) || argv.length === 0 || argv.some((word) => typeof word !== 'string')) {
    throw new Failure(
      'mistake',
      "`command` must return an array of strings, such as ['python3', 'report.py'].",
    )
  }
  const cwd = valueFor(job.cwd, context) ?? process.cwd()
  const env = { ...process.env, ...valueFor(job.env, context) }
  const resultPath = valueFor(job.resultPath, context)
  const parse = job.parseProgress ?? parseProgressLine
  let log = ''

  async function* withoutProgress(stream: Readable, longest: number): AsyncGenerator<string> {
    for await (const line of linesOf(stream, longest)) {
      const update = parse(line)
      if (update) context.progress(update)
      else yield line
    }
  }
  async function toLog(stream: Readable): Promise<undefined> {
    for await (const line of withoutProgress(stream, LOG_LETTERS)) log = `${log}${line}\n`.slice(-LOG_LETTERS)
  }

  context.signal.throwIfAborted()
  const { child, exited, kill } = spawnGroup(argv[0], argv.slice(1), {
    cwd,
    env,
    stdio: ['ignore', 'pipe', 'pipe'],
  })
  const stop = async (): Promise<void> => {
    kill('SIGTERM')
    if (!(await settlesWithin(exited, KILL_AFTER_MS))) kill('SIGKILL')
  }
  context.signal.addEventListener('abort', stop)
  try {
    const stdout = child.stdout as Readable
    const readStdout = (): Promise<unknown> => {
      if (resultPath) return toLog(stdout)
      return output ? copy(stdout, output) : readValue(withoutProgress(stdout, maxBytes + 1), maxBytes)
    }
    const [{ code, signal }, value] = await Promise.all([
      exited,
      readStdout(),
      toLog(child.stderr as Readable),
    ])
    context.signal.throwIfAborted()
    if (code !== 0) {
      const lastLine = log.trim().split('\n').at(-1)?.slice(0, 300)
      const how = signal ? `was ended by ${signal}` : `exited with code ${code}`
      throw new Error(`The command ${how}${lastLine ? `: ${lastLine}` : '.'}`)
    }
    if (!resultPath) return value
    const file = createReadStream(resolve(cwd, resultPath))
    return await (output ? copy(file, output) : readValue(linesOf(file, maxBytes + 1), maxBytes)).catch(
      (cause: NodeJS.ErrnoException) => {
        throw cause.code === 'ENOENT' ? new Error('The command wrote no result file.', { cause }) : cause
      },
    )
  } finally {
    context.signal.removeEventListener('abort', stop)
    kill('SIGKILL')
    await exited.catch(() => {})
    if (log) context.log.info({ log }, 'The end of what the command printed')
  }
}

/** A job that runs an existing script or program. */
export function defineCommandJob<Args = Untyped, Input = Args>(
  options: CommandJobOptions<Input, Args>,
): Job<Input> {
  const job = checkOptions(options, 'defineCommandJob')

  async function perform(
    { output, ...base }: JobContext<unknown, unknown>,
    runtime: Runtime,
  ): Promise<unknown> {
    const tempDir = await mkdtemp(join(tmpdir(), 'waiter-command-'))
    try {
      return await runCommand(job, { ...base, tempDir }, output as RawWriter | undefined, runtime.resultBytes)
    } finally {
      await rm(tempDir, { recursive: true, force: true })
    }
  }

  return makeJob(job, { perform })
}
