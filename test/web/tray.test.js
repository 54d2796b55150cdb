import { readFileSync } from 'node:fs'
import { brotliDecompressSync, gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { JSON_ONLY, openSocket, PASSWORD, puppet, startApp, startWaiter } from '../support/app.js'
import { useQuickScrypt } from '../support/scrypt.js'

useQuickScrypt()

const identify = ({ headers }) => headers['x-user'] && { id: headers['x-user'], role: 'clerk' }
const ann = { 'x-user': 'ann' }

test("one socket has all of a user's runs from any process, also after a retry, and nobody else's", async () => {
  const job = puppet({ attempts: 1 })
  const { socket, shared, get } = await startApp({ jobs: [job], identify, worker: false })
  const other = await startWaiter({ ...shared, jobs: [job] })
  const ended = await other.enqueue(job, {}, { owner: 'ann' })
  ;(await job.next()).fail(new Error('No data'))
  await other.finished(ended.id)

  const tray = socket('/waiter', { headers: ann })
  await tray.message(({ id, error }) => id === ended.id && error === 'No data')
  await other.enqueue(job, {}, { owner: 'bob' })
  await job.next()
  const later = await other.enqueue(job, {}, { owner: 'ann' })
  ;(await job.next()).progress({ percentage: 40 })
  await tray.message(({ id, percentage }) => id === later.id && percentage === 40)
  await other.retry(ended.id)
  ;(await job.next()).finish(1)
  await tray.message(({ id, status }) => id === ended.id && status === 'succeeded')
  expect(new Set(tray.messages.map(({ id }) => id))).toEqual(new Set([ended.id, later.id]))

  await other.delete(ended.id)
  expect(await tray.closed).toBe(1013)
  expect((await (await get('/waiter/tray', ann)).json()).runs.map(({ id }) => id)).toEqual([later.id])
})

test('`authorize` is asked for each run, with the whole user from a ticket', async () => {
  const job = puppet({ subtitle: ({ kind }) => kind })
  const authorize = ({ role }, { subtitle }) => role === 'clerk' && subtitle === 'open'
  const { origin, waiter, get } = await startApp({ jobs: [job], identify, authorize, worker: false })
  const { ticket } = await (await get('/waiter/ticket', ann)).json()
  const open = (text) =>
    openSocket(`${origin.replace('http', 'ws')}/waiter/socket`, ['waiter', `ticket.${text}`])
  const tray = open(ticket)
  await tray.opened
  await waiter.enqueue(job, { kind: 'secret' }, { owner: 'ann' })
  const { url } = await waiter.enqueue(job, { kind: 'open' }, { owner: 'ann' })
  await tray.message(({ subtitle }) => subtitle === 'open')
  expect(JSON.stringify([tray.messages, (await (await get('/waiter/tray', ann)).json()).runs])).not.toContain(
    'secret',
  )

  const forOneRun = (await (await get(`${url}/ticket`, ann)).json()).ticket
  for (const wrong of [forOneRun, ticket.slice(1), '']) expect(await open(wrong).opened).toBe(403)
  expect((await get(`${url}/file?ticket=${ticket}`)).status).toBe(403)
})

test('without `identify` there is no tray', async () => {
  const { socket, get } = await startApp({ jobs: [puppet()] })
  expect([await socket('/waiter').opened, (await get('/waiter/tray')).status]).toEqual([404, 404])
})

test('the script and the style together are under 20 KB compressed', () => {
  const sizes = ['client.js', 'waiter.css'].map((name) => gzipSync(readFileSync(`public/${name}`)).length)
  expect(sizes[0] + sizes[1]).toBeLessThan(20_000)
})

test("with the script of a form's page they are still under 20 KB, as browsers are served them", async () => {
  const { app } = await startApp({ jobs: [puppet()] })
  let size = 0
  for (const name of ['client.js', 'forms.js', 'waiter.css']) {
    const answer = await app.inject({
      url: `/waiter/assets/${name}`,
      headers: { 'accept-encoding': 'gzip, deflate, br' },
    })
    expect(brotliDecompressSync(answer.rawPayload)).toEqual(readFileSync(`public/${name}`))
    size += answer.rawPayload.length
  }
  expect(size).toBeLessThan(20_000)
})

test('the history is filtered by status and job, keeps the filter in its links, and leads back to the app', async () => {
  const jobs = [puppet(), puppet({ name: 'other' })]
  const { waiter, get, text } = await startApp({ jobs, identify, worker: false })
  const start = (job, options) => waiter.enqueue(job, {}, { owner: 'ann', ...options })
  const oldest = await start('other')
  for (let count = 0; count < 21; count++)
    await waiter.cancel((await start('puppet', { returnTo: '/reports' })).id)
  const idsAt = async (query) =>
    (await (await get(`/waiter/?${query}`, { ...ann, ...JSON_ONLY })).json()).runs.map(({ id }) => id)
  for (const query of ['status=queued', 'status=running,queued', 'status=running&status=queued', 'job=other'])
    expect(await idsAt(query)).toEqual([oldest.id])
  expect(await idsAt('job=other&status=cancelled')).toEqual([])
  expect(await text('/waiter/?status=cancelled', ann)).toMatch(
    /href="\/reports">Go back.*\?status=cancelled&amp;cursor=\d+"/,
  )
  for (const query of ['status=done', 'status=', 'job=a%20b', 'job=a&job=b'])
    expect((await get(`/waiter/?${query}`, ann)).status).toBe(400)

  const first = await waiter.list({ owner: 'ann', status: ['cancelled'], job: 'puppet' })
  const second = await waiter.list({ owner: 'ann', status: 'cancelled', cursor: first.cursor })
  expect([first.runs.length, second.runs.length, second.cursor]).toEqual([20, 1, null])
})

test("the mail about a failure has a link, whose password leads to the run's page", async () => {
  const job = puppet({ attempts: 1 })
  const { waiter, smtp, post } = await startApp({ jobs: [job], withMail: true })
  const { id, url } = await waiter.enqueue(job, {}, { email: { to: 'a@example.com', password: PASSWORD } })
  ;(await job.next()).fail(new Error('No data'))
  const { link, html } = await smtp.mail()
  expect([html.includes(link), html.includes(id)]).toEqual([true, false])
  expect((await post(link, { password: PASSWORD })).headers.get('location')).toBe(url)
})
