import { once } from 'node:events'
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { createServer, request } from 'node:http'
import { join, resolve } from 'node:path'
import { text as readText } from 'node:stream/consumers'
import cookie from '@fastify/cookie'
import csrf from '@fastify/csrf-protection'
import formbody from '@fastify/formbody'
import swagger from '@fastify/swagger'
import view from '@fastify/view'
import websocket from '@fastify/websocket'
import { build } from 'esbuild'
import { Eta } from 'eta'
import express from 'express'
import Fastify from 'fastify'
import fastifyWaiter, { rawFile } from 'fastify-waiter'
import { expect, onTestFinished, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { dashboard } from '../../examples/dashboard.ts'
import { metrics } from '../../examples/metrics.ts'
import { findProgram } from '../../scripts/programs.js'
import {
  clientOf,
  JSON_ONLY,
  namespace,
  openSocket,
  owned,
  PASSWORD,
  puppet,
  startApp,
  startWaiter,
  tempDir,
} from '../support/app.js'
import { sees, shareBrowser } from '../support/browser.js'
import { freePort } from '../support/ports.js'
import { startProcess } from '../support/processes.js'
import { useQuickScrypt } from '../support/scrypt.js'
import { eventually, until } from '../support/wait.js'

useQuickScrypt()

const openPage = shareBrowser()

/** Takes a run from its page, over its socket, to a POST that cancels it. */
async function expectWorking({ waiter, text, socket, post }, job, headers = {}) {
  const { url } = await waiter.enqueue(job, {}, { owner: 'ann' })
  const watcher = socket(url, { headers })
  ;(await job.next()).progress({ percentage: 42 })
  await watcher.message(({ percentage }) => percentage === 42)
  watcher.ws.ping()
  await once(watcher.ws, 'pong')
  expect(await text(url, headers)).toMatch(/^<!doctype html>.*>42%</s)
  expect((await post(`${url}/cancel`, { some: 'field' }, headers)).status).toBe(303)
  expect([await watcher.closed, watcher.messages.at(-1).status]).toEqual([1000, 'cancelled'])
}

test.each(['before', 'after'])(
  "the host's websocket, view and form plugins, registered %s the waiter, work beside it",
  async (when) => {
    const root = tempDir()
    writeFileSync(join(root, 'layout.eta'), 'HOST[<%~ it.body %>]')
    writeFileSync(join(root, 'run.eta'), 'own <%= it.name %>')
    async function plugins(app) {
      await app.register(websocket)
      await app.register(formbody)
      await app.register(view, { engine: { eta: new Eta() }, root, layout: 'layout.eta' })
      app.get('/chat', { websocket: true }, (socket) => socket.send('"hello"'))
      app.post('/own', (request, reply) => reply.view('run', request.body))
    }
    const job = puppet()
    const host = await startApp({ jobs: [job], [when]: plugins })
    await expectWorking(host, job)
    expect(await (await host.post('/own', { name: 'form' })).text()).toBe('HOST[own form]')
    await openSocket(`ws://127.0.0.1:${host.port}/chat`).message((message) => message === 'hello')
    expect(host.logs.filter(({ level }) => level >= 40)).toEqual([])
  },
)

test("a host's plain ws server keeps its upgrades, and never sees ours", async () => {
  const job = puppet()
  const paths = []
  const after = (app) =>
    new WebSocketServer({ server: app.server }).on('connection', (_, { url }) => paths.push(url))
  const host = await startApp({ jobs: [job], after })
  await expectWorking(host, job)
  const own = openSocket(`ws://127.0.0.1:${host.port}/own`)
  expect([await own.opened, paths]).toEqual([101, ['/own']])
})

test("nothing but the two decorators leaks, and the host's routes and handlers are as before", async () => {
  const { app, port, post, get, text } = await startApp({
    jobs: [puppet()],
    before(app) {
      app.setErrorHandler((error, _, reply) => reply.code(418).send(`host: ${error.message}`))
      app.setNotFoundHandler((_, reply) => reply.code(404).send('host: nothing'))
      app.addHook('onRequest', async ({ query }) => query.deny && Promise.reject(new Error('denied')))
    },
    after: (app) => app.post('/echo', async ({ body }) => body),
  })
  expect(['websocketServer', 'waiterView', 'view'].filter((name) => app.hasDecorator(name))).toEqual([])
  expect([app.hasReplyDecorator('waiterView'), app.hasRequestDecorator('ws')]).toEqual([false, false])
  expect(await (await post('/echo', { a: 1 })).text()).toContain('Unsupported Media Type')
  expect([await text('/waiter/nothing'), await text('/waiter/health?deny=1')]).toEqual([
    'host: nothing',
    'host: denied',
  ])
  expect((await get('/nothing')).headers.has('x-robots-tag')).toBe(false)

  // As Java's client and `curl --http2` send it.
  const headers = { connection: 'Upgrade', upgrade: 'h2c', 'content-type': 'application/json' }
  const [response] = await once(
    request({ host: '127.0.0.1', port, path: '/echo', method: 'POST', headers }).end('{"a":1}'),
    'response',
  )
  expect(await readText(response)).toBe('{"a":1}')
})

test("runs are handed back before the host's own onClose hooks run", async () => {
  const job = puppet()
  let abortedFirst
  const after = (app) =>
    app.addHook('onClose', async () => {
      abortedFirst ??= job.attempts[0].signal.aborted
    })
  const { app, waiter } = await startApp({ jobs: [job], after })
  await waiter.enqueue(job)
  await job.next()
  await app.close()
  expect(abortedFirst).toBe(true)
})

test('two waiters live in sibling scopes, under nested prefixes', async () => {
  const app = owned(Fastify({ forceCloseConnections: true }))
  const mounts = [
    { job: puppet(), outer: '/a/b', prefix: undefined },
    { job: puppet(), outer: '/c', prefix: '/' },
  ]
  for (const mount of mounts) {
    async function scope(inner) {
      await inner.register(fastifyWaiter, {
        jobs: [mount.job],
        prefix: mount.prefix,
        ...namespace(),
        closeTimeout: 0,
      })
      mount.waiter = inner.waiter
    }
    await app.register(scope, { prefix: mount.outer })
  }
  const client = clientOf(await app.listen({ host: '127.0.0.1', port: 0 }))
  for (const { waiter, job } of mounts) await expectWorking({ ...client, waiter }, job)
  const { id, url } = await mounts[0].waiter.enqueue('puppet')
  expect([url, (await client.get(`/c/runs/${id}`)).status, app.hasDecorator('waiter')]).toEqual([
    `/a/b/waiter/runs/${id}`,
    404,
    false,
  ])
})

test("a layout file or function wraps each page, and the host's templates replace ours", async () => {
  const templates = tempDir()
  writeFileSync(
    join(templates, 'host.eta'),
    "<%~ include('./nav') %>|<%= it.title %>|<%= it.request.query.who %>|<%~ it.head %>|<%~ it.body %>",
  )
  writeFileSync(join(templates, 'nav.eta'), 'NAV')
  mkdirSync(join(templates, 'own'))
  writeFileSync(join(templates, 'own', 'actions.eta'), 'OUR BUTTONS')
  const asFunction = async ({ title, head, body, request }) =>
    `NAV|${title}|${request.query.who}|${head}|${body}`
  for (const layout of [join(templates, 'host.eta'), asFunction]) {
    const { waiter, text } = await startApp({
      jobs: [puppet()],
      worker: false,
      layout,
      templates: join(templates, 'own'),
    })
    const { url } = await waiter.enqueue('puppet')
    expect(await text(`${url}?who=me`)).toMatch(
      /^NAV\|Next in line · Monthly report\|me\|<link.*\|<div class="waiter".*OUR BUTTONS/s,
    )
    expect(await text('/waiter/runs/x')).toMatch(/^NAV\|Nothing here/)
  }
})

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  return clientOf(`http://127.0.0.1:${server.address().port}`)
}

