import { randomBytes } from 'node:crypto'
import { createWriteStream } from 'node:fs'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { createGzip } from 'node:zlib'
import fastifyStatic from '@fastify/static'
import { stringify } from 'csv-stringify/sync'
import Fastify from 'fastify'
import fastifyWaiter, { createWaiter, csvFile, defineEnumerableJob, defineJob, rawFile } from 'fastify-waiter'
import { type Namespace, peakMb, serve, timed } from '../harness.js'

const columns = ['id', 'customer', 'city', 'total']
const CITIES = ['Zürich', 'São Paulo', 'Washington, D.C.', 'Lagos']

function* rows(count: number, after = 0): Generator<{ id: number; [column: string]: unknown }> {
  for (let id = after + 1; id <= count; id++) {
    yield {
      id,
      customer: `Customer ${(id * 7919) % 100_000}`,
      city: CITIES[id % 4],
      total: ((id * 37) % 100_000) / 100,
    }
  }
}

/** In batches. Row by row, as csv-stringify's own stream gives them, gzip is many times slower. */
function* csvText(count: number): Generator<string> {
  for (let done = 0; done < count; done += 1000) {
    const options = {
      columns,
      header: done === 0,
      bom: done === 0,
      escape_formulas: true,
      record_delimiter: '\r\n',
      quote_record_delimiter: true,
    }
    yield stringify([...rows(Math.min(count, done + 1000), done)], options)
  }
}

function* megabytes(count: number): Generator<Buffer> {
  const block = randomBytes(2 ** 20)
  for (let n = 0; n < count; n++) yield block
}

const csv = defineEnumerableJob({
  name: 'csv',
  output: csvFile({ name: 'a.csv', columns, gzip: true }),
  itemsCount: ({ args }) => args.count,
  enumerable: ({ args, cursor }) => rows(args.count, cursor),
  cursor: (row) => row.id,
  // Five times as often as the default, so that there are several.
  checkpointEvery: '1s',
  forEach: (row, { output }) => output.write(row),
})

const blob = defineJob({
  name: 'blob',
  output: rawFile({ name: 'blob' }),
  async perform({ args, output }) {
    for (const block of megabytes(args.mb)) await output.write(block)
  },
})

export const methods = serve({
  peakMb,

  async pipelineCsv(count: number, { dataDir }: Namespace) {
    const ms = await timed(() =>
      pipeline(Readable.from(csvText(count)), createGzip(), createWriteStream(join(dataDir, 'a.gz'))),
    )
    await rm(dataDir, { recursive: true })
    return ms
  },

  async waiterCsv(count: number, options: Namespace) {
    const waiter = await createWaiter({ ...options, jobs: [csv] })
    await waiter.work()
    const began = performance.now()
    const run = await waiter.finished((await waiter.enqueue(csv, { count })).id)
    const ms = performance.now() - began
    if (run.done !== count || !run.result?.file) throw new Error(`The export failed: ${run.error}`)
    await waiter.delete(run.id)
    await waiter.close()
    return ms
  },

  async serveStatic(mb: number, { dataDir }: Namespace) {
    await pipeline(megabytes(mb), createWriteStream(join(dataDir, 'blob'), { flush: true }))
    const app = Fastify()
    await app.register(fastifyStatic, { root: dataDir })
    return `${await app.listen({ host: '127.0.0.1', port: 0 })}/blob`
  },

  async serveWaiter(mb: number, options: Namespace) {
    const app = Fastify()
    await app.register(fastifyWaiter, { ...options, jobs: [blob] })
    const origin = await app.listen({ host: '127.0.0.1', port: 0 })
    const { result } = await app.waiter.finished((await app.waiter.enqueue(blob, { mb })).id)
    return origin + result?.file?.url
  },
})
