import type { Job } from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import type { Pool } from 'pg'

export function defineCustomerImport(pool: Pool): Job {
  return defineImportJob({
    name: 'import-customers',
    title: 'Import customers',
    form: true,
    columns: [
      { key: 'email', aliases: ['mail address'], required: true },
      'name',
      { key: 'born', type: 'date', past: true },
    ],
    forBatch: (rows, { owner, found }) =>
      pool.query(
        `insert into customers as old (owner, email, name, born)
         select $1, * from jsonb_to_recordset($2) as given (email text, name text, born date)
         on conflict (owner, email) do update set
           name = case when 'name' = any($3) then excluded.name else old.name end,
           born = case when 'born' = any($3) then excluded.born else old.born end`,
        [owner, JSON.stringify(rows), found],
      ),
  })
}
