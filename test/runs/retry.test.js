import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { defineEnumerableJob, defineJob, PermanentError, rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { JSON_ONLY, puppet, redisClient, startApp, startWaiter } from '../support/app.js'
import { until } from '../support/wait.js'

test.each([
  ['an item', { at: 5 }],
  ['the first item', { at: 1 }],
  ['`before`', { at: 0 }],
  ['an item of a partition', { at: 5, partitions: () => [0, 4] }],
  ['`before` a split', { at: 0, partitions: () => [0, 4] }],
])('a retry does not bring back an error that %s reported', async (_, { at, partitions }) => {
  let isBroken = true
  const done = []
  const job = defineEnumerableJob({
    name: 'a',
    output: rawFile({ name: 'a' }),
    partitions,
    before({ progress }) {
      if (isBroken && at === 0) progress({ error: 'No price' })
    },
    enumerable: ({ partition, cursor = partition ?? 0 }) =>
      [1, 2, 3, 4, 5, 6, 7, 8].slice(cursor, partitions && partition + 4),
    cursor: (n) => n,
    checkpointEvery: 1,
    async forEach(n, { output, progress }) {
      await sleep(3)
      done.push(n)
      if (isBroken && n === at) progress({ error: 'No price' })
      else await output.write(`${n}`)
    },
  })
  const waiter = await startWaiter({ jobs: [job] })
  const { id } = await waiter.enqueue(job)
  expect(await waiter.finished(id)).toMatchObject({ status: 'failed', error: 'No price' })
  isBroken = false
  await waiter.retry(id)
  expect(await waiter.finished(id)).toMatchObject({ status: 'succeeded', error: null })
  expect(await text((await waiter.file(id)).stream)).toBe('12345678')
  if (at === 5) expect(done.filter((n) => n === 2)).toHaveLength(1)
})

async function failedAndStartedAgain() {
  const job = puppet({ unique: true })
  const host = await startApp({ jobs: [job] })
  const failed = await host.waiter.enqueue(job)
  ;(await job.next()).fail(new PermanentError('No'))
  await expect.poll(() => host.waiter.queues[0].getFailedCount()).toBe(1)
  const again = await host.waiter.enqueue(job)
  return { ...host, job, failed, again, second: await job.next() }
}

test('the retry of a unique run that was started again is refused, and its button leads to the other', async () => {
  const { waiter, post, job, failed, again, second } = await failedAndStartedAgain()
  await expect(waiter.retry(failed.id)).rejects.toThrow(again.id)
  expect((await post(`${failed.url}/retry`, {}, JSON_ONLY)).status).toBe(409)
  expect((await post(`${failed.url}/retry`)).headers.get('location')).toBe(again.url)

  await waiter.queues[0].retryJobs()
  await expect.poll(async () => (await waiter.queues[0].getFailed())[0]?.attemptsMade).toBe(2)
  expect(job.attempts).toHaveLength(2)
  second.finish()
  await waiter.finished(again.id)
  await waiter.retry(failed.id)
  expect((await waiter.enqueue(job)).id).toBe(failed.id)
})

test('if a retry and a new request of a unique run are both accepted, one waits for the other', async () => {
  const { waiter, options, job, failed, again, second } = await failedAndStartedAgain()
  const [redis, key] = [redisClient(), `${options.keyPrefix}:owner:{nobody}:unique`]
  const [field] = await redis.hkeys(key)
  await waiter.queues[0].pause()
  await redis.del(key)
  await waiter.retry(failed.id)
  await redis.hset(key, field, again.id)
  await waiter.queues[0].resume()
  await expect.poll(() => waiter.queues[0].getDelayedCount()).toBe(1)
  expect(job.attempts).toHaveLength(2)
  second.finish()
  await until(waiter, failed.id, 'running')
})

test('a step that has reported an error twice is done again by the second retry too', async () => {
  let tries = 0
  const job = defineJob({
    name: 'steps',
    steps: ['A', 'B', 'C'],
    output: rawFile({ name: 'a' }),
    async perform({ step, progress, output }) {
      await step('A', () => output.write('A'))
      await step('B', () => (++tries < 3 ? progress({ error: 'No data' }) : output.write('B')))
      await step('C', () => output.write('C'))
    },
  })
  const waiter = await startWaiter({ jobs: [job] })
  const { id } = await waiter.finished((await waiter.enqueue(job)).id)
  for (const _ of [1, 2]) await waiter.finished((await waiter.retry(id)).id)
  expect((await (await waiter.file(id)).stream.toArray()).join('')).toBe('ABC')
})