test("in Express, pages, forms and sockets work behind the host's middleware", async () => {
  const job = puppet()
  const mail = {
    publicUrl: 'http://127.0.0.1/waiter',
    mail: { from: 'a@example.com', transport: { sendMail: async () => {} } },
  }
  const waiter = await startWaiter({ jobs: [job], identify: ({ raw }) => raw.user, ...mail })
  const app = express().use(express.urlencoded(), express.json())
  app.use((request, _, next) => {
    request.user = request.headers['x-user'] && { id: request.headers['x-user'] }
    next()
  })
  app.use('/waiter', waiter.handler).get('/own', (_, response) => response.send('own'))
  const client = await listen(createServer(app))
  const headers = { 'x-user': 'ann' }
  await expectWorking({ ...client, waiter }, job, headers)
  const { url } = await waiter.enqueue(job, {}, { owner: 'ann' })
  for (const send of [client.post, client.postJson])
    expect((await send(`${url}/email`, { email: 'é@example.com', password: PASSWORD }, headers)).status).toBe(
      303,
    )
  expect([await client.socket(url).opened, await client.text('/own')]).toEqual([401, 'own'])
})

test.each([false, true])(
  'in node:http, pages and sockets work (with an upgrade listener: %s)',
  async (withListener) => {
    const job = puppet()
    const waiter = await startWaiter({ jobs: [job] })
    const server = createServer(waiter.handler)
    if (withListener) server.on('upgrade', waiter.handler)
    const client = await listen(server)
    await expectWorking({ ...client, waiter }, job)
    expect((await client.get('/elsewhere')).status).toBe(404)
  },
)

