// One process of the chaos run: a web process if it is given a port, else a worker.
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import fastifyWaiter, { csvFile, defineEnumerableJob, rawFile, zipFile } from 'fastify-waiter'

const { port, ...options } = JSON.parse(process.argv[2])
const line = ({ tag }, n) => `${tag}-${n}`
const KINDS = {
  raw: [rawFile({ name: 'a.txt' }), ({ output, args }, n) => output.write(`${line(args, n)}\n`)],
  csv: [csvFile({ name: 'a.csv' }), ({ output, args }, n) => output.write([line(args, n)])],
  gzip: [csvFile({ name: 'a.csv', gzip: true }), ({ output, args }, n) => output.write([line(args, n)])],
  zip: [zipFile({ name: 'a.zip' }), ({ output, args }, n) => output.add(`${n}.txt`, `${line(args, n)}\n`)],
}
const define = (name, [output, write], cursor) =>
  defineEnumerableJob({
    name,
    output,
    cursor,
    checkpointEvery: 250,
    enumerable: ({ args, cursor = -1 }) => Array.from({ length: args.count }, (_, n) => n).slice(cursor + 1),
    forEach: (n, context) => sleep(30).then(() => write(context, n)),
  })
const jobs = [
  ...Object.entries(KINDS).map(([name, kind]) => define(name, kind, (n) => n)),
  define('restarting', KINDS.raw),
]

const app = Fastify({ logger: { level: 'warn' }, forceCloseConnections: true })
await app.register(fastifyWaiter, { ...options, jobs, worker: !port })
app.post('/start/:job', (request, reply) =>
  reply.waitFor(request.params.job, request.body.args, request.body.options),
)
await (port ? app.listen({ host: '127.0.0.1', port }) : app.ready())
console.log('started')
