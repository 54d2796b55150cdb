import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import Fastify from 'fastify'
import fastifyWaiter, { createWaiter, defineJob } from 'fastify-waiter'
import { Redis } from 'ioredis'
import { inject, onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import { freePort } from './ports.js'
import { startProcess } from './processes.js'
import { startSmtp } from './smtp.js'
import { tempDir } from './temp-dir.js'
import { eventually } from './wait.js'

export { tempDir }

export const JSON_ONLY = { accept: 'application/json' }
export const PASSWORD = 'correct horse battery'
export const SECRET = 'a-secret-for-tests-0123456789abcdef'
export const silent = { debug() {}, info() {}, warn() {}, error() {} }

/** Closes the thing when the test ends, before those that were made earlier. */
export function owned(thing, close = 'close') {
  onTestFinished(() => thing[close]())
  return thing
}

export function fixture(name) {
  return fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url))
}

/** What processes that work together must share: each test has its own. */
export function namespace(more = {}) {
  return {
    redis: inject('redisUrl'),
    keyPrefix: `test-${randomBytes(6).toString('hex')}`,
    dataDir: tempDir(),
    secret: SECRET,
    ...more,
  }
}

export function redisClient(url = inject('redisUrl')) {
  return owned(new Redis(url), 'disconnect')
}

export function filesIn({ dataDir }) {
  const root = join(dataDir, 'files')
  try {
    const entries = existsSync(root) ? readdirSync(root, { recursive: true, withFileTypes: true }) : []
    return entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name))
  } catch (error) {
    // A folder went while it was being read.
    if (error.code === 'ENOENT') return filesIn({ dataDir })
    throw error
  }
}

/** A waiter without Fastify. It works unless `worker` is false. */
export async function startWaiter(options) {
  const waiter = owned(await createWaiter({ ...namespace(), logger: silent, closeTimeout: 0, ...options }))
  if (options.worker !== false) await waiter.work()
  return waiter
}

/** A listening Fastify host. `POST /start/:job` calls `waitFor` with the JSON body's `args` and `options`. */
export async function startApp({ withMail, before, after, server, Host = Fastify, ...given }) {
  const port = await freePort()
  const origin = `http://127.0.0.1:${port}`
  const smtp = withMail ? owned(await startSmtp(), 'stop') : undefined
  const mail = smtp && {
    publicUrl: `${origin}/waiter`,
    mail: { from: 'App <app@example.com>', transport: smtp.url, ...withMail },
  }
  const options = { ...namespace(), closeTimeout: 0, ...mail, ...given }
  const logs = []
  const app = owned(
    Host({
      forceCloseConnections: true,
      ...server,
      logger: { level: 'trace', stream: { write: (line) => logs.push(JSON.parse(line)) } },
    }),
  )
  await before?.(app)
  await app.register(fastifyWaiter, options)
  await after?.(app)
  app.post('/start/:job', (request, reply) =>
    reply.waitFor(request.params.job, request.body?.args, request.body?.options),
  )
  await app.listen({ port, host: '127.0.0.1' })
  const { redis, keyPrefix, dataDir, secret } = options
  return {
    app,
    waiter: app.waiter,
    port,
    origin,
    smtp,
    logs,
    options,
    shared: { redis, keyPrefix, dataDir, secret },
    ...clientOf(origin),
  }
}

export function clientOf(origin) {
  const request = (path, init) => fetch(new URL(path, origin), { redirect: 'manual', ...init })
  return {
    get: (path, headers) => request(path, { headers }),
    head: (path, headers) => request(path, { method: 'HEAD', headers }),
    post: (path, fields = {}, headers = {}) =>
      request(path, { method: 'POST', headers, body: new URLSearchParams(fields) }),
    postJson: (path, body = {}, headers = {}) =>
      request(path, {
        method: 'POST',
        headers: { 'content-type': 'application/json', ...headers },
        body: JSON.stringify(body),
      }),
    text: async (path, headers) => (await request(path, { headers })).text(),
    bytes: async (path, headers) =>
      Buffer.from(await (await request(path, { headers, redirect: 'follow' })).arrayBuffer()),
    socket: (runUrl, options) => openSocket(`${origin.replace('http', 'ws')}${runUrl}/socket`, options),
  }
}

/** `opened` resolves to 101, or to the status of the refusal. */
export function openSocket(url, options) {
  const ws = options?.protocols ? new WebSocket(url, options.protocols, options) : new WebSocket(url, options)
  const messages = []
  ws.on('message', (data) => messages.push(JSON.parse(data))).on('error', () => {})
  onTestFinished(() => ws.terminate())
  return {
    ws,
    messages,
    opened: new Promise((resolve) => {
      ws.once('open', () => resolve(101)).once('unexpected-response', (_, response) =>
        resolve(response.statusCode),
      )
    }),
    closed: new Promise((resolve) => ws.once('close', resolve)),
    message: (test) => eventually(() => messages.find(test), `a message with ${test}`),
  }
}

/** A job that the test drives. `next()` resolves to the context of its next attempt, with `finish` and `fail`. */
export function puppet(options = {}) {
  const attempts = []
  let taken = 0
  const job = defineJob({
    name: 'puppet',
    title: 'Monthly report',
    ...options,
    perform: (context) =>
      new Promise((finish, fail) => {
        attempts.push({ ...context, finish, fail })
        once(context.signal, 'abort').then(() => fail(context.signal.reason))
      }),
  })
  const next = (index = taken++) => eventually(() => attempts[index], 'the job to start')
  return Object.assign(job, { attempts, next })
}

/** A worker in a process of its own, with the jobs of fixtures/jobs.js. */
export async function startWorker(options) {
  const worker = owned(
    startProcess([process.execPath, fixture('worker.js'), JSON.stringify(options)]),
    'kill',
  )
  await worker.printed(/working/)
  return worker
}
