import { defineEnumerableJob, defineJob } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { JSON_ONLY, namespace, puppet, startApp, startWaiter } from '../../support/app.js'
import { until } from '../../support/wait.js'

const one = { default: { concurrency: 1 } }

test('five runs, concurrency one: each sees its place count down', async () => {
  const job = puppet()
  const { waiter, socket } = await startApp({ jobs: [job], queues: one })
  const sockets = []
  for (let n = 0; n < 5; n++) sockets.push(socket((await waiter.enqueue(job)).url))
  for (let running = 0; running < 5; running++) {
    const attempt = await job.next()
    const places = () => sockets.slice(running + 1).map(({ messages }) => messages.at(-1)?.position)
    await expect.poll(places).toEqual([1, 2, 3, 4].slice(0, 4 - running))
    attempt.finish()
  }
  await sockets[4].closed
  const versions = sockets[4].messages.map(({ version }) => version)
  expect(versions).toEqual([...new Set(versions)].sort((a, b) => a - b))
})

test('runs start in the order of their places: by priority, then by arrival', async () => {
  const job = puppet()
  const waiter = await startWaiter({ jobs: [job], queues: one, worker: false })
  const ids = []
  for (const priority of [500, undefined, 1, undefined])
    ids.push((await waiter.enqueue(job, {}, { priority })).id)
  expect(await Promise.all(ids.map(async (id) => (await waiter.get(id)).position))).toEqual([4, 2, 1, 3])
  await waiter.work()
  for (const _ of ids) (await job.next()).finish()
  expect(job.attempts.map(({ id }) => ids.indexOf(id))).toEqual([2, 1, 3, 0])
})

test('a delayed run says so, holds no place, and starts no sooner than asked', async () => {
  const job = defineJob({ name: 'a', perform() {} })
  const waiter = await startWaiter({ jobs: [job] })
  expect(await waiter.enqueue(job, {}, { delay: '1h' })).toMatchObject({
    status: 'queued',
    notice: 'delayed',
    position: null,
  })
  expect((await waiter.enqueue(job)).position).toBe(1)
  const run = await waiter.finished((await waiter.enqueue(job, {}, { delay: 300 })).id)
  expect(Date.parse(run.startedAt) - Date.parse(run.createdAt)).toBeGreaterThanOrEqual(300)
})

test('a full queue holds up no other, and a worker serves only the queues it chose', async () => {
  const slow = puppet({ queue: 'slow' })
  const quick = defineJob({ name: 'quick', perform: () => 1 })
  const options = { jobs: [slow, quick], queues: { slow: { concurrency: 1 } }, ...namespace() }
  const waiter = await startWaiter({ ...options, worker: { queues: ['default'] } })
  const { id } = await waiter.enqueue(slow)
  await waiter.enqueue(slow)
  await waiter.finished((await waiter.enqueue(quick)).id)
  expect(await waiter.get(id)).toMatchObject({ status: 'queued', notice: 'no-worker' })
  await startWaiter(options)
  await slow.next()
  expect((await waiter.finished((await waiter.enqueue(quick)).id)).status).toBe('succeeded')
  expect(slow.attempts).toHaveLength(1)
})

test('with unique, simultaneous clicks in two processes make one run, for each owner and each set of args', async () => {
  const options = { jobs: [puppet({ unique: true })], worker: false, ...namespace() }
  const waiters = [await startWaiter(options), await startWaiter(options)]
  const click = (n) =>
    waiters[n % 2].enqueue('puppet', n % 3 ? { a: 1, b: 2 } : { b: 2, a: 1 }, { owner: 'ann' })
  const ids = new Set((await Promise.all(Array.from({ length: 20 }, (_, n) => click(n)))).map(({ id }) => id))
  expect(ids.size).toBe(1)
  for (const [args, runOptions] of [
    [{ a: 1, b: 2 }, { owner: 'bob' }],
    [{ a: 1, b: 2 }, {}],
    [{ a: 2 }, { owner: 'ann' }],
    [
      { a: 1, b: 2 },
      { owner: 'ann', unique: false },
    ],
  ]) {
    ids.add((await waiters[0].enqueue('puppet', args, runOptions)).id)
  }
  expect(ids.size).toBe(5)
  expect((await waiters[0].list({ owner: 'ann' })).runs).toHaveLength(3)
  expect(await waiters[0].queues[0].count()).toBe(5)
})

test('a unique key is released however the run ends', async () => {
  const job = puppet({ attempts: 1, unique: ({ shop }) => shop })
  const waiter = await startWaiter({ jobs: [job] })
  const ids = new Set()
  for (const end of [
    (attempt) => attempt.finish(),
    (attempt) => attempt.fail(new Error('x')),
    ({ id }) => waiter.cancel(id),
    (attempt) => attempt.finish(),
  ]) {
    const { id } = await waiter.enqueue(job, { shop: 'a', n: 1 })
    expect((await waiter.enqueue(job, { shop: 'a', n: 2 })).id).toBe(id)
    await end(await job.next())
    await waiter.finished(id)
    ids.add(id)
  }
  expect(ids.size).toBe(4)
})

