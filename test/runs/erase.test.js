import { setTimeout as sleep } from 'node:timers/promises'
import { UnrecoverableError, Worker } from 'bullmq'
import { defineEnumerableJob, defineJob, diskStorage, rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { filesIn, JSON_ONLY, owned, PASSWORD, redisClient, startApp, tempDir } from '../support/app.js'
import { expire } from '../support/expiry.js'
import { keysHolding } from '../support/search.js'
import { until } from '../support/wait.js'

const MARKER = 'zebra'
const args = { name: MARKER }
const email = { to: `${MARKER}@example.com`, password: PASSWORD }
let itemsAtWork = 0
const failing = defineJob({
  name: 'failing',
  attempts: 1,
  subtitle: ({ name }) => name,
  perform: ({ args }) => Promise.reject(new TypeError(`No account for ${args.name}`)),
})
const upload = defineJob({
  name: 'upload',
  input: true,
  output: rawFile({ name: 'a' }),
  perform: ({ output }) => output.write(MARKER),
})
const endless = (name, more) =>
  defineEnumerableJob({
    name,
    output: rawFile({ name: 'a' }),
    checkpointEvery: 20,
    *enumerable({ cursor = 0 }) {
      for (let n = cursor + 1; ; n++) yield n
    },
    cursor: (n) => n,
    async forEach(_, { output, progress }) {
      itemsAtWork++
      progress({ message: MARKER })
      await sleep(100)
      itemsAtWork--
      await output.write(MARKER)
    },
    ...more,
  })
const jobs = [failing, upload, endless('whole'), endless('parted', { partitions: () => [MARKER, 2] })]

async function start(options) {
  const host = await startApp({ jobs, withMail: true, ...options })
  host.smtp.refuse = () => 550
  const redis = redisClient()
  const begin = async (job, state, more) =>
    until(host.waiter, (await host.waiter.enqueue(job, args, { owner: MARKER, ...more })).id, state)
  return { ...host, redis, begin, traces: () => keysHolding(redis, MARKER, `${host.options.keyPrefix}:*`) }
}

test("erasing an owner stops their runs, drops their hooks, and leaves no trace, while another's run stays", async () => {
  const rows = new Map()
  const store = { read: (id) => rows.get(id), write: (id, record) => rows.set(id, record) }
  const ends = []
  function onEnd({ status }, { owner, args }) {
    ends.push(status)
    if (owner === MARKER)
      return status === 'succeeded' ? new Promise(() => {}) : Promise.reject(new Error(args.name))
  }
  const { waiter, begin, traces, shared } = await start({ store, onEnd })
  await begin('failing', ({ mail }) => mail === 'failed', { email, idempotencyKey: MARKER })
  await waiter.delete((await begin('failing', 'failed')).id)
  await begin('upload', 'succeeded', { input: { name: MARKER, data: MARKER } })
  await begin('upload', 'queued', { input: { name: MARKER, data: MARKER }, delay: '1h', email })
  for (const job of ['whole', 'parted']) await begin(job, ({ done }) => done > 2)
  const kept = await waiter.finished((await waiter.enqueue(failing, { name: 'Bob' }, { owner: 'bob' })).id)
  expect((await traces()).length).toBeGreaterThan(5)

  expect(await waiter.erase({ owner: MARKER })).toEqual({ runs: 5 })
  expect([itemsAtWork, await traces(), filesIn(shared), JSON.stringify([...rows]).includes(MARKER)]).toEqual([
    0,
    [],
    [],
    false,
  ])
  expect(ends).not.toContain('cancelled')
  expect(await waiter.erase({ owner: MARKER })).toEqual({ runs: 0 })
  expect((await waiter.list({ owner: 'bob' })).runs).toMatchObject([
    { id: kept.id, error: 'No account for Bob' },
  ])
  await expect(waiter.erase({})).rejects.toThrow('`erase.owner`')
})

test('an erasure that fails half-way says so, and a repeat finishes it', async () => {
  const dataDir = tempDir()
  const storage = diskStorage({ dir: `${dataDir}/files` })
  const { waiter, begin, traces } = await start({ storage, dataDir })
  await begin('upload', 'succeeded', { input: { name: MARKER, data: MARKER } })
  const working = storage.delete
  storage.delete = () => Promise.reject(new Error('Access denied'))
  await expect(waiter.erase({ owner: MARKER })).rejects.toThrow('Access denied')
  storage.delete = working
  expect([await waiter.erase({ owner: MARKER }), await traces(), filesIn({ dataDir })]).toEqual([
    { runs: 1 },
    [],
    [],
  ])
})

test.each(['delete', 'expiry'])(
  'a failed run with a bounced mail leaves no trace after its %s',
  async (how) => {
    const host = await start()
    const { id } = await host.begin('failing', ({ mail }) => mail === 'failed', { email })
    await (how === 'delete' ? host.waiter.delete(id) : expire(host.redis, host, id, { forget: true }))
    expect(await host.traces()).toEqual([])
  },
)

test('erasing also removes the errors that an earlier release left in BullMQ, for runs that are gone', async () => {
  const { waiter, traces } = await start({ worker: false })
  for (const queue of waiter.queues.filter(({ name }) => name !== 'waiter-cleanup')) {
    const { connection, prefix } = queue.opts
    owned(
      new Worker(queue.name, () => Promise.reject(new UnrecoverableError(MARKER)), { connection, prefix }),
    )
    await queue.add('old', { id: 'a'.repeat(32) })
  }
  await expect.poll(traces).toHaveLength(4)
  await waiter.erase({ owner: MARKER })
  expect(await traces()).toEqual([])
})

test("`inspect` has the real cause, bounded, and no user's route or socket has", async () => {
  const job = defineEnumerableJob({
    name: 'parted',
    attempts: 1,
    partitions: () => [1],
    enumerable: () => [1],
    forEach: () => Promise.reject(new RangeError(MARKER.repeat(100_000))),
  })
  const { waiter, text, socket } = await startApp({
    jobs: [failing, job],
    describeError: () => 'Something went wrong',
    identify: () => ({ id: 7 }),
  })
  const { id, url } = await waiter.finished((await waiter.enqueue(job, { month: 3 }, { owner: 7 })).id)
  const inspection = await waiter.inspect(id)
  expect(inspection).toMatchObject({
    run: { error: 'Something went wrong' },
    owner: '7',
    args: { month: 3 },
    cause: { name: 'RangeError', message: expect.stringContaining(MARKER) },
  })
  expect(JSON.stringify(inspection).length).toBeLessThan(10_000)
  const shown = [url, '/waiter/', '/waiter/tray'].flatMap((path) => [text(path), text(path, JSON_ONLY)])
  const sent = [url, '/waiter'].map((path) => socket(path).message(() => true))
  expect(JSON.stringify(await Promise.all([...shown, ...sent]))).not.toContain(MARKER)

  const other = await waiter.finished((await waiter.enqueue(failing, args)).id)
  expect((await waiter.inspect(other.id)).cause.stack).toContain('erase.test.js')
  expect(await waiter.inspect('b'.repeat(32))).toBe(null)
})

test('erasing reaches a run that only the store still has', async () => {
  const rows = new Map()
  const store = { read: (id) => rows.get(id), write: (id, record) => rows.set(id, record) }
  const { waiter, begin, redis, options } = await start({ store, onEnd() {} })
  const { id } = await begin('failing', 'failed')
  await expect.poll(() => rows.get(id)?.status).toBe('failed')
  await redis.del(`${options.keyPrefix}:run:{${id}}`)
  expect([await waiter.erase({ owner: MARKER }), JSON.stringify([...rows]).includes(MARKER)]).toEqual([
    { runs: 1 },
    false,
  ])
})

test("a run that is cancelled and deleted while its job is stopping leaves nothing in its owner's slots", async () => {
  const { waiter, begin, redis, options } = await start({ queues: { default: { perOwner: 1 } } })
  const { id } = await begin('whole', 'running')
  await waiter.delete((await waiter.cancel(id)).id)
  expect(await redis.keys(`${options.keyPrefix}:*:slots:*`)).toEqual([])
})
