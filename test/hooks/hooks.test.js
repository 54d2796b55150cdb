import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { defineJob } from 'fastify-waiter'
import { Webhook } from 'standardwebhooks'
import { expect, onTestFinished, test } from 'vitest'
import { namespace, PASSWORD, puppet, redisClient, startApp, startWaiter } from '../support/app.js'
import { eventually } from '../support/wait.js'

const echo = defineJob({
  name: 'echo',
  attempts: 1,
  perform: ({ args }) => (args.fail ? Promise.reject(new Error(args.fail)) : args),
})

function recorder() {
  const calls = []
  const onEnd = (run, details) => void calls.push({ ...run, details })
  return { calls, onEnd, call: (test) => eventually(() => calls.find(test), 'the hook') }
}

test('each end is told with its own snapshot, though the run was retried and deleted before any hook could run', async () => {
  const shared = namespace()
  const job = puppet({ attempts: 1 })
  const { calls, onEnd } = recorder()
  const web = await startWaiter({ ...shared, jobs: [job], onEnd, worker: false })
  await startWaiter({ ...shared, jobs: [job] })
  const { id } = await web.enqueue(job, { month: 3 }, { owner: 7 })
  ;(await job.next()).fail(new Error('No data'))
  await web.finished(id)
  await web.retry(id)
  ;(await job.next()).finish(42)
  await web.finished(id)
  await web.delete(id)

  await web.work()
  await expect.poll(() => calls).toHaveLength(2)
  const details = { id: expect.stringContaining(id), owner: '7', args: { month: 3 } }
  expect(calls.toSorted((a, b) => a.version - b.version)).toMatchObject([
    { id, status: 'failed', error: 'No data', details },
    { id, status: 'succeeded', result: { data: 42 }, details },
  ])
  expect(calls[0].details.id).not.toBe(calls[1].details.id)
})

test.each(['nothing', 'retry', 'delete', 'expiry'])(
  'an end whose process died before it could queue the hook is told, after: %s',
  async (then) => {
    const shared = namespace({
      jobs: [echo],
      recoverAfter: '300ms',
      ...(then === 'expiry' && { keep: 1, keepRecords: 1 }),
    })
    const { onEnd, call } = recorder()
    const dying = await startWaiter({ ...shared, onEnd })
    // This leaves in Redis just what a kill at that moment would.
    const died = new Promise((resolve) => {
      dying.queues.find(({ name }) => name === 'waiter-on-end').add = () => Promise.reject(resolve())
    })
    const { id } = await dying.enqueue(echo, then === 'expiry' ? {} : { fail: 'No data' })
    await died
    await dying.close()
    const web = await startWaiter({ ...shared, worker: false })
    const { finishedAt } = await web.get(id)
    await web[then]?.(id)
    await startWaiter({ ...shared, onEnd })
    const { status } = await call((run) => run.finishedAt === finishedAt)
    expect(status).toBe(then === 'expiry' ? 'succeeded' : 'failed')
    if (then === 'expiry') await expect.poll(() => web.get(id)).toBe(null)
  },
)

test('a cancel is told even if only the workers have the hook', async () => {
  const shared = namespace({ jobs: [echo] })
  const { onEnd, call } = recorder()
  await startWaiter({ ...shared, onEnd })
  const web = await startWaiter({ ...shared, worker: false })
  const { id } = await web.cancel((await web.enqueue(echo, {}, { delay: '1h' })).id)
  expect(await call(() => true)).toMatchObject({ id, status: 'cancelled', details: { owner: null } })
})

test('hooks that hang hold nothing up, and one that keeps failing is given up in plain sight', async () => {
  const seen = []
  const onEnd = (_, { id, args }) => {
    seen.push(id)
    if (args.hook === 'throws') throw new Error('No database')
    return args.hook === 'hangs' && new Promise(() => {})
  }
  const { waiter, smtp, logs } = await startApp({
    jobs: [echo],
    onEnd,
    withMail: true,
    limits: { hookTimeout: '1h' },
  })
  for (let count = 0; count < 30; count++) await waiter.enqueue(echo, { hook: 'hangs' })
  const { id } = await waiter.enqueue(
    echo,
    { hook: 'throws' },
    { email: { to: 'a@example.com', password: PASSWORD } },
  )
  await smtp.mail()
  const queue = waiter.queues.find(({ name }) => name === 'waiter-on-end')
  const [failed] = await eventually(async () => {
    await queue.promoteJobs().catch(() => {})
    return (await queue.getFailedCount()) > 0 && queue.getFailed()
  })
  expect(seen.filter((one) => one.startsWith(id))).toEqual(Array(18).fill(failed.id))
  expect(logs.filter(({ level }) => level === 50)).toMatchObject([
    { runId: id, msg: expect.stringContaining('given up') },
  ])
  expect((await waiter.get(id)).status).toBe('succeeded')
})

