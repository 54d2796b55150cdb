// One process of the chaos run: a web process if it is given a port, else a worker.
import { appendFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import fastifyWaiter, {
  csvFile,
  defineEnumerableJob,
  defineJob,
  rawFile,
  xlsxFile,
  zipFile,
} from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'

const { port, skewMs, ...options } = JSON.parse(process.argv[2])
const trueNow = Date.now
Date.now = () => trueNow() + skewMs
const line = ({ tag }, n) => `${tag}-${n}`
const KINDS = {
  raw: [rawFile({ name: 'a.txt' }), ({ output, args }, n) => output.write(`${line(args, n)}\n`)],
  csv: [csvFile({ name: 'a.csv' }), ({ output, args }, n) => output.write([line(args, n)])],
  gzip: [csvFile({ name: 'a.csv', gzip: true }), ({ output, args }, n) => output.write([line(args, n)])],
  xlsx: [xlsxFile({ name: 'a.xlsx' }), ({ output, args }, n) => output.write([line(args, n)])],
  zip: [zipFile({ name: 'a.zip' }), ({ output, args }, n) => output.add(`${n}.txt`, `${line(args, n)}\n`)],
}
const columns = [
  { key: 'line', link: () => 'https://example.com/' },
  { key: 'n', total: 'sum' },
]
const SHEETS = [
  xlsxFile({ name: 'a.xlsx', sheets: { Even: { columns }, Odd: { columns } } }),
  ({ output, args }, n) => output.sheet(n % 2 ? 'Odd' : 'Even').write([line(args, n), n]),
]
const range = (from, to) => Array.from({ length: to - from }, (_, at) => from + at)
const PARTITION = 16
const PARTED = {
  partitions: ({ args }) => range(0, Math.ceil(args.count / PARTITION)).map((at) => at * PARTITION),
  enumerable: ({ args, partition, cursor = partition - 1 }) =>
    range(cursor + 1, Math.min(partition + PARTITION, args.count)),
}
const define = (name, [output, write], more) =>
  defineEnumerableJob({
    name,
    output,
    cursor: (n) => n,
    checkpointEvery: 250,
    enumerable: ({ args, cursor = -1 }) => range(cursor + 1, args.count),
    forEach: (n, context) => sleep(30).then(() => write(context, n)),
    ...more,
  })
const jobs = [
  ...Object.entries(KINDS).flatMap(([name, kind]) => [
    define(name, kind),
    define(`parted-${name}`, kind, PARTED),
  ]),
  defineImportJob({
    name: 'import',
    columns: [{ key: 'n', type: 'number' }],
    output: KINDS.raw[0],
    checkpointEvery: 250,
    forEach: ({ n }, context) => sleep(30).then(() => KINDS.raw[1](context, n)),
  }),
  defineJob({
    name: 'steps',
    steps: range(0, 15).map(String),
    output: KINDS.raw[0],
    async perform(context) {
      for (let from = 0; from < context.args.count; from += 8)
        await context.step(String(from / 8), async () => {
          for (const n of range(from, Math.min(from + 8, context.args.count)))
            await sleep(30).then(() => KINDS.raw[1](context, n))
        })
    },
  }),
  // It polls a few times, and then waits for a wake alone.
  defineJob({
    name: 'snoozing',
    steps: ['Submit', 'Wait'],
    output: KINDS.raw[0],
    async perform(context) {
      const { step, snooze, wakeData, args } = context
      const submittedAt = await step('Submit', () => Date.now())
      await step('Wait', async () => {
        if (!wakeData) snooze(Date.now() < submittedAt + 1000 ? 100 : '1h')
        for (const n of range(0, args.count)) await KINDS.raw[1](context, n)
      })
    },
    onCancel: ({ args, results }) =>
      appendFileSync(`${options.dataDir}/ends`, `${args.tag} ${Object.keys(results)} aborted\n`),
  }),
  define('batches', KINDS.raw, {
    batchSize: 7,
    forEach: undefined,
    async forBatch(batch, context) {
      for (const n of batch) await sleep(30).then(() => KINDS.raw[1](context, n))
    },
  }),
  define('sheets', SHEETS),
  define('parted-sheets', SHEETS, PARTED),
  define('restarting', KINDS.raw, { cursor: undefined }),
]

const app = Fastify({ logger: { level: 'warn' }, forceCloseConnections: true })
const onEnd = ({ id, status }, { args }) =>
  appendFileSync(`${options.dataDir}/ends`, `${args.tag} ${id} ${status}\n`)
await app.register(fastifyWaiter, { ...options, jobs, onEnd, worker: !port })
// An erasure that fails in any way is asked for again.
app.post('/erase/:owner', (request, reply) =>
  app.waiter.erase(request.params).catch(() => reply.code(503).send()),
)
app.post('/wake/:id', (request, reply) =>
  app.waiter.wake(request.params.id, true).catch(() => reply.code(503).send()),
)
app.post('/start/:job', (request, reply) =>
  reply.waitFor(request.params.job, request.body.args, request.body.options),
)
await (port ? app.listen({ host: '127.0.0.1', port }) : app.ready())
console.log('started')
