import { Failure, messageOf } from '../attempt/failure.js'
import { shorten } from '../base/shorten.js'
import type { Cause } from '../runs/record/run.js'

const MOST_CAUSES = 3

function describe(error: unknown, depth: number): Cause {
  const { name = 'Error', stack, code, cause, errors } = Object(error)
  // Node reports a refused connection as an `AggregateError` with no message, of one error for each address.
  const inner = cause ?? (Array.isArray(errors) ? errors[0] : undefined)
  return {
    name: shorten(String(name), 100),
    message: shorten(messageOf(error), 2000),
    stack: typeof stack === 'string' ? shorten(stack, depth === 0 ? 6000 : 1000) : null,
    code: typeof code === 'string' ? shorten(code, 100) : Number.isFinite(code) ? code : undefined,
    cause: inner !== undefined && depth < MOST_CAUSES ? describe(inner, depth + 1) : undefined,
  }
}

/** A job's real error, for the host's support tools. */
export function causeOf(thrown: unknown): Cause {
  // A fault only wraps the error of Redis or of the storage.
  return describe(thrown instanceof Failure && thrown.cause ? thrown.cause : thrown, 0)
}
