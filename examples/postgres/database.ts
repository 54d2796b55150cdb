import type { JobContext } from 'fastify-waiter'
import { Pool, type PoolClient } from 'pg'

export function openDatabase(): Pool {
  const pool = new Pool({
    connectionString: process.env.DATABASE_URL,
    // PostgreSQL 14 and later then stop a query whose connection has gone.
    options: '-c client_connection_check_interval=500',
  })
  // A connection that breaks fails its query. Unheard, its error would also end the process.
  return pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}))
}

/** A connection for this execution of a run. It is closed and not reused, since a query may still be running on it. */
export async function borrow(pool: Pool, { defer }: Pick<JobContext, 'defer'>): Promise<PoolClient> {
  const client = await pool.connect()
  defer(() => client.release(true))
  return client
}
