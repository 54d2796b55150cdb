import { defineEnumerableJob, defineJob } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { JSON_ONLY, namespace, puppet, redisClient, startApp, startWaiter } from '../support/app.js'
import { dump } from '../support/search.js'
import { until } from '../support/wait.js'

test('a run goes from queued to succeeded, with rising versions and 100 only at the end', async () => {
  const job = puppet()
  const waiter = await startWaiter({ jobs: [job], worker: false })
  const queued = await waiter.enqueue(job, { secret: 'not for snapshots' })
  expect(queued).toMatchObject({
    status: 'queued',
    percentage: 0,
    position: 1,
    attempt: 0,
    notice: 'no-worker',
    result: null,
  })

  const seen = []
  const watching = (async () => {
    for await (const snapshot of waiter.watch(queued.id)) seen.push(snapshot)
  })()
  await expect.poll(() => seen.length).toBe(1)
  await waiter.work()
  const attempt = await job.next()
  expect(attempt).toMatchObject({ id: queued.id, attempt: 1, args: { secret: 'not for snapshots' } })
  attempt.progress({ percentage: 250, message: 'Nearly' })
  await expect.poll(() => seen.at(-1)).toMatchObject({ status: 'running', percentage: 99, message: 'Nearly' })
  attempt.progress({ message: 'The last word' })
  attempt.finish({ rows: 3 })
  await watching

  const last = seen.at(-1)
  expect(last).toMatchObject({
    status: 'succeeded',
    percentage: 100,
    message: 'The last word',
    result: { url: null, data: { rows: 3 }, file: null },
  })
  expect(Date.parse(last.expiresAt) - Date.parse(last.finishedAt)).toBe(7_200_000)
  for (const [at, { version }] of seen.slice(1).entries()) expect(version).toBeGreaterThan(seen[at].version)
  expect(JSON.stringify(seen)).not.toContain('not for snapshots')
  expect(await waiter.get(queued.id)).toEqual(last)
})

test('the result is still there after BullMQ has dropped its job', async () => {
  const job = defineJob({ name: 'a', perform: () => 0 })
  const waiter = await startWaiter({ jobs: [job] })
  const { id } = await waiter.enqueue(job)
  await waiter.finished(id)
  await expect.poll(() => waiter.queues[0].getJobCountByTypes('active', 'completed', 'prioritized')).toBe(0)
  expect((await waiter.finished(id)).result.data).toBe(0)
})

test('an unknown id is null for get, and an error for the rest', async () => {
  const waiter = await startWaiter({ jobs: [puppet()] })
  for (const id of ['0'.repeat(32), '../x', undefined]) {
    expect(await waiter.get(id)).toBeNull()
    for (const call of [
      waiter.finished(id),
      waiter.watch(id).next(),
      waiter.cancel(id),
      waiter.delete(id),
    ].map((call) => call.catch((error) => error.code))) {
      expect(await call).toBe('WAITER_RUN_NOT_FOUND')
    }
  }
})

test('a signal, or closing, ends the watching, and the subscription goes with the last watcher', async () => {
  const shared = namespace()
  const waiter = await startWaiter({ jobs: [puppet()], ...shared, worker: false })
  const { id } = await waiter.enqueue('puppet')
  const redis = redisClient()
  const channels = () => redis.pubsub('CHANNELS', `${shared.keyPrefix}:*`)
  const abort = new AbortController()
  const outcomes = [1, 2].map(() =>
    waiter.finished(id, { signal: abort.signal }).catch((error) => error.message),
  )
  await expect.poll(channels).toHaveLength(1)
  abort.abort(new Error('Enough'))
  expect(await Promise.all(outcomes)).toEqual(['Enough', 'Enough'])
  await expect.poll(channels).toEqual([])
  const last = waiter.finished(id).catch((error) => error.code)
  await waiter.close()
  expect(await last).toBe('WAITER_UNAVAILABLE')
})

test('a million items cost writes by the second, not by the item, and the last count is stored', async () => {
  const job = defineEnumerableJob({
    name: 'a',
    enumerable: () => Array(1_000_000).fill(0),
    async forEach() {},
  })
  const waiter = await startWaiter({ jobs: [job] })
  const run = await waiter.finished((await waiter.enqueue(job)).id)
  expect(run).toMatchObject({ done: 1_000_000, total: 1_000_000 })
  expect(run.version).toBeLessThanOrEqual(5 + (Date.parse(run.finishedAt) - Date.parse(run.startedAt)) / 50)
})

test('a run is retried while attempts remain, and fails only after the last', async () => {
  const job = puppet({ backoff: 150 })
  const waiter = await startWaiter({ jobs: [job] })
  const events = []
  for (const status of ['queued', 'running', 'retrying', 'failed'])
    waiter.on(`run:${status}`, (run) => events.push(`${status} ${run.attempt} ${run.error}`))
  const { id } = await waiter.enqueue(job)
  for (const n of [1, 2, 3]) (await job.next()).fail(new Error(`Error ${n}`))
  expect(await waiter.finished(id)).toMatchObject({
    status: 'failed',
    error: 'Error 3',
    attempt: 3,
    attempts: 3,
    result: null,
  })
  await expect
    .poll(() => events)
    .toEqual([
      'queued 0 null',
      'running 1 null',
      'retrying 1 Error 1',
      'running 2 null',
      'retrying 2 Error 2',
      'running 3 null',
      'failed 3 Error 3',
    ])
})

