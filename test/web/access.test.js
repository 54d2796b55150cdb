import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { defineJob, rawFile } from 'fastify-waiter'
import { describe, expect, test } from 'vitest'
import { filesIn, JSON_ONLY, PASSWORD, puppet, startApp, tempDir } from '../support/app.js'
import { useQuickScrypt } from '../support/scrypt.js'

useQuickScrypt()

const job = defineJob({
  name: 'a',
  form: true,
  output: rawFile({ name: 'a' }),
  perform: ({ output }) => output.write('x'),
})
const as = (user) => (user ? { 'x-user': user } : {})
const signedIn = {
  jobs: [job],
  withMail: true,
  // A hook that the host adds after the waiter, at the latest stage.
  after: (app) =>
    app.addHook('preHandler', async (request) => {
      request.user = request.headers['x-user'] && { id: request.headers['x-user'] }
    }),
  identify: (request) => request.user,
}
const form = { email: 'a@example.com', password: PASSWORD }

async function annsRun(options) {
  const host = await startApp({ ...signedIn, ...options })
  const { id, url } = await (
    await host.postJson(
      '/start/a',
      { options: { email: { to: form.email, password: PASSWORD } } },
      { ...as('ann'), ...JSON_ONLY },
    )
  ).json()
  return { ...host, id, url, link: new URL((await host.smtp.mail()).link).pathname }
}

test('every route, as a visitor, a stranger and the owner', async () => {
  const routes = new Set()
  const before = (app) =>
    app.addHook('onRoute', ({ url, method }) => [method].flat().map((one) => routes.add(`${one} ${url}`)))
  const { id, link, get, postJson, socket } = await annsRun({ before })
  const table = [
    ['GET /waiter/runs/:id', 401, 404, 200],
    ['GET /waiter/runs/:id/socket', 401, 404, 101],
    ['GET /waiter/runs/:id/file', 401, 404, 200],
    ['GET /waiter/runs/:id/skipped', 401, 404, 404],
    ['GET /waiter/runs/:id/ticket', 401, 404, 200],
    ['GET /waiter/runs/:id/email', 401, 404, 200],
    ['POST /waiter/runs/:id/email', 401, 404, 303],
    ['POST /waiter/runs/:id/email/withdraw', 401, 404, 303],
    ...['confirm', 'pause', 'resume', 'retry', 'retry-skipped', 'email/withdraw'].map((action) => [
      `GET /waiter/runs/:id/${action}`,
      401,
      404,
      303,
    ]),
    ['GET /waiter/runs/:id/cancel', 401, 404, 302],
    ['GET /waiter/runs/:id/delete', 401, 302, 200],
    ['GET /waiter/jobs/:name/again/:id', 401, 200, 200],
    ['POST /waiter/runs/:id/retry-skipped', 401, 404, 409],
    ['POST /waiter/runs/:id/cancel', 401, 404, 409],
    ['POST /waiter/runs/:id/pause', 401, 404, 409],
    ['POST /waiter/runs/:id/resume', 401, 404, 409],
    ['POST /waiter/runs/:id/retry', 401, 404, 409],
    ['GET /waiter/runs/:id/review', 401, 404, 303],
    ['POST /waiter/runs/:id/review', 401, 404, 303],
    ['POST /waiter/runs/:id/confirm', 401, 404, 303],
    ['GET /waiter/socket', 401, 101, 101],
    ['GET /waiter/ticket', 401, 200, 200],
    ['GET /waiter/tray', 401, 200, 200],
    ['GET /waiter/links/*', 401, 200, 200],
    ['POST /waiter/links/*', 401, 303, 303],
    ['GET /waiter/jobs/:name', 401, 200, 200],
    ['GET /waiter/jobs/:name/example', 401, 404, 404],
    ['POST /waiter/jobs/:name', 401, 303, 303],
    ['POST /start/:job', 401, 303, 303],
    ['GET /waiter', 401, 200, 200],
    ['GET /waiter/assets/:name', 200, 200, 200],
    ['GET /waiter/health', 200, 200, 200],
    ['POST /waiter/runs/:id/delete', 401, 404, 303],
  ]
  expect(table.map(([route]) => route).sort()).toEqual(
    [...routes].filter((route) => /^(GET|POST) /.test(route)).sort(),
  )

  for (const [route, ...expected] of table) {
    const [method, pattern] = route.split(' ')
    const path = pattern
      .replace(':id', id)
      .replace('/waiter/links/*', link)
      .replace('assets/:name', 'assets/client.js')
      .replace(/:name|:job/, 'a')
    const statuses = []
    for (const headers of [as(), as('bob'), as('ann')]) {
      if (path.endsWith('/socket')) statuses.push(await socket(path.slice(0, -7), { headers }).opened)
      else
        statuses.push((await (method === 'GET' ? get(path, headers) : postJson(path, form, headers))).status)
    }
    expect([route, ...statuses]).toEqual([route, ...expected])
  }
})

