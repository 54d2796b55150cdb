// One process of a rolling deploy, on the package in the given folder: a web process if it has a port, else a worker.
import { existsSync } from 'node:fs'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'

const { folder, port, version, withHook, ...options } = JSON.parse(process.argv[2])
const built = await import(`${folder}/dist/index.js`)
const { csvFile, defineEnumerableJob, defineJob, rawFile, zipFile } = built
const hasPartitions = 'xlsxFile' in built

const numbers = (name, output, write, more) =>
  defineEnumerableJob({
    name,
    output,
    enumerable: ({ cursor = 0 }) => Array.from({ length: 200 }, (_, at) => at + 1).slice(cursor),
    cursor: (n) => n,
    async forEach(n, { args, output }) {
      if (args.gate && !existsSync(args.gate)) await sleep(200)
      await write(output, `${n}-${version}`)
    },
    ...more,
  })
const line = (output, value) => output.write(`${value}\n`)
const halves = {
  partitions: () => [0, 100],
  enumerable: ({ partition, cursor = partition }) =>
    Array.from({ length: partition + 100 }, (_, at) => at + 1).slice(cursor),
}
const jobs = [
  numbers('csv', csvFile({ name: 'a', columns: ['n'] }), (output, n) => output.write({ n })),
  numbers('gzip', rawFile({ name: 'a', gzip: true }), line),
  numbers('zip', zipFile({ name: 'a' }), (output, n) => output.add(n, `${n}\n`)),
  // Release 1.0 has these jobs too, without what is new about them.
  numbers('parted', rawFile({ name: 'a' }), line, hasPartitions ? halves : {}),
  defineJob({
    name: 'upload',
    ...(hasPartitions && { input: true }),
    perform: ({ input }) => (input ? text(input.stream()) : 'no file'),
  }),
]
if (hasPartitions) {
  const { defineImportJob } = await import(`${folder}/dist/import/index.js`)
  jobs.push(defineImportJob({ name: 'import', columns: ['n'], forEach() {}, result: () => version }))
}

const isNew = version === 'new'
const hook = isNew && withHook && { onEnd: ({ id }) => console.log(`ended ${id}`) }
jobs.push(
  defineJob({
    name: 'steps',
    ...(isNew && { steps: ['A'] }),
    perform: ({ step }) => (step ? step('A', () => version) : version),
  }),
)

// The job of an earlier release polls, and holds its slot.
const snoozes = { perform: ({ snooze, wakeData }) => wakeData ?? snooze('1h') }
jobs.push(defineJob({ name: 'waits', ...(isNew ? snoozes : { perform: () => 'old' }) }))

const app = Fastify({ logger: { level: 'warn' }, forceCloseConnections: true })
await app.register(built.default, { ...options, ...hook, jobs, worker: !port })
app.post('/start/:job', ({ params, body }, reply) => reply.waitFor(params.job, body.args, body.options))
app.post('/wake/:id', ({ params }) => app.waiter.wake(params.id, 'woken'))
await (port ? app.listen({ host: '127.0.0.1', port }) : app.ready())
console.log('started')
