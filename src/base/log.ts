type LogMethod = (details: object, message?: string) => void

/** The part of pino's interface that the waiter needs. */
export interface Logger {
  debug: LogMethod
  info: LogMethod
  warn: LogMethod
  error: LogMethod
}

export type Level = keyof Logger

/** A logger for a job. It takes a message, or details and a message, and adds the run's id. */
export type JobLogger = Record<Level, (details: object | string, message?: string) => void>

export function loggerFrom(write: (level: Level, details: object, message?: string) => void): JobLogger {
  const method =
    (level: Level) =>
    (details: object | string, message?: string): void => {
      if (typeof details === 'string') write(level, {}, details)
      else write(level, details instanceof Error ? { err: details } : details, message)
    }
  return { debug: method('debug'), info: method('info'), warn: method('warn'), error: method('error') }
}

/** Used without Fastify: warnings and errors go to stderr. */
export const consoleLogger: Logger = loggerFrom((level, details, message) => {
  if (level === 'warn' || level === 'error')
    console.error(`fastify-waiter ${level}: ${message ?? ''}`, details)
})

/** ioredis hangs the failed command on its errors, and its arguments may be a password or a record. */
export function withoutRedisArguments(log: Logger): Logger {
  return loggerFrom((level, details, message) => {
    let error = (details as { err?: unknown }).err
    for (let depth = 0; error instanceof Error && depth < 5; depth++, error = error.cause) {
      const { command } = error as { command?: { args?: unknown } }
      if (command?.args) delete command.args
    }
    log[level](details, message)
  })
}
