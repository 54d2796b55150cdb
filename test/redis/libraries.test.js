// Each test is a habit of BullMQ or ioredis that would break a guarantee if it were not allowed for.
import { once } from 'node:events'
import { createServer } from 'node:net'
import { defineJob, rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { jobs } from '../fixtures/jobs.js'
import {
  fixture,
  namespace,
  owned,
  PASSWORD,
  puppet,
  redisClient,
  startApp,
  startWaiter,
  startWorker,
} from '../support/app.js'
import { startProcess } from '../support/processes.js'
import { startProxy } from '../support/proxy.js'
import { startRedis } from '../support/redis.js'
import { eventually, until } from '../support/wait.js'

const host = '127.0.0.1'
const succeeds = async (waiter, ...run) =>
  expect((await waiter.finished((await waiter.enqueue(...run)).id)).status).toBe('succeeded')

test('a Redis that forbids INFO still does runs', async () => {
  const redis = owned(await startRedis())
  await redis.client.acl('SETUSER', 'default', '-info')
  const shared = namespace({ redis: redis.url })
  await startWorker(shared)
  await succeeds(await startWaiter({ jobs, ...shared, worker: false }), 'raw', { count: 1 })
})

test("the host's stringNumbers does not turn every write into a lost lease", async () => {
  const waiter = await startWaiter({
    jobs,
    redis: { host, port: redisClient().options.port, stringNumbers: true },
  })
  await succeeds(waiter, 'raw', { count: 30 })
})

test('a silent sentinel does not keep the next from being asked', async () => {
  const master = owned(await startRedis())
  const sentinel = owned(await startRedis([`sentinel monitor main ${host} ${master.port} 1`], ['--sentinel']))
  const silent = owned(createServer((socket) => socket.resume().on('error', () => {})).listen(0, host))
  await once(silent, 'listening')
  const sentinels = [silent.address().port, sentinel.port].map((port) => ({ host, port }))
  await succeeds(await startWaiter({ jobs, redis: { name: 'main', sentinels } }), 'raw', { count: 1 })
})

test('when Redis forgets that a worker took a run, that worker cannot write beside the next', async () => {
  const job = puppet({ output: rawFile({ name: 'a' }) })
  const { waiter, options, text } = await startApp({ jobs: [job], worker: false })
  const { id } = await waiter.enqueue(job)
  const redis = redisClient()
  const keys = await redis.keys(`${options.keyPrefix}:*`)
  const before = await Promise.all(keys.map((key) => redis.dumpBuffer(key)))
  await waiter.work()
  const first = await job.next()

  const rollBack = redis.multi().del(await redis.keys(`${options.keyPrefix}:bull:{default}*`))
  for (const [at, key] of keys.entries()) rollBack.restore(key, 0, before[at], 'REPLACE')
  await rollBack.exec()
  await startWaiter({ ...options, worker: true })
  const second = await job.next()
  first.progress({ message: 'stale' })
  await expect.poll(() => first.signal.aborted).toBe(true)
  await second.output.write('second')
  second.finish()
  const run = await waiter.finished(id)
  expect([run.message, await text(run.result.file.url)]).toEqual([null, 'second'])
})

test('a worker that was cut off just after a delivery does not restart the run when it has failed', async () => {
  const redis = owned(await startRedis())
  const proxy = owned(await startProxy(redis.port))
  const job = puppet({ attempts: 1 })
  const marker = defineJob({ name: 'marker', perform() {} })
  const shared = {
    ...namespace(),
    jobs: [job, marker],
    recoverAfter: 500,
    queues: { default: { concurrency: 1 } },
  }
  const web = await startWaiter({ ...shared, redis: redis.url, worker: false })
  const { id } = await web.enqueue(job)
  // The first thing that names the run is the worker's read of its record.
  proxy.cutAt = `:run:{${id}}`
  await startWaiter({ ...shared, redis: `redis://${host}:${proxy.port}` })
  await eventually(() => proxy.refuse === 'all')
  const other = await startWaiter({ ...shared, redis: redis.url })
  ;(await job.next()).fail(new Error('For good'))
  const failed = await web.finished(id)
  await other.close()
  proxy.refuse = 'nothing'
  await succeeds(web, marker)
  expect([await web.get(id), job.attempts.length]).toEqual([failed, 1])
})

test('a run that is refused after its record was stored leaves nothing, even if a check has touched it', async () => {
  const redis = owned(await startRedis())
  const proxy = owned(await startProxy(redis.port))
  const shared = { jobs: [puppet()], keyPrefix: 'a', recoverAfter: 500 }
  await startWaiter({ ...shared, redis: redis.url })
  const web = await startWaiter({ ...shared, redis: `redis://${host}:${proxy.port}`, worker: false })
  proxy.cutAt = ':owner:'
  await expect(web.enqueue('puppet', {}, { owner: 'ann' })).rejects.toMatchObject({ statusCode: 503 })
  const [key] = await redis.client.keys('a:run:*')
  await eventually(async () => (await redis.client.hget(key, 'version')) > 1)
  proxy.refuse = 'nothing'
  await expect.poll(() => redis.client.keys('a:[ro]*')).toEqual([])
})

test('a mail that hangs at shutdown goes back to its queue, and is sent by the next worker', async () => {
  const sent = []
  const mailWith = (sendMail) => ({
    publicUrl: 'http://127.0.0.1/waiter',
    mail: { from: 'a@example.com', transport: { sendMail } },
  })
  const shared = { jobs, ...namespace(), recoverAfter: '1h' }
  const first = await startWaiter({ ...shared, ...mailWith(() => new Promise(() => {})) })
  const { id } = await first.enqueue(
    'raw',
    { count: 1 },
    { email: { to: 'a@example.com', password: PASSWORD } },
  )
  await until(first, id, ({ mail }) => mail === 'sending')
  await first.close()
  await until(
    await startWaiter({ ...shared, ...mailWith(async (mail) => sent.push(mail)) }),
    id,
    ({ mail }) => mail === 'sent',
  )
  expect(sent).toHaveLength(1)
})

test('a worker that is closed after a long outage lets its process end', async () => {
  const redis = owned(await startRedis())
  const source = `
    import { createWaiter } from 'fastify-waiter'
    import { jobs } from '${fixture('jobs.js')}'
    const waiter = await createWaiter({ jobs, ...JSON.parse(process.argv[1]) })
    await waiter.work()
    process.once('SIGUSR2', () => setTimeout(() => waiter.close(), 5000))
    await waiter.finished((await waiter.enqueue('raw', { count: 1 })).id)
    console.log('working')`
  const worker = owned(
    startProcess([
      process.execPath,
      '--input-type=module',
      '-e',
      source,
      JSON.stringify(namespace({ redis: redis.url })),
    ]),
    'kill',
  )
  await worker.printed(/working/)
  await redis.stop()
  expect(await worker.kill('SIGUSR2')).toEqual({ code: 0, signal: null })
})

test('a worker that a full Redis refuses takes breaks, and goes on afterwards', async () => {
  const redis = owned(await startRedis())
  const { waiter, logs } = await startApp({ jobs, redis: redis.url, worker: false })
  const { id } = await waiter.enqueue('raw', { count: 1 })
  await redis.client.config('SET', 'maxmemory', '1')
  await waiter.work()
  const times = () => logs.filter(({ queue }) => queue === 'default').map(({ time }) => time)
  await expect.poll(() => times().length).toBeGreaterThan(1)
  expect(times()[1] - times()[0]).toBeGreaterThan(900)
  await redis.client.config('SET', 'maxmemory', '0')
  expect((await waiter.finished(id)).status).toBe('succeeded')
})
