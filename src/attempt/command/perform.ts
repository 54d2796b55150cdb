import { createReadStream } from 'node:fs'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import type { Readable } from 'node:stream'
import { settlesWithin } from '../../base/timing.js'
import type { CommandContext, CommandSettings, Environment, FromContext } from '../../jobs/command.js'
import type { JobContext } from '../../jobs/job.js'
import type { RawWriter } from '../../outputs/raw.js'
import { Failure } from '../failure.js'
import { copyInto } from '../input.js'
import { KILL_AFTER_MS, spawnGroup } from '../process-group.js'
import type { Runtime } from '../runtime.js'
import { linesOf, parseProgressLine } from './printed-lines.js'

const LOG_LETTERS = 16 * 1024

function valueFor<T extends string | Environment>(
  option: FromContext<unknown, T> | undefined,
  context: CommandContext,
): T | undefined {
  return typeof option === 'function' ? option(context) : option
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
      if (update?.warning) context.warn(update.warning)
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
      return output ? output.write(stdout) : readValue(withoutProgress(stdout, maxBytes + 1), maxBytes)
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
      const signalled = ['SIGINT', 'SIGTERM', 130, 143].includes(signal ?? code ?? 0)
      throw Object.assign(new Error(`The command ${how}${lastLine ? `: ${lastLine}` : '.'}`), { signalled })
    }
    if (!resultPath) return value
    const file = createReadStream(resolve(cwd, resultPath))
    return await (output ? output.write(file) : readValue(linesOf(file, maxBytes + 1), maxBytes)).catch(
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

/** Runs a command job's program in a temporary folder of its own. */
export async function performCommand(
  job: CommandSettings,
  { output, ...base }: JobContext<unknown, unknown>,
  runtime: Runtime,
): Promise<unknown> {
  const tempDir = await mkdtemp(join(tmpdir(), 'waiter-command-'))
  try {
    const input = base.input && { ...base.input, path: await copyInto(tempDir, base.input, base.signal) }
    return await runCommand(
      job,
      { ...base, tempDir, input },
      output as RawWriter | undefined,
      runtime.assignment.resultBytes,
    )
  } finally {
    await rm(tempDir, { recursive: true, force: true })
  }
}
