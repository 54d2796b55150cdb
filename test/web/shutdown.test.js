import { once } from 'node:events'
import { createServer, get } from 'node:http'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { connect as connectSecurely } from 'node:tls'
import websocket from '@fastify/websocket'
import Fastify from 'fastify'
import fastifyWaiter, { defineJob, rawFile } from 'fastify-waiter'
import { describe, expect, onTestFinished, test } from 'vitest'
import { namespace, owned, puppet, startApp } from '../support/app.js'
import { makeCertificate } from '../support/certificate.js'
import { eventually } from '../support/wait.js'

const server = { forceCloseConnections: false }

/** Asks for an upgrade, and like many proxies never hangs up by itself. */
function upgrade(port, path) {
  const socket = connect({ port, host: '127.0.0.1', allowHalfOpen: true }).on('error', () => {})
  onTestFinished(() => socket.destroy())
  socket.write(
    `GET ${path}/socket HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${'a'.repeat(21)}A==\r\n\r\n`,
  )
  let answer = ''
  socket.on('data', (bytes) => (answer += bytes))
  return once(socket, 'end').then(() => Number(answer.split(' ')[1]))
}

const connectionsOf = (app) =>
  new Promise((resolve) => app.server.getConnections((_, count) => resolve(count)))

describe.each([false, true])("with the host's own websocket plugin: %s", (own) => {
  const start = (hook, refuse) =>
    startApp({
      jobs: [puppet()],
      server,
      async before(app) {
        app.addHook(hook, refuse)
        if (own) await app.register(websocket)
      },
    })

  test.each([
    ['answers', 'onRequest', async (_, reply) => reply.code(401).send()],
    ['throws', 'onRequest', () => Promise.reject(Object.assign(new Error('No'), { statusCode: 401 }))],
    ['hijacks', 'onRequest', async (_, reply) => reply.hijack().raw.writeHead(401).end()],
    ['answers late', 'preHandler', (_, reply) => sleep(20).then(() => reply.code(401).send())],
  ])('a socket is closed when a hook %s', async (_, hook, refuse) => {
    const { app, waiter, port } = await start(hook, refuse)
    expect(await upgrade(port, (await waiter.enqueue('puppet')).url)).toBe(401)
    await expect.poll(() => connectionsOf(app)).toBe(0)
  })

  test('and when the router refuses it', async () => {
    const { app, port } = await start('onRequest', async () => {})
    for (const id of ['x'.repeat(200), '%zz'])
      expect(await upgrade(port, `/waiter/runs/${id}`)).toBeGreaterThanOrEqual(400)
    await expect.poll(() => connectionsOf(app)).toBe(0)
  })

  test('a hook that never answers does not keep the server from closing', async () => {
    let asked
    const { app, port } = await start('onRequest', () => new Promise((resolve) => (asked = resolve)))
    const ended = upgrade(port, '/waiter/runs/a')
    await eventually(() => asked)
    await app.close()
    expect(await ended).toBeNaN()
  })
})

test.each([
  ['outlasts pluginTimeout', () => {}],
  [
    "meets a host's preClose hook that throws",
    (app) => app.addHook('preClose', () => Promise.reject(new Error('No'))),
  ],
])("a job that %s gets its time, before the host's onClose", async (_, before) => {
  const order = []
  const job = puppet()
  const after = (app) => app.addHook('onClose', async () => void order.push('pool closed'))
  const { app, waiter } = await startApp({
    jobs: [job],
    closeTimeout: '1m',
    server: { pluginTimeout: 3000 },
    before,
    after,
  })
  waiter.on('run:succeeded', () => order.push('job done'))
  await waiter.enqueue(job)
  const attempt = await job.next()
  setTimeout(attempt.finish, 3300)
  await app.close().catch(() => {})
  expect(order).toEqual(['job done', 'pool closed'])
})

