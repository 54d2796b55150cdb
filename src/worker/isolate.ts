import type { Checkpoint } from '../attempt/checkpoint.js'
import { LONGEST_RELEASE_MS } from '../attempt/deferred.js'
import type { Assignment, Outcome, SkippedSoFar, Supervisor } from '../attempt/execution.js'
import { Failure } from '../attempt/failure.js'
import { capMemory } from '../attempt/memory-cap.js'
import { KILL_AFTER_MS, spawnGroup } from '../attempt/process-group.js'
import type { Progress } from '../attempt/progress.js'
import type { Json } from '../base/json.js'
import type { Level } from '../base/log.js'
import { packageFile } from '../base/package-file.js'
import { settlesWithin } from '../base/timing.js'
import type { Isolation } from '../jobs/isolation.js'
import type { Job } from '../jobs/job.js'
import { Bridge, type PlainError, revive } from './bridge.js'

/** Set in the child, where starting a waiter would be a mistake. */
export const CHILD_VARIABLE = 'FASTIFY_WAITER_CHILD'

/** What the worker does for the child, which has neither Redis nor the storage. */
export type WorkerMethods = {
  progress(progress: Progress, last: boolean): void
  log(level: Level, details: object, error: PlainError | undefined, message: string | undefined): void
  saveCheckpoint(checkpoint: Checkpoint, partitions?: Json[]): Promise<void>
  describeError(error: PlainError): string | Promise<string>
  translate(texts: string[]): Promise<string[]>
  threw(index: number): void
  waiting(isWaiting: boolean): void
  keepSkipped(skipped: SkippedSoFar): void
  releasing(underWay: boolean): void
  write(key: string, stream: number): Promise<void>
  read(key: string): Promise<number | null>
  size(key: string): Promise<number | null>
}

export type ChildMethods = {
  execute(module: string, name: string, assignment: Assignment): Promise<Outcome>
  stop(): void
  abort(reason: string, name: string): void
}

const LOADER_FLAG = /^(--import|--require|-r|--loader|--experimental-loader|--conditions|-C)(=|$)/
const LOADER_SWITCH = /^--(experimental-(strip|transform)-types|enable-source-maps|no-warnings)$/

/** The flags that let this process load its modules. Others, such as `--inspect` or `--eval`, must not be repeated. */
function loaderFlags(): string[] {
  return process.execArgv.flatMap((flag, at, all) => {
    if (LOADER_FLAG.test(flag)) return flag.includes('=') ? [flag] : [flag, all[at + 1] as string]
    return LOADER_SWITCH.test(flag) ? [flag] : []
  })
}

/** Executes a job as `execute` does, but in a child process. */
export async function executeInChild(
  job: Job,
  assignment: Assignment,
  supervisor: Supervisor,
): Promise<Outcome> {
  const { module, memoryMb } = job['~internal'].isolate as Isolation
  const { signal, storage } = supervisor
  const flags = [...loaderFlags(), `--max-old-space-size=${memoryMb}`]
  const { child, exited, kill } = spawnGroup(
    process.execPath,
    [...flags, packageFile('dist/worker/child.js')],
    {
      env: { ...process.env, [CHILD_VARIABLE]: '1' },
      stdio: ['ignore', 'inherit', 'pipe', 'ipc'],
      serialization: 'advanced',
    },
  )

  const closed = new Promise((resolve) => child.once('close', resolve))
  const writes = new Set<Promise<void>>()
  let released = (): void => {}
  let releasing: Promise<void> | undefined
  const methods: WorkerMethods = {
    releasing(underWay) {
      if (!underWay) return released()
      releasing = new Promise((resolve) => {
        released = resolve
      })
      supervisor.releasing?.(releasing)
    },
    progress: supervisor.progress,
    threw: supervisor.threw,
    waiting: (isWaiting) => supervisor.waiting?.(isWaiting),
    keepSkipped: (skipped) => supervisor.keepSkipped?.(skipped),
    log: (level, details, error, message) =>
      supervisor.log[level](error ? { ...details, err: revive(error) } : details, message),
    saveCheckpoint: supervisor.saveCheckpoint,
    describeError: (error) => supervisor.describeError(revive(error)),
    translate: async (texts) => supervisor.translate?.(texts) ?? texts,
    write(key, stream) {
      const write = storage.write(key, bridge.take(stream)).finally(() => writes.delete(write))
      writes.add(write)
      return write
    },
    read: async (key) => {
      const stream = await storage.read(key)
      return stream && bridge.offer(stream)
    },
    size: (key) => storage.size(key),
  }
  const bridge: Bridge<ChildMethods> = new Bridge(child, methods)

  const cap = capMemory(child, memoryMb, () => kill('SIGKILL'))
  child.stderr?.on('data', (printed: Buffer) => process.stderr.write(printed))
  const abort = async (): Promise<void> => {
    bridge.tell('abort', signal.reason.message, signal.reason.name)
    if (await settlesWithin(exited, KILL_AFTER_MS)) return
    if (releasing) await settlesWithin(releasing, LONGEST_RELEASE_MS)
    else supervisor.log.warn(`The job "${job.name}" has not stopped on its signal, so its process is killed`)
    kill('SIGKILL')
  }
  signal.addEventListener('abort', abort)
  supervisor.onStop(() => bridge.tell('stop'))

  try {
    return await Promise.race([
      bridge.call('execute', module, job.name, assignment),
      exited.then(() => Promise.reject(new Error('exited'))),
    ])
  } catch (error) {
    if (child.connected && child.exitCode === null && child.signalCode === null) throw error
    // The child's last output, which tells whether it ran out of memory, may still be in the pipe.
    await settlesWithin(closed, 500)
    const how = child.signalCode ?? `code ${child.exitCode}`
    throw new Failure(cap.isExceeded ? 'out-of-memory' : 'crashed', `The job's process ended with ${how}.`)
  } finally {
    signal.removeEventListener('abort', abort)
    cap.stop()
    released()
    kill('SIGKILL')
    await Promise.allSettled([exited, ...writes])
  }
}
