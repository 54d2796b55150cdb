import { defineJob } from 'fastify-waiter'
import { expect, test } from 'vitest'
import {
  filesIn,
  JSON_ONLY,
  namespace,
  PASSWORD,
  redisClient,
  startApp,
  startWaiter,
} from '../support/app.js'
import { startCluster } from '../support/cluster.js'
import { useQuickScrypt } from '../support/scrypt.js'

useQuickScrypt()

const echo = defineJob({ name: 'echo', perform: ({ args }) => args })
const other = defineJob({ name: 'other', input: true, perform() {} })
const jobs = [echo, other]
const key = { owner: 'ann', idempotencyKey: 'order-7' }

test.each(['one Redis', 'a cluster'])(
  'simultaneous requests from several processes give one run and one mail on %s',
  async (kind) => {
    const redis = kind === 'a cluster' && { redis: (await startCluster())[0].url }
    const limits = { runsPerOwner: 1, mailsPerSender: 1 }
    const { waiter, smtp, options } = await startApp({ jobs, withMail: true, limits, ...redis })
    const second = await startWaiter({ ...options, worker: false })
    const request = (one, args) =>
      one.enqueue(echo, args, { ...key, email: { to: 'a@example.com', signIn: true } })
    const runs = await Promise.all(
      Array.from({ length: 30 }, (_, n) => request(n % 2 ? waiter : second, { a: 1, b: 2 })),
    )
    await smtp.mail()
    await expect.poll(async () => (await waiter.get(runs[0].id)).mail).toBe('sent')
    const late = await request(second, { b: 2, a: 1 })
    expect([late.status, late.mail, smtp.mails.length]).toEqual(['succeeded', 'sent', 1])
    expect(new Set([...runs, late].map(({ id }) => id)).size).toBe(1)
    expect((await waiter.list({ owner: 'ann' })).runs).toHaveLength(1)
  },
)

test('a key belongs to its job and owner, refuses other args or bytes, and is free once its run is deleted', async () => {
  const shared = namespace({ jobs })
  const waiter = await startWaiter({ ...shared, worker: false })
  const upload = (data) => waiter.enqueue(other, {}, { ...key, input: { name: 'a', data } })
  const first = await waiter.enqueue(echo, { a: 1 }, key)
  const others = [
    await upload('1'),
    await upload('1'),
    await waiter.enqueue(echo, { a: 1 }, { ...key, owner: 'bob' }),
  ]
  expect(new Set([first, ...others].map(({ id }) => id)).size).toBe(3)
  for (const refused of [() => waiter.enqueue(echo, { a: 2 }, key), () => upload('2')])
    await expect(refused()).rejects.toMatchObject({ statusCode: 409 })
  expect(filesIn(shared)).toHaveLength(1)
  await waiter.delete((await waiter.cancel(first.id)).id)
  expect((await waiter.enqueue(echo, { a: 2 }, key)).id).not.toBe(first.id)
})

test('a request that joined a unique run is led to it again after its end, and the header serves as the key', async () => {
  const { waiter, postJson } = await startApp({ jobs, worker: false })
  const { id } = await waiter.enqueue(echo, {}, { unique: true })
  const ask = (text) =>
    postJson('/start/echo', { options: { unique: true } }, { ...JSON_ONLY, 'idempotency-key': text })
  expect((await (await ask('k')).json()).id).toBe(id)
  await waiter.cancel(id)
  expect(await (await ask('k')).json()).toMatchObject({ id, status: 'cancelled' })
  expect((await ask('k'.repeat(256))).status).toBe(400)
})

test.each(['before it took the key', 'after it took the key'])(
  'a process that dies %s leaves one run and one mail',
  async (when) => {
    const ends = []
    const onEnd = ({ status }) => void ends.push(status)
    const { waiter, smtp, options } = await startApp({
      jobs,
      withMail: true,
      worker: false,
      recoverAfter: '300ms',
      onEnd,
    })
    const dying = await startWaiter(options)
    dying.queues[0].add = () => Promise.reject(new Error('Killed'))
    const request = (one) =>
      one.enqueue(echo, {}, { idempotencyKey: 'k', email: { to: 'a@example.com', password: PASSWORD } })
    const first = await request(dying)
    const redis = redisClient()
    if (when.startsWith('before')) await redis.del(await redis.keys(`${options.keyPrefix}:owner:*`))
    const repeat = await request(waiter)
    await waiter.work()
    expect((await waiter.finished(repeat.id)).status).toBe('succeeded')
    expect(repeat.id === first.id).toBe(when.startsWith('after'))
    await expect.poll(() => redis.keys(`${options.keyPrefix}:run:*`)).toHaveLength(1)
    expect((await smtp.mail()).subject).toBe('Ready: echo')
    await expect.poll(() => ends).toEqual(['succeeded'])
  },
)

test('a double click that joins a run adds one mail, and a reused key does not get round the limit on mails', async () => {
  const { waiter, smtp } = await startApp({
    jobs,
    withMail: true,
    worker: false,
    limits: { mailsPerRun: 1, mailsPerSender: 3 },
  })
  const email = { to: 'a@example.com', signIn: true }
  const { id } = await waiter.enqueue(echo, {}, { owner: 'ann', unique: true })
  await Promise.all([1, 2].map(() => waiter.enqueue(echo, {}, { owner: 'ann', unique: true, email })))
  await waiter.work()
  await expect.poll(async () => (await waiter.get(id)).mail).toBe('sent')
  expect(smtp.mails).toHaveLength(1)
  await waiter.delete((await waiter.finished((await waiter.enqueue(echo, {}, { ...key, email })).id)).id)
  await expect(waiter.enqueue(echo, {}, { ...key, email })).rejects.toMatchObject({ limit: 'mailsPerSender' })
})

test('a key in quotes, as the draft has it, is the same as the bare one', async () => {
  const { postJson } = await startApp({ jobs: [echo], worker: false })
  const idOf = async (key) =>
    (await (await postJson('/start/echo', {}, { ...JSON_ONLY, 'idempotency-key': key })).json()).id
  expect([await idOf('"abc"'), await idOf('"a\\"b"')]).toEqual([await idOf('abc'), await idOf('a"b')])
  expect(await idOf('abc')).not.toBe(await idOf('a"b'))
})