test("neither a download that nobody reads, nor a route of the host's that awaits a run, keeps the server from closing", async () => {
  const big = defineJob({
    name: 'big',
    output: rawFile({ name: 'a' }),
    perform: ({ output }) => output.write(Buffer.alloc(50_000_000)),
  })
  const job = puppet()
  const after = (app) =>
    app.get('/wait', async (_, reply) =>
      app.waiter
        .finished((await app.waiter.enqueue(job)).id)
        .finally(() => void reply.header('connection', 'close')),
    )
  const host = await startApp({ jobs: [big, job], server, after })
  const { result } = await host.waiter.finished((await host.waiter.enqueue(big)).id)
  const [download] = await once(get(host.origin + result.file.url), 'response')
  download.on('error', () => {})
  const waiting = host.get('/wait')
  await job.next()
  await host.app.close()
  expect([download.complete, (await waiting).status]).toEqual([false, 503])
})

test.each(['plain', 'TLS'])(
  "a browser's spare %s connection does not keep the server from closing, and a request under way is answered",
  async (kind) => {
    const https = kind === 'TLS' ? makeCertificate() : undefined
    let answer
    const after = (app) => app.get('/slow', () => new Promise((resolve) => (answer = resolve)))
    const { app, port } = await startApp({ jobs: [puppet()], server: { ...server, https }, after })
    async function open() {
      const options = { port, host: '127.0.0.1', servername: 'localhost', ca: https?.cert }
      const socket = owned((https ? connectSecurely : connect)(options), 'destroy').on('error', () => {})
      await once(socket, https ? 'secureConnect' : 'connect')
      return socket
    }
    const [spare, busy] = [(await open()).resume(), await open()]
    busy.write('GET /slow HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n')
    await eventually(() => answer)
    const closing = app.close()
    await expect.poll(() => spare.closed).toBe(true)
    answer('done')
    expect(await text(busy)).toMatch(/^HTTP\/1.1 200 .*done$/s)
    await closing
  },
)

test("an open socket does not keep the server from closing when a host's preClose hook fails", async () => {
  const before = (app) => app.addHook('preClose', () => Promise.reject(new Error('No')))
  const { app, waiter, socket } = await startApp({ jobs: [puppet()], server, before })
  const watcher = socket((await waiter.enqueue('puppet')).url)
  expect(await watcher.opened).toBe(101)
  await Promise.all([once(watcher.ws, 'close'), app.close().catch(() => {})])
  expect(await connectionsOf(app)).toBe(0)
})

test('two waiters of one app stop together', async () => {
  const [job, other] = [puppet(), puppet()]
  let second
  const before = (app) =>
    app.register(async (scope) => {
      await scope.register(fastifyWaiter, {
        jobs: [other],
        prefix: '/other',
        ...namespace(),
        closeTimeout: 0,
      })
      second = scope.waiter
    })
  const { app, waiter } = await startApp({ jobs: [job], before, closeTimeout: '1h' })
  await Promise.all([waiter.enqueue(job), second.enqueue(other)])
  const [patient, hasty] = [await job.next(), await other.next()]
  const closed = app.close()
  await eventually(() => hasty.signal.aborted)
  expect(patient.signal.aborted).toBe(false)
  patient.finish()
  await closed
})

test('an app lives on when only its server is closed, or another app on that server', async () => {
  const shared = createServer()
  async function start(job) {
    const app = owned(Fastify({ serverFactory: () => shared }))
    await app.register(fastifyWaiter, { jobs: [job], ...namespace(), closeTimeout: 0 }).ready()
    return app
  }
  // It outlasts the second that a closing app gives to those who wait.
  const job = defineJob({ name: 'slow', perform: () => sleep(1200) })
  const [old, app] = [await start(job), await start(job)]
  await once(shared.listen(0, '127.0.0.1'), 'listening')
  await once(shared.close(), 'close')
  await old.close()
  expect((await app.waiter.finished((await app.waiter.enqueue(job)).id)).status).toBe('succeeded')
})
