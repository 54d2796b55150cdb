/** The base of every error that this package throws. `code` is stable; `message` is for people. */
export class WaiterError extends Error {
  constructor(
    readonly code: string,
    /** The HTTP status that routes answer with. */
    readonly statusCode: number,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options)
    this.name = new.target.name
  }
}

/** An option of the waiter, of a job or of a run is wrong or unknown. */
export class InvalidOptionsError extends WaiterError {
  constructor(message: string, options?: ErrorOptions) {
    super('WAITER_INVALID_OPTIONS', 500, `fastify-waiter: ${message}`, options)
  }
}

/** One thing wrong with a request. `field` is a dotted path, empty for the value as a whole. */
export interface Issue {
  field: string
  message: string
}

export function listIssues(issues: Issue[]): string {
  return issues.map(({ field, message }) => (field ? `${field}: ${message}` : message)).join('; ')
}

/** A run's args fail the job's schema, cannot be carried by JSON, or are too large. */
export class InvalidArgsError extends WaiterError {
  constructor(readonly issues: Issue[]) {
    super('WAITER_INVALID_ARGS', 400, `Invalid args: ${listIssues(issues)}`)
  }
}

/** The address or the password for an emailed link is not acceptable. */
export class InvalidEmailError extends WaiterError {
  constructor(readonly issues: Issue[]) {
    super('WAITER_INVALID_EMAIL', 422, listIssues(issues))
  }
}

/** The job is not among the waiter's `jobs`. */
export class UnknownJobError extends WaiterError {
  constructor(name: string, known: Iterable<string>) {
    super(
      'WAITER_UNKNOWN_JOB',
      500,
      `The job "${name}" is not registered. Add it to the \`jobs\` option, which now has: ${[...known].join(', ')}.`,
    )
  }
}

/** No run has this id. */
export class RunNotFoundError extends WaiterError {
  constructor() {
    super('WAITER_RUN_NOT_FOUND', 404, 'There is no such run.')
  }
}

/** The run's status does not allow what was asked. */
export class RunStateError extends WaiterError {
  constructor(message: string) {
    super('WAITER_RUN_STATE', 409, message)
  }
}

/** One of the waiter's `limits` was reached. */
export class LimitError extends WaiterError {
  constructor(
    /** The limit's name, as in the `limits` option. */
    readonly limit: 'runsPerOwner' | 'queueLength' | 'mailsPerRun' | 'mailsPerSender' | 'passwordTries',
    /** Seconds after which to try again. */
    readonly retryAfter: number,
  ) {
    const advice = limit === 'mailsPerRun' ? 'Withdraw a mail, or start another run.' : 'Try again later.'
    super('WAITER_LIMIT', 429, `The limit \`${limit}\` was reached. ${advice}`)
  }
}

/** Redis cannot be reached, or this process is too busy. */
export class UnavailableError extends WaiterError {
  /** Seconds after which to try again. */
  readonly retryAfter: number = 5

  constructor(message: string, options?: ErrorOptions) {
    super('WAITER_UNAVAILABLE', 503, message, options)
  }
}

/** For a job to throw when another try would not help. The run fails at once: no retry, no skipping. */
export class PermanentError extends Error {
  override name = 'PermanentError'
}

/** Known by name, so that BullMQ need not be loaded, and a second copy of either package does no harm. */
export function isPermanent(error: unknown): boolean {
  if (error instanceof PermanentError) return true
  for (let kind = error; kind instanceof Error; kind = Object.getPrototypeOf(kind)) {
    if (['PermanentError', 'UnrecoverableError'].includes(kind.constructor.name)) return true
  }
  return false
}
