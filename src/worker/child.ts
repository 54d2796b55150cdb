// The process in which an isolated job runs. The worker kills it when the attempt is over.
import { Readable } from 'node:stream'
import { execute } from '../attempt/execute.js'
import type { Supervisor } from '../attempt/execution.js'
import { Failure, messageOf } from '../attempt/failure.js'
import { loggerFrom } from '../base/log.js'
import { isJob, type Job } from '../jobs/job.js'
import { Bridge, flatten } from './bridge.js'
import type { ChildMethods, WorkerMethods } from './isolate.js'
import { SIGNALS } from './signals.js'

/** The job may be exported itself, or in an array or a config object. */
function findJob(value: unknown, name: string, depth: number): Job | undefined {
  if (isJob(value)) return value.name === name ? value : undefined
  if (depth === 0 || typeof value !== 'object' || value === null) return undefined
  for (const item of Object.values(value)) {
    const job = findJob(item, name, depth - 1)
    if (job) return job
  }
  return undefined
}

/** Log details may hold what cannot be sent to another process. */
function plain(details: object): object {
  try {
    return JSON.parse(JSON.stringify(details))
  } catch {
    return {}
  }
}

const abort = new AbortController()
let stopping = false
let onStop = (): void => {}

const supervisor: Supervisor = {
  signal: abort.signal,
  log: loggerFrom((level, { err, ...details }: { err?: unknown }, message) => {
    bridge.tell('log', level, plain(details), err === undefined ? undefined : flatten(err), message)
  }),
  storage: {
    write: (key, source) => bridge.call('write', key, bridge.offer(source)),
    async read(key) {
      const stream = await bridge.call('read', key)
      return stream === null ? null : Readable.from(bridge.take(stream))
    },
    size: (key) => bridge.call('size', key),
  },
  shouldStop: () => stopping,
  onStop(listener) {
    onStop = listener
  },
  threw: (index) => bridge.tell('threw', index),
  waiting: (isWaiting) => bridge.tell('waiting', isWaiting),
  keepSkipped: (skipped) => bridge.tell('keepSkipped', skipped),
  progress: (progress, last) => bridge.tell('progress', progress, last),
  saveCheckpoint: (checkpoint, partitions) => bridge.call('saveCheckpoint', checkpoint, partitions),
  describeError: (error) => bridge.call('describeError', flatten(error)),
  translate: (texts) => bridge.call('translate', texts),
  releasing(done) {
    bridge.tell('releasing', true)
    void done.then(() => bridge.tell('releasing', false))
  },
}

const methods: ChildMethods = {
  async execute(module, name, assignment) {
    const exported: unknown = await import(module).catch((cause: unknown) => {
      supervisor.log.error(
        { err: cause, module },
        `The job's module could not be imported: ${messageOf(cause)}`,
      )
      throw new Failure(
        'mistake',
        `The isolated job "${name}" could not be loaded. The server's log says why.`,
      )
    })
    const job = findJob(exported, name, 3)
    if (!job)
      throw new Failure(
        'mistake',
        `The isolated job "${name}" must be exported by the file that defines it, or by \`isolate.module\`.`,
      )
    return execute(job, assignment, supervisor)
  },
  stop() {
    stopping = true
    onStop()
  },
  abort(message, name) {
    stopping = true
    abort.abort(new DOMException(message, name))
  },
}

const bridge: Bridge<WorkerMethods> = new Bridge(process, methods)
// A service manager may signal every process at once. The worker decides when this one stops.
for (const signal of SIGNALS) process.on(signal, () => {})