test('behind nginx with a path prefix, as the docs configure it, every URL is right', async () => {
  const job = puppet({ output: rawFile({ name: 'a.txt' }) })
  const port = await freePort()
  const origin = `http://127.0.0.1:${port}`
  const host = await startApp({ jobs: [job], withMail: true, publicUrl: `${origin}/shop/waiter` })
  const dir = tempDir()
  const location = /```nginx\n(.*?)```/s
    .exec(readFileSync('docs/hosts.md', 'utf8'))[1]
    .replace('127.0.0.1:3000', `127.0.0.1:${host.port}`)
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((name) => `${name}_temp_path ${dir}/${name};`)
    .join(' ')
  writeFileSync(
    join(dir, 'nginx.conf'),
    `daemon off; master_process off; pid ${dir}/pid; events {} http { access_log off; ${paths} server { listen 127.0.0.1:${port}; ${location} } }`,
  )
  owned(startProcess([findProgram('nginx'), '-e', 'stderr', '-c', join(dir, 'nginx.conf')]), 'kill')
  const started = await eventually(() =>
    clientOf(origin)
      .postJson('/shop/start/puppet')
      .catch(() => null),
  )

  const page = await openPage()
  const failures = []
  const frames = []
  page.on('response', (response) => response.status() >= 400 && failures.push(response.url()))
  page.on('websocket', (socket) => socket.on('framereceived', (frame) => frames.push(frame)))
  await page.goto(origin + started.headers.get('location'))
  await expect.poll(() => frames).not.toEqual([])
  await page.click('summary')
  await page.fill('[name=email]', 'a@example.com')
  await page.fill('[name=password]', PASSWORD)
  await page.keyboard.press('Enter')
  await sees(page, 'You can close this tab')
  const attempt = await job.next()
  await attempt.output.write('through nginx')
  attempt.finish()
  await page.goto((await host.smtp.mail()).link)
  await page.fill('[name=password]', PASSWORD)
  const [download] = await Promise.all([page.waitForEvent('download'), page.keyboard.press('Enter')])
  expect([readFileSync(await download.path(), 'utf8'), failures]).toEqual(['through nginx', []])
})

test("a retry or a removal in bull-board shows on the user's page", async () => {
  const job = puppet({ attempts: 1 })
  const { waiter, origin, socket } = await startApp({ jobs: [job], after: (app) => app.register(dashboard) })
  const board = async (id, action) =>
    (await fetch(`${origin}/queues/api/queues/default/${id}-0/${action}`, { method: 'PUT' })).ok
  const { id } = await waiter.enqueue(job)
  for (const _ of [1, 2]) {
    ;(await job.next()).fail(new Error('Broken'))
    await expect.poll(() => waiter.queues[0].getFailedCount()).toBe(1)
    expect(await board(id, 'retry')).toBe(true)
  }
  ;(await job.next()).finish()
  await until(waiter, id, 'succeeded')

  const waiting = await waiter.enqueue(job, {}, { delay: '1h' })
  const watcher = socket(waiting.url)
  expect(await board(waiting.id, 'clean')).toBe(true)
  expect((await watcher.message(({ status }) => status === 'failed')).error).toContain(
    'removed from the queue',
  )
})

test('the Prometheus example counts runs and mails, and telemetry reaches BullMQ', async () => {
  const spans = []
  const span = new Proxy({}, { get: () => () => ({}) })
  const telemetry = {
    tracer: { startSpan: (name) => spans.push(name) && span },
    contextManager: {
      active: () => ({}),
      root: () => ({}),
      with: (_, run) => run(),
      getMetadata: () => '',
      fromMetadata: () => ({}),
    },
  }
  const job = puppet()
  const { waiter, text } = await startApp({
    jobs: [job],
    withMail: true,
    telemetry,
    after: (app) => app.register(metrics),
  })
  await waiter.enqueue(job, {}, { email: { to: 'a@example.com', password: PASSWORD } })
  ;(await job.next()).finish()
  await expect
    .poll(() => text('/metrics'))
    .toMatch(
      /waiter_runs_total{job="puppet",status="succeeded"} 1.*waiter_mails_total{status="sent"} 1.*_count{job="puppet"} 1/s,
    )
  expect(spans).toEqual(expect.arrayContaining(['add default.puppet', 'process default']))
})

