import { readFileSync } from 'node:fs'
import { Queue, QueueEvents, Worker } from 'bullmq'
import { expect, test } from 'vitest'
import { defineConvert, wakeOnEvents } from '../../examples/existing-worker.ts'
import { addCallback, defineTranscode } from '../../examples/outside-service.ts'
import { namespace, owned, redisClient, startApp, startWaiter } from '../support/app.js'
import { until } from '../support/wait.js'

test.each(['outside-service', 'existing-worker'])('examples/%s.ts is under 40 lines', (name) => {
  expect(readFileSync(`examples/${name}.ts`, 'utf8').trimEnd().split('\n').length).toBeLessThan(40)
})

async function startVideo(pollEvery) {
  const tasks = new Map()
  const video = {
    submit: async (_, { reference }) => tasks.set(reference, { percentage: 40 }) && reference,
    status: async (task) => tasks.get(task),
    abort: async (task) => void tasks.delete(task),
    async verify({ headers }) {
      if (headers.signature !== 'right') throw Object.assign(new Error('Unsigned'), { statusCode: 401 })
    },
  }
  const site = await startApp({
    jobs: [defineTranscode(video, pollEvery)],
    after: (app) => addCallback(app, video),
  })
  const { id } = await site.waiter.enqueue('transcode', { url: 'a.mov' })
  await until(site.waiter, id, ({ snoozedUntil }) => snoozedUntil)
  return { ...site, tasks, id }
}

test('an outside service ends the wait by its callback', async () => {
  const { waiter, tasks, id, postJson } = await startVideo('1h')
  tasks.set(id, { url: '/a.mp4' })
  const callBack = async (signature) =>
    (await postJson('/video-done', { reference: id }, { signature })).status
  expect([await callBack('wrong'), (await waiter.get(id)).percentage]).toEqual([401, 42])
  expect([await callBack('right'), (await waiter.finished(id)).result.url, await callBack('right')]).toEqual([
    204,
    '/a.mp4',
    204,
  ])
})

test('without a callback, polling finds the end', async () => {
  const { waiter, tasks, id } = await startVideo(20)
  tasks.set(id, { error: 'Not a video' })
  expect(await waiter.finished(id)).toMatchObject({ status: 'failed', error: 'Not a video', attempt: 1 })
})

test("a cancel aborts the service's task", async () => {
  const { waiter, tasks, id } = await startVideo('1h')
  await waiter.cancel(id)
  await expect.poll(() => tasks.size).toBe(0)
})

test("a plain BullMQ worker's progress, result and failure reach the run, and a cancel removes its waiting job", async () => {
  const options = { connection: { port: redisClient().options.port }, prefix: namespace().keyPrefix }
  const [queue, events] = [owned(new Queue('old', options)), owned(new QueueEvents('old', options))]
  const turns = []
  async function convert(job) {
    await job.updateProgress(30)
    return new Promise((finish, fail) => turns.push({ finish, fail }))
  }
  owned(new Worker('old', convert, { ...options, removeOnComplete: { count: 0 } }))
  const waiter = await startWaiter({ jobs: [defineConvert(queue)] })
  wakeOnEvents(waiter, events)
  await events.waitUntilReady()

  const { id } = await waiter.enqueue('convert', { file: 'a' })
  await until(waiter, id, ({ percentage }) => percentage === 30)
  const second = await waiter.enqueue('convert', { file: 'b' })
  await until(waiter, second.id, ({ message }) => message === 'Waiting to start')
  await waiter.cancel(second.id)
  await expect.poll(() => queue.getWaitingCount()).toBe(0)

  turns[0].fail(new Error('No such codec'))
  expect((await waiter.finished(id)).error).toBe('No such codec')
  await waiter.retry(id)
  await expect.poll(() => turns).toHaveLength(2)
  turns[1].finish({ pages: 3 })
  expect([(await waiter.finished(id)).result.data, turns.length]).toEqual([{ pages: 3 }, 2])
})