test("an owner's limit holds under a burst, answers 429 with a page, and frees up as runs end", async () => {
  const { waiter, postJson } = await startApp({
    jobs: [puppet()],
    worker: false,
    limits: { runsPerOwner: 2 },
  })
  const outcomes = await Promise.allSettled(
    Array.from({ length: 10 }, () => waiter.enqueue('puppet', {}, { owner: 'ann' })),
  )
  const accepted = outcomes.filter(({ value }) => value)
  expect(accepted).toHaveLength(2)
  const refused = await postJson('/start/puppet', { options: { owner: 'ann' } })
  expect([refused.status, refused.headers.get('retry-after')]).toEqual([429, '30'])
  expect(await refused.text()).toContain('too many unfinished requests')
  expect((await waiter.enqueue('puppet', {}, { owner: 'bob', priority: 200 })).position).toBe(3)
  await waiter.cancel(accepted[0].value.id)
  expect((await postJson('/start/puppet', { options: { owner: 'ann' } })).status).toBe(303)
})

test('a full queue refuses a new run, but lets a click join its own', async () => {
  const { waiter, postJson } = await startApp({ jobs: [puppet()], worker: false, limits: { queueLength: 1 } })
  const { id } = await waiter.enqueue('puppet', {}, { unique: 'k' })
  expect(await (await postJson('/start/puppet', {}, JSON_ONLY)).json()).toMatchObject({
    statusCode: 429,
    code: 'WAITER_LIMIT',
  })
  expect((await waiter.enqueue('puppet', {}, { unique: 'k' })).id).toBe(id)
})

test('a run whose BullMQ job vanishes fails, and can be retried', async () => {
  const job = puppet()
  const waiter = await startWaiter({ jobs: [job], worker: false, recoverAfter: 500 })
  const { id } = await waiter.enqueue(job)
  await waiter.queues[0].drain()
  await waiter.work()
  expect(await waiter.finished(id)).toMatchObject({ status: 'failed', notice: 'lost' })
  expect(job.attempts).toEqual([])
  await waiter.retry(id)
  ;(await job.next()).finish()
  await until(waiter, id, 'succeeded')
})

test('a job that an old worker does not know waits for one that does, or fails after the limit', async () => {
  const job = defineJob({ name: 'new', perform: () => 1 })
  const shared = namespace()
  const web = await startWaiter({ jobs: [job], ...shared, worker: false })
  const old = await startWaiter({ jobs: [puppet()], ...shared })
  const { id } = await web.enqueue(job)
  await until(web, id, ({ notice }) => notice === 'unknown-job')
  await old.close()
  const upgraded = await startWaiter({ jobs: [job], ...shared })
  expect(await web.finished(id)).toMatchObject({ status: 'succeeded', attempt: 1 })
  await upgraded.close()

  await startWaiter({ jobs: [puppet()], ...shared, limits: { unknownJobWait: 100 } })
  expect(await web.finished((await web.enqueue(job)).id)).toMatchObject({
    status: 'failed',
    error: expect.stringContaining('is not available just now'),
  })
})

test('a run that is retried has its unique key again', async () => {
  const job = puppet({ attempts: 1, unique: true })
  const waiter = await startWaiter({ jobs: [job] })
  const ask = async () => (await waiter.enqueue(job, {}, { owner: 'ann' })).id
  const id = await ask()
  ;(await job.next()).fail(new Error('No'))
  await waiter.finished(id)
  await waiter.retry(id)
  expect(await ask()).toBe(id)
  ;(await job.next()).finish(1)
  await waiter.finished(id)
  expect(await ask()).not.toBe(id)
})

test("a run's waiting partitions count as one run, for `queueLength` and in others' places", async () => {
  const parted = defineEnumerableJob({
    name: 'parted',
    partitions: () => [...Array(40).keys()],
    enumerable: () => [1],
    forEach: (_, { signal }) => new Promise((_, reject) => signal.addEventListener('abort', reject)),
  })
  const waiter = await startWaiter({
    jobs: [parted, puppet()],
    queues: { default: { concurrency: 1 } },
    limits: { queueLength: 3 },
  })
  await waiter.enqueue(parted)
  await expect.poll(() => waiter.queues[0].getPrioritizedCount()).toBe(16)
  const { id, position } = await waiter.enqueue('puppet')
  expect([position, (await waiter.get(id)).position]).toEqual([2, 2])
  expect((await waiter.enqueue('puppet', {}, { owner: 'bob' })).position).toBe(2)
  await expect(waiter.enqueue('puppet')).rejects.toThrow('queueLength')
})
