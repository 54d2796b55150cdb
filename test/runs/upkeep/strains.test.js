import { join } from 'node:path'
import { csvFile, defineEnumerableJob, defineJob, diskStorage, rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import {
  filesIn,
  JSON_ONLY,
  namespace,
  owned,
  puppet,
  redisClient,
  startApp,
  startWaiter,
  tempDir,
} from '../../support/app.js'
import { expire } from '../../support/expiry.js'
import { startProxy } from '../../support/proxy.js'
import { startRedis } from '../../support/redis.js'
import { eventually } from '../../support/wait.js'

const upTo = (count) => Array.from({ length: count }, (_, n) => n + 1)
const queueOf = (waiter, wanted) => waiter.queues.find(({ name }) => name === wanted)
const failing = defineJob({ name: 'failing', attempts: 1, perform: () => Promise.reject(new Error('No')) })

/** A disk storage whose `write` first calls `before`, which may throw. */
function storageWith(before) {
  const disk = diskStorage({ dir: join(tempDir(), 'files') })
  async function write(...args) {
    before()
    return disk.write(...args)
  }
  const get = (_, name) => (name === 'write' ? write : (disk[name]?.bind?.(disk) ?? disk[name]))
  return new Proxy(disk, { get })
}

function checkout(calls, afterCharge) {
  return defineJob({
    name: 'checkout',
    steps: ['card', 'invoice'],
    backoff: { type: 'fixed', delay: 1 },
    output: rawFile({ name: 'receipt' }),
    async perform({ step, output }) {
      try {
        await step('card', async () => {
          calls.push('card')
          await output.write('paid')
          await afterCharge()
        })
      } catch {
        await step('invoice', () => void calls.push('invoice'))
      }
    },
  })
}

test('a step that cannot be saved does not send its job to a fallback', async () => {
  const calls = []
  let refusals = 0
  const storage = storageWith(() => {
    if (refusals-- > 0) throw new Error('Refused')
  })
  const job = checkout(calls, () => (refusals = calls.length === 1 ? 1 : 0))
  const { waiter } = await startApp({ jobs: [job], storage })
  expect(await waiter.finished((await waiter.enqueue(job)).id)).toMatchObject({
    status: 'succeeded',
    attempt: 2,
  })
  expect(calls).toEqual(['card', 'card'])
})

test('a step waits for room in a Redis that is full for a moment, and is not done again', async () => {
  const redis = owned(await startRedis())
  const calls = []
  const job = checkout(calls, () => redis.client.config('SET', 'maxmemory', '1'))
  const { waiter } = await startApp({ jobs: [job], redis: redis.url })
  const { id } = await waiter.enqueue(job)
  await eventually(
    async () => Number(/errorstat_OOM:count=(\d+)/.exec(await redis.client.info('errorstats'))?.[1]) > 5,
  )
  await redis.client.config('SET', 'maxmemory', '0')
  await eventually(async () => (await waiter.get(id).catch(() => null))?.status === 'succeeded')
  expect(calls).toEqual(['card'])
})

test('a full Redis says so, and runs can still be listed, cancelled, deleted and erased', async () => {
  const redis = owned(await startRedis())
  const job = defineJob({
    name: 'a',
    output: rawFile({ name: 'a' }),
    perform: ({ output }) => output.write('x'),
  })
  const { waiter, shared, get } = await startApp({
    jobs: [job],
    redis: redis.url,
    identify: () => ({ id: 'ann' }),
  })
  const enqueue = (more) => waiter.enqueue(job, {}, { owner: 'ann', ...more })
  const [done, delayed] = [await waiter.finished((await enqueue()).id), await enqueue({ delay: '1h' })]
  await Promise.all([enqueue({ delay: '1h' }), waiter.finished((await enqueue()).id)])
  await redis.client.config('SET', 'maxmemory', '1')
  await expect(enqueue()).rejects.toThrow('Redis is full')
  await waiter.delete(done.id)
  expect(filesIn(shared)).toHaveLength(1)
  expect((await get('/waiter/')).status).toBe(200)
  expect((await waiter.cancel(delayed.id)).status).toBe('cancelled')
  expect(await waiter.erase({ owner: 'ann' })).toEqual({ runs: 3 })
  expect(filesIn(shared)).toEqual([])
})

test('an expiry that comes early, as by a faster clock, is put off and not dropped', async () => {
  const job = defineJob({ name: 'a', keep: '2s', perform: () => ({ secret: 1 }) })
  const { waiter, options } = await startApp({ jobs: [job] })
  const { id } = await waiter.enqueue(job)
  await (await eventually(async () => (await queueOf(waiter, 'waiter-cleanup').getDelayed())[0])).promote()
  const redis = redisClient()
  await eventually(
    async () => !(await redis.hget(`${options.keyPrefix}:run:{${id}}`, 'record')).includes('secret'),
  )
})

test('a hook that was given up is removed after a week, though no other fails', async () => {
  const onEnd = () => Promise.reject(new Error('No'))
  const { waiter } = await startApp({ jobs: [failing], onEnd, sweepEvery: 200 })
  const [hooks, redis] = [queueOf(waiter, 'waiter-on-end'), redisClient()]
  const { id } = await hooks.add('onEnd', { id: 'a', end: { owner: 'ann' } }, { attempts: 1 })
  await eventually(() => hooks.getFailedCount())
  const longAgo = Date.now() - 8 * 86_400_000
  await redis
    .multi()
    .zadd(hooks.toKey('failed'), longAgo, id)
    .hset(hooks.toKey(id), 'finishedOn', longAgo)
    .exec()
  await expect.poll(() => redis.exists(hooks.toKey(id)), { timeout: 20_000 }).toBe(0)
})

test.each(['runsPerOwner', 'queueLength'])('retries stay within `%s`', async (limit) => {
  const shared = namespace({ jobs: [failing], limits: { [limit]: 2 } })
  const waiter = await startWaiter(shared)
  const ids = []
  for (const _ of upTo(5))
    ids.push((await waiter.finished((await waiter.enqueue(failing, {}, { owner: 'ann' })).id)).id)
  await waiter.close()
  const web = await startWaiter({ ...shared, worker: false })
  const answers = await Promise.all(
    ids.map((id) =>
      web.retry(id).then(
        ({ status }) => status,
        (error) => error.limit,
      ),
    ),
  )
  expect(answers.toSorted()).toEqual(['queued', 'queued', limit, limit, limit].sort())
  await web.cancel(ids[answers.indexOf('queued')])
  expect(await web.retry(ids[answers.indexOf(limit)])).toMatchObject({ status: 'queued', position: 2 })
})

test('`work` succeeds once the storage that made it fail is mended', async () => {
  let isBroken = true
  const storage = storageWith(() => {
    if (isBroken) throw Object.assign(new Error('Denied'), { code: 'EACCES' })
  })
  const job = checkout([], () => {})
  const waiter = await startWaiter({ jobs: [job], storage, worker: false })
  await expect(waiter.work()).rejects.toThrow('cannot be used for writing')
  isBroken = false
  await waiter.work()
  expect((await waiter.finished((await waiter.enqueue(job)).id)).status).toBe('succeeded')
})

test.each([undefined, () => [1, 2]])(
  'an export that fills the disk keeps no parts, and says that a retry starts over',
  async (partitions) => {
    let room = 4
    const storage = storageWith(() => {
      if (isWorking && room-- <= 0)
        throw Object.assign(new Error('ENOSPC: no space left on device'), { code: 'ENOSPC' })
    })
    let isWorking = false
    const job = defineEnumerableJob({
      name: 'a',
      attempts: 1,
      checkpointEvery: 1,
      partitions,
      output: csvFile({ name: 'a.csv' }),
      enumerable: ({ cursor = 0 }) => upTo(50).slice(cursor),
      cursor: (n) => n,
      forEach: (n, { output }) => new Promise((done) => setTimeout(done, 2)).then(() => output.write({ n })),
    })
    const { waiter, text, options } = await startApp({ jobs: [job], storage })
    isWorking = true
    const { id, url, status } = await waiter.finished((await waiter.enqueue(job)).id)
    expect(status).toBe('failed')
    await expect
      .poll(
        async () => {
          for await (const key of storage.list(options.keyPrefix)) return key
        },
        { timeout: 20_000 },
      )
      .toBe(undefined)
    expect(await text(url)).toMatch(/>[^<"]*Trying again starts over/)
    isWorking = false
    await waiter.retry(id)
    expect(await waiter.finished(id)).toMatchObject({ status: 'succeeded', done: partitions ? 100 : 50 })
  },
)

test('a failed run whose `keep` has passed says that a retry starts over, and then shows no step as done', async () => {
  const job = defineJob({
    name: 'a',
    attempts: 1,
    steps: ['one', 'two'],
    perform: ({ step }) =>
      step('one', () => 1).then(() => step('two', () => Promise.reject(new Error('No')))),
  })
  const host = await startApp({ jobs: [job] })
  const { waiter, text } = host
  const { id, url } = await waiter.finished((await waiter.enqueue(job)).id)
  expect(await text(url)).not.toMatch(/>[^<"]*starts over/)
  await expire(redisClient(), host, id)
  await eventually(async () => (await waiter.get(id)).expiresAt === null)
  expect(await text(url)).toMatch(/>[^<"]*Trying again starts over/)
  await queueOf(waiter, 'default').pause()
  expect((await waiter.retry(id)).steps.map(({ status }) => status)).toEqual(['waiting', 'waiting'])
})

test('/health shows how many runs wait behind those that hang, and for how long', async () => {
  const job = puppet()
  const { waiter, get } = await startApp({ jobs: [job], queues: { default: { concurrency: 2 } } })
  const health = async () => (await get('/waiter/health', JSON_ONLY)).json()
  expect((await health()).queues).toEqual({ default: { waiting: 0, running: 0, oldestWaitMs: 0 } })
  await waiter.enqueue(job, {}, { delay: '1h' })
  const runs = await Promise.all(upTo(5).map(() => waiter.enqueue(job)))
  await eventually(
    async () => (await health()).queues.default.oldestWaitMs > 300 && job.attempts.length === 2,
  )
  expect(await health()).toMatchObject({ status: 'ok', queues: { default: { waiting: 3, running: 2 } } })
  for (const { id } of runs) await waiter.cancel(id)
  expect((await health()).queues.default).toMatchObject({ waiting: 0, oldestWaitMs: 0 })
})

test('a cancel that was cut short is repaired ahead of a backlog that would take minutes to sweep', async () => {
  const redis = owned(await startRedis())
  const proxy = owned(await startProxy(redis.port))
  const ends = []
  const shared = namespace({
    jobs: [failing],
    redis: redis.url,
    recoverAfter: '2s',
    onEnd: ({ id }) => void ends.push(id),
  })
  const worker = await startWaiter(shared)
  const web = await startWaiter({ ...shared, redis: `redis://127.0.0.1:${proxy.port}`, worker: false })
  await Promise.all(upTo(2000).map(() => worker.enqueue(failing, {}, { delay: '1d' })))
  const { id } = await worker.enqueue(failing, {}, { delay: '1d' })
  // The removal of the run's BullMQ job is the first thing that follows the cancel.
  proxy.cutAt = `${id}-0`
  await expect(web.cancel(id)).rejects.toThrow('not reachable')
  await expect.poll(() => ends).toEqual([id])
  expect(await queueOf(worker, 'default').getDelayedCount()).toBe(2000)
})

test('a keyed request whose record reaches Redis only after its check leaves nothing behind', async () => {
  const redis = owned(await startRedis())
  const proxy = owned(await startProxy(redis.port))
  const queues = { default: { perOwner: 1 } }
  const shared = namespace({ jobs: [failing], queues, redis: redis.url, recoverAfter: '2s' })
  await startWaiter(shared)
  const web = await startWaiter({ ...shared, redis: `redis://127.0.0.1:${proxy.port}`, worker: false })
  const keys = (pattern) => redis.client.keys(pattern)
  // The args are sent with the record, which follows the run's entry into the line.
  proxy.cutAt = 'held-up'
  await expect(
    web.enqueue(failing, { note: 'held-up' }, { owner: 'ann', idempotencyKey: 'a' }),
  ).rejects.toThrow('not reachable')
  await expect.poll(() => keys('*:open')).toEqual([])
  proxy.refuse = 'nothing'
  await expect.poll(() => keys('*:run:*')).toHaveLength(1)
  await expect.poll(() => keys('*:run:*')).toEqual([])
  expect(await keys('*:slots:*')).toEqual([])
})

test('a run that is retried while its queue is paused waits until the queue is resumed', async () => {
  const waiter = await startWaiter({ jobs: [failing] })
  const { id } = await waiter.finished((await waiter.enqueue(failing)).id)
  const queue = queueOf(waiter, 'default')
  await queue.pause()
  expect(await waiter.retry(id)).toMatchObject({ status: 'queued', notice: 'queue-paused' })
  expect(await queue.getJobCounts('prioritized', 'active')).toMatchObject({ prioritized: 1, active: 0 })
  await queue.resume()
  expect(await waiter.finished(id)).toMatchObject({ status: 'failed' })
})
