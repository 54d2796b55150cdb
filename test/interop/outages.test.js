import { csvFile, defineEnumerableJob } from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import pg from 'pg'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { startApp } from '../support/app.js'
import { startPostgres } from '../support/postgres.js'
import { until } from '../support/wait.js'

const ROWS = 3000
const ids = Array.from({ length: ROWS }, (_, n) => n + 1)
let postgres
let pool

beforeAll(async () => {
  postgres = await startPostgres()
  pool = new pg.Pool({ connectionString: postgres.url }).on('error', () => {})
  await pool.query(
    `create table sources as select generate_series(1, ${ROWS}) id; create table prices (id int primary key check (id % 1000 <> 7))`,
  )
})
afterAll(async () => {
  await pool.end()
  await postgres.close()
})

/** Stops the database when the job comes to the middle row, and starts it again once the run is seen to wait. */
async function through(makeJob, signal, options) {
  let stopped
  const job = makeJob((some) => {
    if (some.includes(ROWS / 2)) stopped ??= postgres.stop(signal)
    // The last rows wait for the database to be gone, or a quick job would be done before that.
    return some.includes(ROWS - 500) && stopped
  })
  const { waiter, text } = await startApp({ jobs: [job] })
  const { id, url } = await waiter.enqueue(job, {}, options)
  await until(waiter, id, ({ notice }) => notice === 'outage')
  await stopped
  await postgres.start()
  return { run: await waiter.finished(id), read: (kind) => text(`${url}/${kind}`) }
}

const WAYS = [
  ['row by row', {}, 'SIGINT'],
  ['row by row, eight at a time', { concurrency: 8 }, 'SIGQUIT'],
  ['in batches', { batchSize: 100 }, 'SIGQUIT'],
  ['in batches, three at a time', { batchSize: 100, concurrency: 3 }, 'SIGINT'],
]
const eachOrBatch = (how, forBatch) =>
  how.batchSize ? { ...how, forBatch } : { ...how, forEach: (item, context) => forBatch([item], context) }

test.each(WAYS)(
  'an import %s waits for PostgreSQL, and skips only the rows that it refuses',
  async (_, how, signal) => {
    await pool.query('truncate prices')
    const makeJob = (onRows) =>
      defineImportJob({
        name: 'prices',
        columns: [{ key: 'id', type: 'number' }],
        ...eachOrBatch(how, async (rows) => {
          await onRows(rows.map(({ id }) => id))
          await pool.query('insert into prices select unnest($1::int[]) on conflict do nothing', [
            rows.map(({ id }) => id),
          ])
        }),
      })
    const { run, read } = await through(makeJob, signal, {
      input: { name: 'a.csv', data: `id\n${ids.join('\n')}` },
    })
    expect(run).toMatchObject({ status: 'succeeded', done: ROWS, skipped: 3 })
    const listed = (await read('skipped')).match(/^\d+/gm).map(Number)
    // Rows that are done at once are listed in the order in which they finish.
    if (how.concurrency) listed.sort((a, b) => a - b)
    expect(listed).toEqual([7, 1007, 2007])
    expect((await pool.query('select count(*)::int from prices')).rows).toEqual([{ count: ROWS - 3 }])
  },
)

test.each(WAYS)(
  'an export %s waits for PostgreSQL, which is also its source, and has each row once',
  async (_, how, signal) => {
    const makeJob = (onRows) =>
      defineEnumerableJob({
        name: 'export',
        output: csvFile({ name: 'a.csv', columns: ['id'] }),
        onItemError: 'skip',
        async *enumerable({ cursor = 0 }) {
          for (let after = cursor; after < ROWS; after += 250) {
            const { rows } = await pool.query('select id from sources where id > $1 order by id limit 250', [
              after,
            ])
            yield* rows.map(({ id }) => id)
          }
        },
        cursor: (id) => id,
        ...eachOrBatch(how, async (some, { output }) => {
          await onRows(some)
          for (const row of (await pool.query('select unnest($1::int[]) id', [some])).rows) output.write(row)
        }),
      })
    const { run, read } = await through(makeJob, signal)
    expect(run).toMatchObject({ status: 'succeeded', done: ROWS, skipped: null, warnings: [] })
    expect(
      (await read('file'))
        .match(/^\d+/gm)
        .map(Number)
        .sort((a, b) => a - b),
    ).toEqual(ids)
  },
)
