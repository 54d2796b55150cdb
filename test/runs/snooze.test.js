import { defineEnumerableJob, defineJob, InvalidArgsError, RunNotFoundError, rawFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { jobs } from '../fixtures/jobs.js'
import { filesIn, namespace, owned, puppet, redisClient, startWaiter } from '../support/app.js'
import { startRedis } from '../support/redis.js'
import { keysHolding } from '../support/search.js'
import { until } from '../support/wait.js'

const asleep = (waiter, id) =>
  until(waiter, id, ({ snoozedUntil }) => Date.parse(snoozedUntil) > Date.now() + 60_000)

/** A job that submits once and then snoozes until it is woken with data. `calls` has what `onCancel` was given. */
function sleeper(options = {}) {
  const [calls, looks] = [[], []]
  const job = defineJob({
    name: 'sleeper',
    steps: ['Submit', 'Wait'],
    async perform({ step, snooze, wakeData, args }) {
      await step('Submit', () => `task ${looks.length}`)
      return step('Wait', () => (looks.push(wakeData) && wakeData) ?? snooze(args.ms ?? '1h'))
    },
    onCancel: (context) => calls.push(context),
    ...options,
  })
  return Object.assign(job, { calls, looks })
}

test.each([
  ['a plain job', undefined],
  ['a step', ['Submit', { name: 'Wait', weight: 9 }]],
])('to watchers, events and the store, %s that snoozes is one unbroken run', async (_, steps) => {
  let polls = 0
  const job = defineJob({
    name: 'a',
    attempts: 1,
    steps,
    async perform({ step = (_, work) => work(), progress, snooze, warn }) {
      await step('Submit', () => 'task')
      return step('Wait', async () => {
        // A page would show anything that the replay had reported by now.
        await new Promise((resolve) => setTimeout(resolve, 60))
        if (polls === 0) warn('Once')
        progress({ percentage: ++polls * 4, message: 'Working' })
        return polls === 25 ? 'done' : snooze(20)
      })
    },
  })
  const [events, stored, seen] = [[], [], []]
  const store = { read() {}, write: (_, { status }) => stored.push(status) }
  const waiter = await startWaiter({ jobs: [job], store })
  for (const status of ['queued', 'running', 'retrying', 'succeeded'])
    waiter.on(`run:${status}`, () => events.push(status))
  for await (const run of waiter.watch((await waiter.enqueue(job, {}, { owner: 'ann' })).id)) seen.push(run)

  const during = seen.slice(
    seen.findIndex(({ message }) => message),
    -1,
  )
  const kinds = during.map(({ status, notice, position, attempt, message, warnings, steps }) =>
    JSON.stringify([status, notice, position, attempt, warnings, message && steps?.[1]]),
  )
  expect(new Set(kinds.slice(0, -1)).size).toBe(1)
  expect(during[0]).toMatchObject({ status: 'running', notice: null, position: null, warnings: ['Once'] })
  const percentages = during.map(({ percentage }) => percentage)
  expect(percentages).toEqual(percentages.toSorted((a, b) => a - b))
  expect(during.some(({ etaMs }) => etaMs > 0)).toBe(true)
  expect(events).toEqual(['queued', 'running', 'succeeded'])
  await expect.poll(() => [...new Set(stored)].at(-1)).toBe('succeeded')
  expect(stored.length).toBeLessThan(6)
})

test("it frees the worker's slot but not its owner's, and when it is due goes ahead of runs that have not started", async () => {
  const [job, other] = [sleeper(), puppet()]
  const waiter = await startWaiter({
    jobs: [job, other],
    queues: { default: { concurrency: 1, perOwner: 1 } },
    limits: { runsPerOwner: 2 },
  })
  const { id } = await waiter.enqueue(job, {}, { owner: 'ann' })
  await asleep(waiter, id)
  const held = await waiter.enqueue(other, {}, { owner: 'ann' })
  await expect(waiter.enqueue(other, {}, { owner: 'ann' })).rejects.toThrow('runsPerOwner')
  await until(waiter, held.id, ({ notice }) => notice === 'owner-busy')
  await waiter.enqueue(other, {}, { owner: 'bob' })
  const { finish, owner } = await other.next()
  await waiter.enqueue(other, {}, { owner: 'cy', priority: 1 })
  await waiter.wake(id, 'the answer')
  finish()
  expect([owner, (await waiter.finished(id)).result.data]).toEqual(['bob', 'the answer'])
})

test.each([
  ['returns', () => 'a fallback'],
  ['throws', () => Promise.reject(new Error('Wrapped'))],
  ['reports an error', ({ progress }) => progress({ error: 'Oh no', percentage: 0 })],
  ['takes another step', ({ step }) => step('Fallback', () => 'a fallback')],
  ['snoozes again', ({ snooze }) => snooze(0)],
  ['never ends', () => new Promise(() => {})],
])('a catch that %s changes nothing', async (_, onError) => {
  const job = defineJob({
    name: 'a',
    attempts: 1,
    steps: ['Wait', 'Fallback'],
    perform: (context) =>
      context.step('Wait', () => context.wakeData ?? context.snooze('1h')).catch(() => onError(context)),
  })
  const waiter = await startWaiter({ jobs: [job] })
  const { id } = await waiter.enqueue(job)
  expect(await asleep(waiter, id)).toMatchObject({
    error: null,
    steps: [{ status: 'running' }, { status: 'waiting' }],
  })
  await waiter.wake(id, 'the answer')
  expect((await waiter.finished(id)).result.data).toBe('the answer')
})

test('a wake is not lost before the run starts, during an execution, or while it is paused, and counts once', async () => {
  const job = puppet()
  const waiter = await startWaiter({ jobs: [job], worker: false })
  const { id } = await waiter.enqueue(job)
  async function snoozeNext(meanwhile) {
    const { snooze, wakeData } = await job.next()
    await meanwhile?.()
    expect(() => snooze('1h')).toThrow('snoozing')
    return wakeData
  }
  await waiter.wake(id, { n: 1 })
  await waiter.work()
  expect(await snoozeNext()).toEqual({ n: 1 })
  expect(await snoozeNext(() => waiter.wake(id))).toEqual({ n: 1 })
  await snoozeNext()
  await asleep(waiter, id)
  expect((await waiter.pause(id)).status).toBe('paused')
  expect((await waiter.wake(id, null)).status).toBe('paused')
  await waiter.resume(id)
  expect(await snoozeNext()).toBe(null)
  await snoozeNext(() => waiter.pause(id))
  await until(waiter, id, 'paused')
  expect(job.attempts).toHaveLength(5)

  const ended = await waiter.cancel(id)
  expect(await waiter.wake(id, 'late')).toEqual(ended)
  await expect(waiter.wake(id, new Date())).rejects.toThrow(InvalidArgsError)
  await expect(waiter.wake('0'.repeat(32))).rejects.toThrow(RunNotFoundError)
})

test('errors between snoozes do not add up, and a bad duration fails the run with the reason', async () => {
  let executions = 0
  const job = defineJob({
    name: 'a',
    attempts: 2,
    backoff: 0,
    perform: ({ snooze }) =>
      ++executions % 2 ? Promise.reject(new Error('Flaky')) : snooze(executions < 8 ? 0 : 'soon'),
  })
  const waiter = await startWaiter({ jobs: [job] })
  const { error } = await waiter.finished((await waiter.enqueue(job)).id)
  expect([executions, error]).toEqual([8, expect.stringContaining('`snooze(duration)` must be')])
})

test('a deploy calls no onCancel, and leaves the run running, in format 4', async () => {
  const shared = namespace()
  const job = puppet({ onCancel: () => calls++ })
  let calls = 0
  const first = await startWaiter({ ...shared, jobs: [job] })
  const web = await startWaiter({ ...shared, jobs: [job], worker: false })
  const { id } = await web.enqueue(job)
  const { snooze } = await job.next()
  expect(() => snooze(0)).toThrow()
  await job.next()
  await first.close()
  expect(await web.get(id)).toMatchObject({ status: 'running', notice: 'no-worker' })
  await startWaiter({ ...shared, jobs: [job] })
  ;(await job.next()).finish()
  expect([(await web.finished(id)).status, calls]).toEqual(['succeeded', 0])
})

test('an isolated job snoozes, in format 4, and is woken', async () => {
  const shared = namespace()
  const waiter = await startWaiter({ ...shared, jobs })
  const { id } = await waiter.enqueue('isolated-sleeper')
  const { message: pid } = await asleep(waiter, id)
  expect(() => process.kill(Number(pid), 0)).toThrow('ESRCH')
  const [delayed] = await expect
    .poll(() => waiter.queues[0].getDelayed())
    .toHaveLength(1)
    .then(() => waiter.queues[0].getDelayed())
  const checkpoint = await redisClient().hget(`${shared.keyPrefix}:run:{${id}}`, 'checkpoint')
  expect([delayed.data.format, JSON.parse(checkpoint).format]).toEqual([4, 4])
  await waiter.wake(id, [1])
  expect((await waiter.finished(id)).result.data).toEqual([1])
})

test('onCancel gets the results of a run that had started, is tried again if it throws, and leaves no file', async () => {
  const calls = []
  const onCancel = (context) => calls.push(context) === 1 && Promise.reject(new Error('Away'))
  const job = sleeper({ onCancel, output: rawFile({ name: 'a' }) })
  const shared = namespace()
  const waiter = await startWaiter({ ...shared, jobs: [job] })
  await waiter.cancel((await waiter.enqueue(job, {}, { delay: '1h' })).id)
  const { id } = await waiter.enqueue(job, { ms: '2h' }, { owner: 'ann', group: 'shop' })
  await asleep(waiter, id)
  await waiter.cancel(id)
  await waiter.delete(id)
  const expected = { id, args: { ms: '2h' }, owner: 'ann', group: 'shop', results: { Submit: 'task 0' } }
  await expect.poll(() => calls).toEqual([expected, expected])
  expect(filesIn(shared)).toEqual([])
})

test("onCancel waits until the job's code has stopped, in any kind of job", async () => {
  const order = []
  const job = defineEnumerableJob({
    name: 'a',
    enumerable: () => [1],
    forEach: () =>
      order.push('began') &&
      new Promise((resolve) => setTimeout(resolve, 300)).then(() => order.push('stopped')),
    onCancel: ({ results }) => order.push(results),
  })
  const waiter = await startWaiter({ jobs: [job] })
  const { id } = await waiter.enqueue(job)
  await expect.poll(() => order).toHaveLength(1)
  await waiter.cancel(id)
  await expect.poll(() => order).toEqual(['began', 'stopped', {}])
})

test('past snoozeWait the run fails, onCancel is called, and a retry starts over', async () => {
  const job = sleeper()
  const waiter = await startWaiter({ jobs: [job], limits: { snoozeWait: 200 } })
  const { id } = await waiter.enqueue(job)
  expect(await waiter.finished(id)).toMatchObject({ status: 'failed', notice: 'timeout' })
  const looks = job.looks.length
  await waiter.finished((await waiter.retry(id)).id)
  await expect
    .poll(() => job.calls.map(({ results }) => results.Submit).sort())
    .toEqual(['task 0', `task ${looks}`])
})

test('a wake during the last execution before the timeout still counts', async () => {
  const job = puppet()
  const waiter = await startWaiter({ jobs: [job], limits: { snoozeWait: 1 } })
  const { id } = await waiter.enqueue(job)
  for (const data of [undefined, 'the answer']) {
    const { snooze } = await job.next()
    if (data) await waiter.wake(id, data)
    expect(() => snooze('1h')).toThrow('snoozing')
  }
  expect((await job.next()).wakeData).toBe('the answer')
})

test.each([
  ['throws', () => Promise.reject(new Error('Away'))],
  ['hangs', () => new Promise(() => {})],
])('erase gives one try to an onCancel that %s, and keeps nothing', async (_, misbehave) => {
  const redis = owned(await startRedis())
  const calls = []
  const job = sleeper({ onCancel: ({ results }) => calls.push(results) && misbehave() })
  const waiter = await startWaiter({ jobs: [job], redis: redis.url, limits: { hookTimeout: 500 } })
  const { id } = await waiter.enqueue(job, { private: 'a-marker' }, { owner: 'ann' })
  await asleep(waiter, id)
  await waiter.erase({ owner: 'ann' })
  expect([calls, await keysHolding(redis.client, 'a-marker')]).toEqual([[{ Submit: 'task 0' }], []])
})

test('runJob does not wait, and says so if a job would never end', async () => {
  const { result, snoozes, interruptions } = await runJob(sleeper(), {}, { wakeData: 'the answer' })
  expect([result.data, snoozes, interruptions]).toEqual(['the answer', 1, 0])
  await expect(runJob(sleeper())).rejects.toThrow('still snoozing after 168 snoozes')
})