test('backoff holds the next attempt back', async () => {
  const job = puppet({ backoff: '1h' })
  const waiter = await startWaiter({ jobs: [job] })
  await waiter.enqueue(job)
  ;(await job.next()).fail(new Error('Later'))
  await expect.poll(async () => (await waiter.queues[0].getDelayed())[0]?.delay).toBeGreaterThan(3_500_000)
})

test.each([
  [
    'suppressExceptions',
    { suppressExceptions: true, perform: () => Promise.reject(new Error('Once')) },
    'Once',
  ],
  [
    'a reported error and no result',
    { perform: ({ progress }) => progress({ error: 'No data' }) },
    'No data',
  ],
  ['a result that is not JSON', { perform: () => 1n }, 'not JSON'],
  ['a result over the limit', { perform: () => 'x'.repeat(300_000) }, 'limits.resultBytes'],
  ['a timeout that the job ignores', { timeout: 50, perform: () => new Promise(() => {}) }, 'timed out'],
])('%s fails the run at the first attempt', async (_, options, error) => {
  const job = defineJob({ name: 'a', ...options })
  const waiter = await startWaiter({ jobs: [job] })
  expect(await waiter.finished((await waiter.enqueue(job)).id)).toMatchObject({
    status: 'failed',
    attempt: 1,
    error: expect.stringContaining(error),
  })
})

test('a reported error shows at once, and a result still makes the run a success', async () => {
  const job = puppet()
  const waiter = await startWaiter({ jobs: [job] })
  const { id } = await waiter.enqueue(job)
  const attempt = await job.next()
  attempt.progress({ error: new Error('One shop is missing') })
  expect((await until(waiter, id, ({ error }) => error)).status).toBe('running')
  attempt.finish('/partial')
  expect(await waiter.finished(id)).toMatchObject({ status: 'succeeded', error: 'One shop is missing' })
})

test('describeError decides what the user reads, and the whole error is logged', async () => {
  const job = puppet({ attempts: 1 })
  const { waiter, logs } = await startApp({ jobs: [job], describeError: (error) => `Sorry (${error.name})` })
  const { id } = await waiter.enqueue(job)
  ;(await job.next()).fail('relation "orders" does not exist')
  expect((await waiter.finished(id)).error).toBe('Sorry (Error)')
  expect(logs.find(({ msg }) => msg === 'A job failed')).toMatchObject({
    runId: id,
    err: expect.stringContaining('orders'),
  })
})

test('a listener that throws does not harm the run', async () => {
  const job = defineJob({ name: 'a', perform: () => 1 })
  const { waiter, logs } = await startApp({ jobs: [job] })
  waiter.on('run:running', () => JSON.parse('{'))
  expect((await waiter.finished((await waiter.enqueue(job)).id)).status).toBe('succeeded')
  expect(logs.some(({ event }) => event === 'run:running')).toBe(true)
})

test('args that fail the schema get 400 with the field named', async () => {
  const job = puppet({ args: z.object({ period: z.object({ month: z.string() }) }) })
  const { postJson } = await startApp({ jobs: [job] })
  const json = await postJson('/start/puppet', { args: { period: { month: 11 } } }, JSON_ONLY)
  expect([json.status, await json.json()]).toMatchObject([
    400,
    { code: 'WAITER_INVALID_ARGS', issues: [{ field: 'period.month' }] },
  ])
  const page = await postJson('/start/puppet')
  expect([page.status, await page.text()]).toEqual([400, expect.stringContaining('“Period” is missing.')])
})

test('args that JSON cannot carry, or over the limit, are refused before anything is stored', async () => {
  const shared = namespace()
  const waiter = await startWaiter({ jobs: [puppet()], ...shared, worker: false })
  const circular = {}
  circular.a = circular
  for (const args of [
    { a: new Date() },
    { a: 1n },
    { a: Number.NaN },
    { a: [undefined] },
    { a: () => {} },
    { a: new Map() },
    circular,
  ]) {
    await expect(waiter.enqueue('puppet', args)).rejects.toThrow(/a(\.0)?: JSON cannot carry/)
  }
  await expect(waiter.enqueue('puppet', { a: 'é'.repeat(300_000) })).rejects.toThrow('limits.argsBytes')
  expect(await dump(redisClient(), `${shared.keyPrefix}*`)).toBe('[]')
})

test("a schema's transform is applied once, and the worker checks stored args again", async () => {
  const shared = namespace()
  const job = puppet({ args: z.object({ day: z.string().transform((text) => new Date(text)) }) })
  const web = await startWaiter({ jobs: [puppet()], ...shared, worker: false })
  const stale = await web.enqueue('puppet', { day: 5 })
  await web.enqueue('puppet', { day: '2026-11-01' })
  await startWaiter({ jobs: [job], ...shared })
  expect((await job.next()).args.day).toEqual(new Date('2026-11-01'))
  expect(await web.finished(stale.id)).toMatchObject({
    status: 'failed',
    attempt: 1,
    error: expect.stringContaining('day:'),
  })
})
