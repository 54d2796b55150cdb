import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { compare, type Figure, namespace, type Setup, timed } from '../harness.js'

// These run in plain Node, because the benchmark's own TypeScript loader would slow every import down.

const PACKAGE = import.meta.resolve('fastify-waiter')

function printedBy(code: string): number {
  return Number(execFileSync(process.execPath, ['--input-type=module', '-e', code], { encoding: 'utf8' }))
}

/** The code that prints the time since its process began, once `work` is done. */
function timeTo(work: string): string {
  return `${work}; console.log(String(performance.now())); process.exit()`
}

export async function startUp(setup: Setup): Promise<Figure[]> {
  const [jobFile, appFile] = [join(setup.dir, 'job.mjs'), join(setup.dir, 'isolated.mjs')]
  const options = JSON.stringify(namespace(setup))
  const job = "defineJob({ name: 'empty', isolate: true, perform() {} })"
  writeFileSync(jobFile, `import { defineJob } from '${PACKAGE}'; export const job = ${job}`)
  writeFileSync(
    appFile,
    `import { createWaiter } from '${PACKAGE}'; import { job } from '${pathToFileURL(jobFile)}'
    const waiter = await createWaiter({ ...${options}, jobs: [job] }); await waiter.work()
    const run = async () => (await waiter.finished((await waiter.enqueue(job)).id)).result.data
    await run(); const began = performance.now(); await run()
    console.log(String(performance.now() - began)); await waiter.close()`,
  )
  const rounds = setup.rounds * 2
  return [
    ...(await compare(
      rounds,
      { name: 'an isolated run / a bare Node', unit: 'ms', atMost: 2.5 },
      {
        'starting a bare Node': () => timed(async () => printedBy('')),
        'an empty isolated run': async () => printedBy(`await import('${pathToFileURL(appFile)}')`),
      },
    )),
    ...(await compare(
      rounds,
      { name: 'the plugin / its libraries', unit: 'ms', atMost: 1.3 },
      {
        'Fastify, a BullMQ queue and a worker, until ready': async () =>
          printedBy(
            timeTo(
              `import Fastify from 'fastify'; import { Queue, Worker } from 'bullmq'; import { Redis } from 'ioredis'
            const options = { connection: new Redis('${setup.redis}', { maxRetriesPerRequest: null }) }
            const [queue, worker] = [new Queue('plain', options), new Worker('plain', async () => {}, options)]
            await Promise.all([Fastify().ready(), queue.waitUntilReady(), worker.waitUntilReady()])`,
            ),
          ),
        'Fastify and the plugin, until ready': async () =>
          printedBy(
            timeTo(`import Fastify from 'fastify'; import plugin, { defineJob } from '${PACKAGE}'
            await Fastify().register(plugin, { ...${options}, jobs: [defineJob({ name: 'a', perform() {} })] }).ready()`),
          ),
      },
    )),
  ]
}