test("a visitor's browser is sent to signInUrl, and a program gets 401", async () => {
  const { url, link, get, post, postJson, origin } = await annsRun({
    signInUrl: (returnTo) => `/in?next=${returnTo}`,
  })
  for (const [referer, next] of [
    [`${origin}/reports?a=1`, '/reports?a=1'],
    [`${origin}//other.example`, '/waiter/'],
    ['https://other.example/a', '/waiter/'],
  ]) {
    expect((await postJson('/start/a', {}, { referer })).headers.get('location')).toBe(`/in?next=${next}`)
  }
  for (const path of [url, link]) expect((await get(path)).headers.get('location')).toBe(`/in?next=${path}`)
  expect((await get(url, JSON_ONLY)).status).toBe(401)
  const grant = (await post(link, form, as('bob'))).headers.get('location')
  expect([(await get(grant)).status, (await get(grant, as('bob'))).status]).toEqual([302, 200])
})

test('the host can open links to visitors, and runs to others', async () => {
  const { url, link, get } = await annsRun({
    withMail: { requireSignIn: false },
    authorize: (user, run) => run.owner === user.id || user.id === 'admin',
  })
  const statuses = [get(link), get(url), get(url, as('admin')), get(url, as('bob'))]
  expect((await Promise.all(statuses)).map(({ status }) => status)).toEqual([200, 401, 200, 404])
})

test("with identify, a run without an owner is nobody's, and a user without an id is an error", async () => {
  const { waiter, get } = await startApp({
    jobs: [job],
    identify: ({ headers }) => ({ id: headers['x-user'] }),
  })
  const { url } = await waiter.enqueue(job)
  expect([(await get(url, as('null'))).status, (await get(url)).status]).toEqual([404, 500])
})

test('POSTs and sockets from another origin are refused', async () => {
  const { waiter, post, socket, origin } = await startApp({ jobs: [puppet()] })
  const { url } = await waiter.enqueue('puppet')
  for (const headers of [
    { origin: 'https://other.example' },
    { origin: 'null' },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
  ]) {
    expect([
      (await post(`${url}/cancel`, {}, headers)).status,
      await socket(url, { headers }).opened,
    ]).toEqual([403, 403])
  }
  expect(await socket(url, { headers: { origin } }).opened).toBe(101)
  expect((await post(`${url}/cancel`, {}, { origin: 'null', 'sec-fetch-site': 'same-origin' })).status).toBe(
    303,
  )
})

describe('the history', () => {
  test("pages through one owner's runs, newest first, with none repeated or missed", async () => {
    const { waiter, get, text } = await startApp({ ...signedIn, worker: false })
    await waiter.enqueue(job, {}, { owner: 'bob' })
    const ids = []
    for (let n = 0; n < 25; n++) ids.unshift((await waiter.enqueue(job, {}, { owner: 'ann' })).id)
    const first = await (await get('/waiter/', { ...as('ann'), ...JSON_ONLY })).json()
    expect(await text('/waiter/', as('ann'))).toContain(`?cursor=${first.cursor}`)
    await waiter.enqueue(job, {}, { owner: 'ann' })
    const second = await waiter.list({ owner: 'ann', cursor: first.cursor, limit: 5 })
    expect([[...first.runs, ...second.runs].map(({ id }) => id), second.cursor]).toEqual([ids, null])
    expect((await get('/waiter/?cursor=x', as('ann'))).status).toBe(404)
  })

  test('delete removes the row and the file, and ends the link', async () => {
    const { url, link, post, get, waiter, options } = await annsRun()
    expect((await post(`${url}/delete`, {}, as('ann'))).headers.get('location')).toBe('/waiter/')
    expect([
      (await waiter.list({ owner: 'ann' })).runs,
      filesIn(options),
      (await get(link, as('ann'))).status,
    ]).toEqual([[], [], 410])
  })

  test('a job kept for ever is an archive, shown by its own template', async () => {
    const template = join(tempDir(), 'sales.eta')
    writeFileSync(template, '<p>Sold: <%= it.t.number(it.data.sold) %></p>')
    const archived = [template, ({ data }) => `<p>Sold: ${data.sold.toLocaleString('en')}</p>`].map(
      (view, n) =>
        defineJob({ name: `sales${n}`, keep: 'forever', template: view, perform: () => ({ sold: 1200 }) }),
    )
    const { waiter, text } = await startApp({ ...signedIn, jobs: archived, keepRecords: 1 })
    for (const one of archived) {
      const { url } = await waiter.finished((await waiter.enqueue(one, {}, { owner: 'ann' })).id)
      expect(await text('/waiter/', as('ann'))).toContain(`href="${url}?download=1"`)
      expect(await text(url, as('ann'))).toContain('<p>Sold: 1,200</p>')
    }
  })
})
