import type { JobLogger } from '../base/log.js'
import { english } from '../texts/english.js'

/** Why a run failed, when the reason is ours rather than an error that the job threw. */
export type FailureKind =
  'fault' | 'timeout' | 'crashed' | 'out-of-memory' | 'lost' | 'unknown-job' | 'input-gone' | 'outage'

/** An error that this package raises about a run. Only a `fault` of Redis or the storage, or a crash, is worth another attempt. */
export class Failure extends Error {
  override name = 'Failure'

  constructor(
    /**
     * `'mistake'` blames the job's definition or result, and `'bad-file'` the upload. For those two, the user reads `message`
     * itself. `'unreachable'` is an outage that the run can wait out only by resuming from its checkpoint.
     */
    readonly kind: FailureKind | 'mistake' | 'bad-file' | 'unreachable',
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options)
  }
}

/** The English sentence that a run stores for such a failure. Pages translate its notice instead. */
export function failureText(kind: FailureKind, runId: string): string {
  return english[`failure.${kind}`].replace('{id}', runId)
}

export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null)?.message
  if (typeof message === 'string') return message || (error as Error).name
  return typeof error === 'object' && error !== null ? 'The job failed.' : String(error)
}

export function warnOfIgnoredSignal(log: JobLogger, job: string): void {
  log.warn(`The job "${job}" has not stopped on its signal. Pass \`context.signal\` to whatever it waits for`)
}

export function fault(cause: unknown): Failure {
  return new Failure('fault', 'Redis or the storage failed.', { cause })
}
