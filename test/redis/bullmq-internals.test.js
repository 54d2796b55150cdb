// Holds each fact in src/redis/bullmq-internals.ts against the installed BullMQ. `npm run interop` does so for the lowest that is allowed.
import { readFileSync } from 'node:fs'
import { Queue, Worker } from 'bullmq'
import { expect, test } from 'vitest'
import {
  bullKeys,
  FAILED_REASON_LUA,
  PRIORITY_STEP,
  prepareForBullMq,
  WAKE_LUA,
} from '../../src/redis/bullmq-internals.ts'
import { namespace, owned, redisClient } from '../support/app.js'
import { eventually } from '../support/wait.js'

function start() {
  const prefix = namespace().keyPrefix
  const redis = redisClient()
  const options = { connection: { host: '127.0.0.1', port: redis.options.port }, prefix }
  const keys = bullKeys(prefix, 'q')
  const lua = (call, now = Date.now()) =>
    redis.eval(`local function now() return ${now} end ${WAKE_LUA} return ${call}`, 0)
  return {
    redis,
    keys,
    queue: owned(new Queue('q', options)),
    worker: (process, more) => owned(new Worker('q', process, { ...options, ...more })),
    mayStartJob: async (now) =>
      (await lua(`mayStartJob('${keys.wait}', '${keys.prioritized}', '${keys.delayed}')`, now)) === 1,
    wake: () => lua(`wakeWorker('${keys.marker}')`),
  }
}

test("the version that is tested here is one end of the dependency's range", async () => {
  const read = (path) => JSON.parse(readFileSync(path, 'utf8'))
  const [, lowest, above] = /^>=(\S+) <6\.(\d+)\.0$/.exec(read('package.json').dependencies.bullmq)
  const { queue, redis } = start()
  await queue.add('job', {})
  const version = await eventually(() => redis.hget(queue.toKey('meta'), 'version'))
  expect(version).toMatch(process.env.LOWEST_BULLMQ ? `:${lowest}` : `:6.${above - 1}.`)
})

test('a job is scored by its priority and a counter, and jobs start in the order of their scores', async () => {
  const { redis, keys, queue, worker } = start()
  await redis.set(keys.priorityCounter, 40)
  for (const jobId of ['a', 'b']) await queue.add('job', {}, { jobId, priority: 7 })
  expect(Number(await redis.zscore(keys.prioritized, 'b'))).toBe(7 * PRIORITY_STEP + 42)
  await redis.zadd(keys.prioritized, 7 * PRIORITY_STEP + 40.5, 'b')
  expect((await worker(null).getNextJob('token')).id).toBe('b')
})

test('a job is locked while a worker has it, and one that is handed back goes first but wakes nobody', async () => {
  const { redis, keys, queue, worker } = start()
  await queue.add('job', {}, { jobId: 'a', priority: 7 })
  const job = await worker(null).getNextJob('token')
  await queue.add('job', {}, { jobId: 'b', priority: 7 })
  await redis.del(keys.marker)
  expect(await redis.exists(keys.lock('a'))).toBe(1)
  await job.moveToWait('token')
  expect(await redis.exists(keys.lock('a'), keys.marker)).toBe(0)
  expect(await redis.zrange(keys.prioritized, '0', '-1')).toEqual(['a', 'b'])
})

test.each([{}, { priority: 7 }, { delay: 60_000 }])(
  'a job with %j is seen when it may start',
  async (options) => {
    const { queue, mayStartJob } = start()
    expect(await mayStartJob()).toBe(false)
    const { timestamp } = await queue.add('job', {}, options)
    expect([await mayStartJob(timestamp + 59_000), await mayStartJob(timestamp + 61_000)]).toEqual([
      !options.delay,
      true,
    ])
  },
)

test("a failed job's message is in the event stream", async () => {
  const { redis, keys, queue, worker } = start()
  await queue.add('job', {})
  await (await worker(null).getNextJob('token')).moveToFailed(new Error('Why'), 'token')
  const find = `for _, event in ipairs(redis.call('XRANGE', KEYS[1], '-', '+')) do
    if failedReasonOf(event) then return failedReasonOf(event) end end`
  expect(await redis.eval(`${FAILED_REASON_LUA} ${find}`, 1, keys.events)).toBe('Why')
})

test('the marker wakes an idle worker', async () => {
  const { redis, keys, queue, worker, wake } = start()
  await queue.add('job', {}, { jobId: 'a', priority: 7 })
  const job = await worker(null).getNextJob('token')
  const done = []
  const idle = worker(async ({ id }) => done.push(id), { drainDelay: 600 })
  await new Promise((resolve) => idle.once('drained', resolve))
  await expect.poll(() => redis.exists(keys.marker)).toBe(0)
  await job.moveToWait('token')
  await wake()
  await expect.poll(() => done).toEqual(['a'])
})

test("a worker's blocking client is a duplicate of ours, so we can end it", async () => {
  const { redis, worker } = start()
  const connectionName = namespace().keyPrefix
  const client = owned(redis.duplicate({ maxRetriesPerRequest: null, connectionName }), 'disconnect')
  const copies = []
  const duplicate = client.duplicate.bind(client)
  client.duplicate = (...args) => copies[copies.push(duplicate(...args)) - 1]
  const endCopies = prepareForBullMq(client)
  await worker(null, { connection: client }).waitUntilReady()
  endCopies()
  await expect.poll(() => copies.map(({ status }) => status)).toEqual(['end'])
})

test('a delayed job without a priority goes ahead of those with one', async () => {
  const { queue, worker } = start()
  await queue.add('job', {}, { jobId: 'a', priority: 1 })
  await (await queue.add('job', {}, { jobId: 'b', priority: 0, delay: 60_000 })).promote()
  expect((await worker(null).getNextJob('token')).id).toBe('b')
})

test("a failing job's backoff is read from its object, where it can be changed", async () => {
  const { queue, worker } = start()
  await queue.add('job', {}, { attempts: 2, backoff: { type: 'exponential', delay: 1 } })
  const job = await worker(null).getNextJob('token')
  job.opts.backoff = { type: 'fixed', delay: 60_000 }
  await job.moveToFailed(new Error('No'), 'token')
  expect((await queue.getDelayed())[0].delay).toBe(60_000)
})