test("in node:http, a socket outlives the server's timeout for headers", async () => {
  const waiter = await startWaiter({ jobs: [puppet()], pingEvery: 200 })
  const client = await listen(
    createServer(
      { headersTimeout: 300, requestTimeout: 300, connectionsCheckingInterval: 50 },
      waiter.handler,
    ),
  )
  const { ws, closed } = client.socket((await waiter.enqueue('puppet')).url)
  let pings = 0
  const pinged = new Promise((resolve) => ws.on('ping', () => ++pings === 8 && resolve('open')))
  expect(await Promise.race([pinged, closed])).toBe('open')
})

test("a refusal that the host throws as a plain object reaches the host's error handler", async () => {
  const { get, postJson } = await startApp({
    jobs: [puppet()],
    identify: () => Promise.reject({ statusCode: 403, message: 'No' }),
  })
  expect([(await get('/waiter/')).status, (await postJson('/start/puppet')).status]).toEqual([403, 403])
})

test('@fastify/swagger lists none of our routes, and an envelope leaves our JSON alone', async () => {
  const job = puppet()
  async function before(app) {
    await app.register(swagger)
    app.addHook('preSerialization', async (_, __, data) => ({ data }))
  }
  const { app, get, post, postJson } = await startApp({ jobs: [job], before, identify: () => ({ id: 1 }) })
  expect(Object.keys(app.swagger().paths)).toEqual(['/start/{job}'])
  const { url } = await (await postJson('/start/puppet', {}, JSON_ONLY)).json()
  const answers = [
    await get(url, JSON_ONLY),
    await post(`${url}/cancel`, {}, JSON_ONLY),
    await post(`${url}/cancel`, {}, JSON_ONLY),
    await get('/waiter/', JSON_ONLY),
    await get('/waiter/health'),
    await post(`${url}/delete`, {}, JSON_ONLY),
  ]
  const firstKeys = await Promise.all(answers.map(async (answer) => Object.keys(await answer.json())[0]))
  expect(firstKeys).toEqual(['id', 'id', 'statusCode', 'runs', 'status', 'id'])
})

test("the manual's snippet lets our forms past a CSRF hook, which still guards the host's", async () => {
  const snippet = /app.addHook\('preValidation'.*?\n}\)/s.exec(readFileSync('docs/hosts.md', 'utf8'))[0]
  async function before(app) {
    await app.register(cookie)
    await app.register(csrf)
    new Function('app', snippet)(app)
  }
  const { waiter, post, postJson } = await startApp({ jobs: [puppet()], before, withMail: true })
  const { url } = await waiter.enqueue('puppet')
  const form = { email: 'a@example.com', password: PASSWORD }
  const answers = [
    await post(`${url}/email`, form),
    await post(`${url}/email`, form, { origin: 'http://other.example' }),
    await postJson('/start/puppet'),
  ]
  expect(answers.map(({ status }) => status)).toEqual([303, 403, 403])
})

test.each(['esm', 'cjs'])(
  'bundled by esbuild as %s it says to leave the package external, and then works',
  async (format) => {
    const dir = tempDir()
    mkdirSync(join(dir, 'node_modules'))
    symlinkSync(resolve('.'), join(dir, 'node_modules/fastify-waiter'))
    const contents = `
    import { createWaiter, defineJob } from 'fastify-waiter'
    createWaiter({ jobs: [defineJob({ name: 'a', perform() {} })], ...${JSON.stringify(namespace())} }).then(async (waiter) => {
      await waiter.work()
      console.log((await waiter.finished((await waiter.enqueue('a')).id)).status)
      await waiter.close()
    })`
    const banner = {
      js:
        format === 'esm'
          ? "const require = process.getBuiltinModule('module').createRequire(import.meta.url);"
          : '',
    }
    const outfile = join(dir, format === 'esm' ? 'server.mjs' : 'server.cjs')
    for (const [external, printed] of [
      [[], /--external:fastify-waiter/],
      [['fastify-waiter'], /^succeeded/],
    ]) {
      await build({
        stdin: { contents, resolveDir: dir },
        bundle: true,
        platform: 'node',
        logLevel: 'error',
        format,
        banner,
        external,
        outfile,
      })
      await owned(startProcess([process.execPath, outfile]), 'kill').printed(printed)
    }
  },
)

test("sockets work behind Fastify's rewriteUrl", async () => {
  const { waiter, socket } = await startApp({
    jobs: [puppet()],
    server: { rewriteUrl: ({ url }) => url.replace(/^\/api/, '') },
    publicUrl: 'https://example.com/api/waiter',
  })
  const { url } = await waiter.enqueue('puppet')
  expect([url.startsWith('/api/'), await socket(url).opened]).toEqual([true, 101])
})
