import { readFileSync, realpathSync } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { parse } from 'csv-parse/sync'
import { defineJob, diskStorage, rawFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { Client } from 'pg'
import { to as copyTo } from 'pg-copy-streams'
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest'
import { borrow, openDatabase } from '../../examples/postgres/database.ts'
import { defineCustomerImport } from '../../examples/postgres/import.ts'
import { defineJobs } from '../../examples/postgres/jobs.ts'
import { owned, startApp, tempDir } from '../support/app.js'
import { sees, shareBrowser } from '../support/browser.js'
import { freePort } from '../support/ports.js'
import { startPostgres } from '../support/postgres.js'
import { processesWith, startProcess } from '../support/processes.js'
import { eventually, until } from '../support/wait.js'

const openPage = shareBrowser()
let postgres
let admin
beforeAll(async () => {
  postgres = await startPostgres()
  vi.stubEnv('DATABASE_URL', postgres.url)
  admin = new Client(postgres.url)
  await admin.connect()
  await admin.query(readFileSync('examples/postgres/seed.sql', 'utf8'))
  // Past the id in `gate`, reading a row takes an hour.
  await admin.query(`
    create table gate (id integer);
    create function passes(row_id integer) returns boolean stable language plpgsql as
      'begin perform pg_sleep(3600) from gate where row_id > id; return true; end';
    alter table orders rename to all_orders;
    create view orders as select id, tenant, month, customer, case when passes(id) then total end as total from all_orders`)
})
afterAll(async () => {
  await admin.end()
  await postgres.close()
})

const ask = async (sql, ...values) => (await admin.query(sql, values)).rows
const others = () =>
  ask(
    "select pid, wait_event from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid()",
  )
const request = [{ month: '2026-11' }, { group: 'acme' }]

async function expectOrdersOf(tenant, csv) {
  const wanted = await ask(
    "select id::text, customer, total::text from all_orders where tenant = $1 and month = '2026-11' order by all_orders.id",
    tenant,
  )
  expect(wanted).toHaveLength(15_000)
  expect(parse(csv, { columns: true, bom: true })).toEqual(wanted)
}

test.each(['the web process', 'a separate worker'])(
  'run by %s, the example gives each tenant its own orders, whatever the query says',
  async (where) => {
    const separate = where === 'a separate worker'
    const env = { PORT: await freePort(), DATA_DIR: realpathSync(tempDir()), WORKER: separate ? 'no' : 'yes' }
    const start = (name) =>
      owned(
        startProcess([process.execPath, '--import', 'tsx', `examples/postgres/${name}.ts`], { env }),
        'kill',
      )
    const started = (separate ? ['web', 'worker'] : ['web']).map(start)
    await Promise.all(started.map((one) => one.printed(/Open http|Working/)))
    const page = await openPage()
    for (const [tenant, job] of [
      ['acme', 'paged'],
      ['globex', 'streamed'],
      ['globex', 'copied'],
    ]) {
      await page.goto(
        `http://${tenant}.localhost:${env.PORT}/waiter/jobs/${job}?month=2026-11&tenant=acme&group=acme`,
      )
      await sees(page, '2026-11')
      await page.click('button')
      const [download] = await Promise.all([
        page.waitForEvent('download'),
        page.getByRole('link', { name: 'Download' }).click(),
      ])
      await expectOrdersOf(tenant, readFileSync(await download.path()))
    }
    for (const one of started) expect(await one.kill('SIGTERM')).toEqual({ code: 0, signal: null })
    await expect.poll(() => processesWith(env.DATA_DIR)).toEqual([])
  },
)

describe.each(['paged', 'streamed', 'copied'])('the %s export, in the middle of a slow query', (name) => {
  async function stall({ timeout, ...options } = {}) {
    await ask('insert into gate values (10000)')
    const db = owned(openDatabase(), 'end')
    const host = await startApp({ jobs: defineJobs(db, timeout), closeTimeout: '1s', ...options })
    const { id } = await host.waiter.enqueue(name, ...request)
    const sleeping = await eventually(async () =>
      (await others()).find(({ wait_event }) => wait_event === 'PgSleep'),
    )
    await ask('delete from gate')
    async function leavesNothing() {
      await expect.poll(others).toEqual([])
      expect(db.totalCount).toBe(0)
    }
    return { ...host, id, sleeping, leavesNothing }
  }

  test('leaves nothing in PostgreSQL after a cancel', async () => {
    const { waiter, id, leavesNothing } = await stall()
    await waiter.cancel(id)
    await leavesNothing()
  })

  test('or after a timeout', async () => {
    const { waiter, id, leavesNothing } = await stall({ timeout: '4s' })
    expect((await waiter.finished(id)).notice).toBe('timeout')
    await leavesNothing()
  })

  test('or after a shutdown', async () => {
    const { waiter, leavesNothing } = await stall()
    await waiter.close()
    await leavesNothing()
  })

  test('or after its connection is cut, and then it gives every row once', async () => {
    const { waiter, id, sleeping, text, leavesNothing } = await stall()
    await ask('select pg_terminate_backend($1)', sleeping.pid)
    const { attempt, result } = await waiter.finished(id)
    expect(attempt).toBe(2)
    await expectOrdersOf('acme', await text(result.file.url))
    await leavesNothing()
  })

  test.skipIf(name === 'copied')('or after a pause, which keeps what was done', async () => {
    const { waiter, id, text, leavesNothing } = await stall()
    await until(waiter, id, ({ done }) => done === 2000)
    await waiter.pause(id)
    expect((await until(waiter, id, 'paused')).done).toBe(2000)
    await leavesNothing()
    await waiter.resume(id)
    await expectOrdersOf('acme', await text((await waiter.finished(id)).result.file.url))
  })
})

test('a throw on our side, with rows still to come, leaves nothing either', async () => {
  const db = owned(openDatabase(), 'end')
  const storage = {
    ...diskStorage({ dir: tempDir() }),
    write: () => Promise.reject(new Error('The disk is full.')),
  }
  const jobs = defineJobs(db)
  const { waiter } = await startApp({ jobs, storage })
  for (const { notice } of await Promise.all(
    jobs.map(async (job) => waiter.finished((await waiter.enqueue(job, ...request)).id)),
  ))
    expect(notice).toBe('fault')
  await expect.poll(others).toEqual([])
})

test('COPY can be piped into output.stream()', async () => {
  const db = owned(openDatabase(), 'end')
  const job = defineJob({
    name: 'a',
    output: rawFile({ name: 'a' }),
    async perform(context) {
      const copy = (await borrow(db, context)).query(copyTo('copy (select generate_series(1, 3)) to stdout'))
      await pipeline(copy, context.output.stream())
    },
  })
  expect((await runJob(job)).file.text()).toBe('1\n2\n3\n')
})

test("the manual's import upserts by batches, skips only the row that PostgreSQL refuses, and leaves absent columns alone", async () => {
  const job = defineCustomerImport(owned(openDatabase(), 'end'))
  const upload = (lines) =>
    runJob(job, {}, { owner: 'ann', input: { name: 'a.csv', data: lines.join('\n') } })
  const lines = Array.from(
    { length: 1200 },
    (_, n) => `c${n}@example.com,${n === 7 ? 'x'.repeat(101) : `C ${n}`},3/25/48`,
  )
  // One statement cannot upsert the same row twice, so that batch is halved too.
  const { skipped } = await upload(['email,name,born', ...lines, 'c1199@example.com,Again,3/25/48'])
  expect(skipped.text().trim().split('\r\n').slice(1)).toEqual([
    expect.stringMatching(/^c7@.*,9,value too long/),
  ])
  await upload(['email,name', 'c0@example.com,Ann'])
  expect(
    await ask(
      'select count(*)::int, max(born)::text, min(born)::text, count(born)::int as born from customers',
    ),
  ).toEqual([{ count: 1199, min: '1948-03-25', max: '1948-03-25', born: 1199 }])
  expect(await ask("select name from customers where name not like 'C %' order by 1")).toEqual([
    { name: 'Again' },
    { name: 'Ann' },
  ])
})
