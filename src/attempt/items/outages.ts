// What libraries throw when a connection fails. The manual lists the same.

const CODES = new Set([
  // Node, and `fetch`
  ...['ECONNREFUSED', 'ECONNRESET', 'ECONNABORTED', 'EPIPE', 'ETIMEDOUT', 'ENOTFOUND', 'EAI_AGAIN'],
  ...['EHOSTUNREACH', 'EHOSTDOWN', 'ENETUNREACH', 'ENETDOWN', 'UND_ERR_SOCKET', 'UND_ERR_CONNECT_TIMEOUT'],
  // PostgreSQL. Its 08P01 is left out, because a wrong number of parameters raises that too.
  ...['08000', '08001', '08003', '08004', '08006', '53300', '57P01', '57P02', '57P03'],
  // postgres.js, mysql2, Prisma and nodemailer
  ...[
    'CONNECTION_CLOSED',
    'CONNECT_TIMEOUT',
    'PROTOCOL_CONNECTION_LOST',
    'ER_SERVER_SHUTDOWN',
    'ER_CON_COUNT_ERROR',
  ],
  ...['P1001', 'P1002', 'P1017', 'P2024', 'ECONNECTION', 'ESOCKET'],
])
const NAMES =
  /^(Mongo(ose)?(Network|ServerSelection)|SequelizeConnection|KnexTimeout|MaxRetriesPerRequest)\w*Error$/
/** node-postgres gives these errors no code. */
const MESSAGES =
  /^(Connection terminated|Client has encountered a connection error|timeout exceeded when trying to connect)/

/** Whether an error, or one that it wraps, says that a connection failed. */
export function isConnectionError(error: unknown, depth = 0): boolean {
  if (typeof error !== 'object' || error === null || depth > 5) return false
  const { code, errorCode, name, message, cause, original, errors } = error as Record<string, unknown>
  if (CODES.has(String(code ?? errorCode)) || NAMES.test(String(name)) || MESSAGES.test(String(message)))
    return true
  const wrapped = [cause, original, ...(error instanceof AggregateError ? (errors as unknown[]) : [])]
  return wrapped.some((inner) => isConnectionError(inner, depth + 1))
}
