import { createReadStream, readFileSync } from 'node:fs'
import { createWaiter, type Job, type RunOptions } from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import { readXlsx } from 'hucre/xlsx'
import Papa from 'papaparse'
import { Pool } from 'pg'
import { type Namespace, peakMb, serve, timed } from '../harness.js'
import { COLUMNS } from '../rows.js'

const BATCH = 500
const columns = [
  { key: 'id', type: 'number', required: true },
  { key: 'total', type: 'number' },
  { key: 'placed', type: 'datetime' },
  { key: 'paid', type: 'boolean' },
  'customer',
  'city',
  'product',
  'note',
] as const
const base = { name: 'orders', input: { maxBytes: 2e9 }, columns }

let seen = 0
/** Each row is left here, so that the compiler cannot leave out making it. */
export let latest: unknown
function take(row: unknown): void {
  latest = row
  seen++
}

/** What a developer would write for this one file, with no checks. */
function convert([id, total, placed, paid, customer, city, product, note]: string[]): Record<
  string,
  unknown
> {
  return {
    id: Number(id),
    total: Number(total),
    placed: new Date(placed as string),
    paid: paid === 'TRUE',
    customer,
    city,
    product,
    note,
  }
}

/** Parses a chunk at a time, and waits for `onRows` if it is async. The header is left out. */
function parse(path: string, onRows: (rows: string[][]) => unknown): Promise<unknown> {
  const stream = createReadStream(path, 'utf8')
  let isFirst = true
  return new Promise((complete) => {
    Papa.parse<string[]>(stream, {
      complete,
      chunk({ data }, parser) {
        const waiting = onRows(isFirst ? data.slice(1) : data)
        isFirst = false
        if (!(waiting instanceof Promise)) return
        parser.pause()
        stream.pause()
        void waiting.then(() => stream.resume() && parser.resume())
      },
    })
  })
}

async function withTable(
  url: string,
  work: (insert: (rows: Record<string, unknown>[]) => Promise<void>) => Promise<number>,
): Promise<number> {
  const pool = new Pool({ connectionString: url })
  await pool.query(`drop table if exists orders; create table orders
    (id integer primary key, total numeric, placed timestamptz, paid boolean, customer text, city text, product text, note text)`)
  const sql = `insert into orders select * from unnest($1::integer[], $2::numeric[], $3::timestamptz[], $4::boolean[],
    $5::text[], $6::text[], $7::text[], $8::text[]) on conflict (id) do update set total = excluded.total`
  async function insert(rows: Record<string, unknown>[]): Promise<void> {
    await pool.query(
      sql,
      COLUMNS.map((key) => rows.map((row) => row[key])),
    )
    seen += rows.length
  }
  return work(insert).finally(() => pool.end())
}

async function counted(count: number, work: () => Promise<unknown>): Promise<number> {
  seen = 0
  const ms = await timed(work)
  if (seen !== count) throw new Error(`${seen} of ${count} rows were read.`)
  return ms
}

/** It is timed from the moment that the upload is stored, up to the end or to the review. */
async function runImport(
  job: Job,
  path: string,
  count: number,
  options: Namespace,
  more?: RunOptions,
): Promise<number> {
  const waiter = await createWaiter({ ...options, jobs: [job] })
  await waiter.work()
  await waiter.queues[0]?.pause()
  const { id } = await waiter.enqueue(
    job,
    {},
    { input: { name: 'orders', data: createReadStream(path) }, ...more },
  )
  const ms = await counted(count, async () => {
    await waiter.queues[0]?.resume()
    for await (const { notice } of waiter.watch(id)) if (notice === 'review') break
    if (more?.review) seen = (await waiter.review(id)).counts?.good ?? 0
  })
  if (more?.review) await waiter.cancel(id)
  await waiter.delete(id)
  await waiter.close()
  return ms
}

const counting = defineImportJob({ ...base, forEach: take })

export const methods = serve({
  peakMb,
  waiter: (path: string, count: number, options: Namespace) => runImport(counting, path, count, options),
  async waiterWithUpload(path: string, count: number, options: Namespace) {
    const waiter = await createWaiter({ ...options, jobs: [counting] })
    await waiter.work()
    let id = ''
    const ms = await counted(count, async () => {
      const input = { name: 'orders', data: createReadStream(path) }
      id = (await waiter.enqueue(counting, {}, { input })).id
      await waiter.finished(id)
    })
    await waiter.delete(id)
    await waiter.close()
    return ms
  },
  review: (path: string, count: number, options: Namespace) =>
    runImport(counting, path, count, options, { review: true }),
  waiterToPostgres: (path: string, count: number, options: Namespace, url: string) =>
    withTable(url, (forBatch) =>
      runImport(defineImportJob({ ...base, batchSize: BATCH, forBatch }), path, count, options),
    ),

  bareParse: (path: string, count: number) =>
    counted(count, () =>
      parse(path, (rows) => {
        seen += rows.length
      }),
    ),
  byHand: (path: string, count: number) =>
    counted(count, () =>
      parse(path, (rows) => {
        for (const cells of rows) take(convert(cells))
      }),
    ),
  byHandToPostgres: (path: string, count: number, url: string) =>
    withTable(url, (insert) =>
      counted(count, async () => {
        const batch: Record<string, unknown>[] = []
        await parse(path, (rows) => {
          batch.push(...rows.map(convert))
          return batch.length < BATCH ? undefined : insert(batch.splice(0))
        })
        await insert(batch)
      }),
    ),
  hucre: (path: string) => timed(() => readXlsx(readFileSync(path))),
})