test('the webhook is signed with each secret, and is sent again after a redirect, an error and a silence', async () => {
  const secret = ['old', 'new'].map((word) => `whsec_${btoa(word.repeat(10))}`)
  const requests = []
  const answers = [307, 500, 'silence', 204]
  const server = createServer(async (request, response) => {
    requests.push({ url: request.url, headers: request.headers, body: await text(request) })
    const answer = answers.shift()
    if (answer !== 'silence') response.writeHead(answer, { location: '/elsewhere' }).end()
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  const webhook = { url: `http://127.0.0.1:${server.address().port}/hook`, secret }
  const { calls, onEnd } = recorder()
  const { waiter, logs, options } = await startApp({
    jobs: [echo],
    webhook,
    onEnd,
    publicUrl: 'https://example.com/waiter',
    limits: { hookTimeout: 1000 },
  })
  const { id, finishedAt } = await waiter.finished(
    (await waiter.enqueue(echo, { name: 'Zoë 🎉' }, { owner: 'ann' })).id,
  )
  const queue = waiter.queues.find(({ name }) => name === 'waiter-webhook')
  await eventually(() =>
    queue.promoteJobs().then(
      () => answers.length === 0,
      () => false,
    ),
  )

  for (const { url, headers, body } of requests) {
    expect([url, headers['webhook-id']]).toEqual(['/hook', calls[0].details.id])
    for (const one of secret)
      expect(new Webhook(one).verify(body, headers)).toMatchObject({
        type: 'run.succeeded',
        timestamp: finishedAt,
        data: {
          id,
          owner: 'ann',
          url: `https://example.com/waiter/runs/${id}`,
          result: { data: { name: 'Zoë 🎉' } },
        },
      })
  }
  expect(calls).toHaveLength(1)
  expect(JSON.stringify(logs)).not.toContain(secret[0].slice(6))
  await expect.poll(() => redisClient().keys(`${options.keyPrefix}:bull:*webhook*:${id}*`)).toEqual([])
})

test.each([
  [{ url: 'ftp://example.com', secret: btoa('x'.repeat(24)) }, 'webhook.url'],
  [{ url: 'https://me:pw@example.com', secret: btoa('x'.repeat(24)) }, 'webhook.url'],
  [{ url: 'https://example.com' }, 'openssl rand'],
  [{ url: 'https://example.com', secret: 'not base64, though it is long enough' }, 'openssl rand'],
])('a webhook that cannot work is refused at start (%#)', async (webhook, message) => {
  await expect(startWaiter({ jobs: [echo], webhook })).rejects.toThrow(message)
})

test('the webhook has its own headers, waits as Retry-After says, and gives up on a 410', async () => {
  const answers = [[429, { 'retry-after': '600' }], [410]]
  const seen = []
  const server = createServer((request, response) => {
    seen.push(request.headers.authorization)
    response.writeHead(...answers.shift()).end()
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  const headers = { Authorization: 'Basic c2VjcmV0' }
  const webhook = { url: `http://127.0.0.1:${server.address().port}`, secret: btoa('x'.repeat(24)), headers }
  const { waiter, logs } = await startApp({ jobs: [echo], webhook })
  await waiter.enqueue(echo)
  const queue = waiter.queues.find(({ name }) => name === 'waiter-webhook')
  const delayed = await eventually(async () => (await queue.getDelayed())[0])
  expect(delayed.delay).toBe(600_000)
  await delayed.promote()
  await expect.poll(() => queue.getFailedCount()).toBe(1)
  expect(seen).toEqual([headers.Authorization, headers.Authorization])
  expect(JSON.stringify(logs)).toMatch(/is given up/)
  expect(JSON.stringify(logs)).not.toContain('c2VjcmV0')

  for (const bad of [{ 'Webhook-Id': 'a' }, { authorization: 'c2VjcmV0\r\nX: 1' }]) {
    const { message } = await startWaiter({ jobs: [echo], webhook: { ...webhook, headers: bad } }).catch(
      (error) => error,
    )
    expect([message.includes('webhook.headers'), message.includes('c2VjcmV0')]).toEqual([true, false])
  }
})

test.each([btoa('x'.repeat(16)), btoa('x'.repeat(32)).replace('=', '')])(
  'a secret that other libraries refuse gets a warning: %s',
  async (secret) => {
    const warned = once(process, 'warning')
    await startWaiter({ jobs: [echo], webhook: { url: 'http://127.0.0.1:1', secret }, worker: false })
    expect((await warned)[0].message).toContain('`options.webhook.secret`')
  },
)
