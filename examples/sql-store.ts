import type { Store, StoreRecord } from 'fastify-waiter'

/** A `pg` pool or client, or PGlite. */
interface Database {
  query(sql: string, values?: unknown[]): Promise<{ rows: unknown[] }>
}

/** Keeps runs in PostgreSQL. `json`, not `jsonb`, which reorders keys and refuses some text. */
export async function sqlStore(db: Database): Promise<Store> {
  await db.query(`create table if not exists waiter_runs (
    id text primary key, owner text, job text not null, status text not null, record json not null
  )`)
  return {
    async read(id) {
      const { rows } = await db.query('select record from waiter_runs where id = $1', [id])
      return (rows[0] as { record: StoreRecord } | undefined)?.record
    },
    write: (id, record) =>
      db.query(
        `insert into waiter_runs values ($1, $2, $3, $4, $5)
         on conflict (id) do update set owner = $2, status = $4, record = $5`,
        [id, record.owner, record.job, record.status, JSON.stringify(record)],
      ),
  }
}
