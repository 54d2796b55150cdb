import { defineJob } from 'fastify-waiter'
import { Redis } from 'ioredis'
import { expect, test } from 'vitest'
import { JSON_ONLY, owned, puppet, redisClient, startApp, startWaiter } from '../support/app.js'
import { startProxy } from '../support/proxy.js'
import { startRedis } from '../support/redis.js'
import { eventually, until } from '../support/wait.js'

const DURABLE = ['appendonly yes']

test.each([
  ['is down', (redis) => redis.stop(), (redis) => redis.start()],
  ['is frozen', (redis) => redis.signal('SIGSTOP'), (redis) => redis.signal('SIGCONT')],
])('while Redis %s, enqueueing gets 503 and the job never appears later', async (_, breakIt, mendIt) => {
  const redis = owned(await startRedis(DURABLE))
  const done = []
  const job = defineJob({ name: 'a', perform: ({ args }) => void done.push(args.n) })
  const { waiter, postJson, get } = await startApp({ jobs: [job], redis: redis.url })
  await waiter.finished((await waiter.enqueue(job, { n: 1 })).id)
  await breakIt(redis)
  const refused = await postJson('/start/a', { args: { n: 2 }, options: { owner: 'ann' } })
  expect([refused.status, refused.headers.get('retry-after')]).toEqual([503, '5'])
  expect((await get('/waiter/health')).status).toBe(503)

  await mendIt(redis)
  await expect
    .poll(async () => (await get('/waiter/health')).json())
    .toEqual({ status: 'ok', workers: { default: true }, queues: expect.any(Object) })
  await waiter.finished((await waiter.enqueue(job, { n: 3 })).id)
  expect(done).toEqual([1, 3])
  expect((await waiter.list({ owner: 'ann' })).runs).toEqual([])
})

test('a host starts and closes while Redis is down, and works once it is up', async () => {
  const redis = owned(await startRedis())
  await redis.stop()
  const job = defineJob({ name: 'a', perform: () => 1 })
  await (await startApp({ jobs: [job], redis: redis.url })).app.close()
  const { waiter, postJson, logs } = await startApp({ jobs: [job], redis: redis.url })
  expect(await (await postJson('/start/a', {}, JSON_ONLY)).json()).toMatchObject({
    statusCode: 503,
    message: expect.stringContaining('Redis'),
  })
  expect(logs.filter(({ level }) => level === 50)).toHaveLength(1)
  await redis.start()
  const { id } = await eventually(() => waiter.enqueue(job).catch(() => null))
  expect((await waiter.finished(id)).status).toBe('succeeded')
})

test('a run that ends while Redis restarts is stored, and its watcher sees that', async () => {
  const redis = owned(await startRedis(DURABLE))
  const job = puppet()
  const waiter = await startWaiter({ jobs: [job], redis: redis.url })
  const { id } = await waiter.enqueue(job)
  const attempt = await job.next()
  const watch = waiter.watch(id)
  await watch.next()
  await redis.stop()
  for (let done = 0; done < 1000; done++) attempt.progress({ done })
  attempt.finish('/done')
  await redis.start()
  let last
  for await (last of watch);
  expect(last).toMatchObject({ status: 'succeeded', done: 999 })
  expect(job.attempts).toHaveLength(1)
})

test('an end that is published while the subscriber is cut off is not missed', async () => {
  const redis = owned(await startRedis())
  const proxy = owned(await startProxy(redis.port))
  const job = puppet()
  const worker = await startWaiter({ jobs: [job], redis: redis.url, keyPrefix: 'a' })
  const web = await startWaiter({
    jobs: [job],
    redis: `redis://127.0.0.1:${proxy.port}`,
    keyPrefix: 'a',
    worker: false,
  })
  const { id } = await web.enqueue(job)
  const finished = web.finished(id)
  const attempt = await job.next()
  await expect.poll(() => redis.client.pubsub('CHANNELS', 'a:run:*')).toHaveLength(1)
  proxy.refuse = 'all'
  proxy.cut()
  attempt.finish(1)
  await until(worker, id, 'succeeded')
  proxy.refuse = 'nothing'
  expect((await finished).status).toBe('succeeded')
})

test('a Redis that is out of memory gets 503, and its commands are not logged', async () => {
  const redis = owned(await startRedis())
  const { postJson, logs } = await startApp({ jobs: [puppet()], redis: redis.url, worker: false })
  await redis.client.config('SET', 'maxmemory', '1')
  expect((await postJson('/start/puppet')).status).toBe(503)
  expect(JSON.stringify(logs.find(({ err }) => /OOM/.test(err?.message)))).not.toContain('"args"')
})

test('a wrong password fails at start, and reaches no log', async () => {
  const redis = owned(await startRedis(['requirepass right']))
  const logged = []
  const log = (details) => logged.push(details)
  const logger = { debug: log, info: log, warn: log, error: log }
  await expect(
    startWaiter({ jobs: [puppet()], redis: `redis://:hunter2@127.0.0.1:${redis.port}`, logger }),
  ).rejects.toThrow('WRONGPASS')
  expect(logged).not.toEqual([])
  expect(JSON.stringify(logged)).not.toContain('hunter2')
})

test('a Redis that may evict keys is warned of at start', async () => {
  const redis = owned(await startRedis(['maxmemory-policy allkeys-lru']))
  const { logs } = await startApp({ jobs: [puppet()], redis: redis.url, worker: false })
  expect(logs.find(({ policy }) => policy)).toMatchObject({ level: 40, policy: 'allkeys-lru' })
})

test("the host's client is left open and unchanged, whatever its settings", async () => {
  const { port } = redisClient().options
  const client = owned(
    new Redis({
      port,
      host: '127.0.0.1',
      db: 2,
      lazyConnect: true,
      maxRetriesPerRequest: 1,
      commandTimeout: 5000,
    }),
    'disconnect',
  )
  const job = defineJob({ name: 'a', perform: () => 1 })
  const waiter = await startWaiter({ jobs: [job], redis: client })
  const { id } = await waiter.finished((await waiter.enqueue(job)).id)
  await waiter.close()
  expect(await client.keys(`*:run:{${id}}`)).toHaveLength(1)
  expect(client.options.maxRetriesPerRequest).toBe(1)
})
