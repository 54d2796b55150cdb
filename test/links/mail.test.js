import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { defineJob, rawFile } from 'fastify-waiter'
import { createTransport } from 'nodemailer'
import { expect, onTestFinished, test, vi } from 'vitest'
import { z } from 'zod'
import {
  filesIn,
  JSON_ONLY,
  owned,
  PASSWORD,
  puppet,
  redisClient,
  SECRET,
  startApp,
  tempDir,
} from '../support/app.js'
import { expire } from '../support/expiry.js'
import { startProxy } from '../support/proxy.js'
import { startRedis } from '../support/redis.js'
import { useQuickScrypt } from '../support/scrypt.js'
import { dump } from '../support/search.js'
import { until } from '../support/wait.js'

useQuickScrypt()

const email = { to: 'ann@example.com', password: PASSWORD }
const form = { email: email.to, password: PASSWORD }
const report = defineJob({
  name: 'report',
  title: 'Sales <b>& more</b>',
  output: rawFile({ name: ({ name = 'a.txt' }) => name }),
  perform: ({ output }) => output.write('the report'),
})
const echo = defineJob({ name: 'echo', perform: ({ args }) => args.value })

async function mailed(options = {}, job = report, args = {}, password = PASSWORD) {
  const host = await startApp({ jobs: [report, echo], withMail: true, ...options })
  const run = await host.waiter.enqueue(job, args, { email: { ...email, password } })
  const mail = await host.smtp.mail()
  return { ...host, run, mail, path: new URL(mail.link).pathname }
}

test('the mail says what is ready, its size and its expiry, and holds no text of the requester', async () => {
  const { mail, run, waiter, origin } = await mailed({}, report, { name: 'visit evil.example now' })
  expect(mail).toMatchObject({ subject: 'Ready: Sales <b>& more</b>', recipients: [email.to] })
  expect(mail.text).toMatch(/Sales <b>& more<\/b>.*Size: 10 bytes\nAvailable until .+ UTC/s)
  expect(mail.html).toContain('Sales &lt;b&gt;&amp; more')
  expect(mail.html).toContain(`href="${mail.link}"`)
  expect(mail.link).toMatch(new RegExp(`^${origin}/waiter/links/[\\w-]{104}$`))
  expect(mail.text + mail.html).not.toMatch(new RegExp(`evil|${run.id}`))
  await until(waiter, run.id, ({ mail }) => mail === 'sent')
})

test('a scanner uses nothing up and learns only the job’s title; then the password gives a resumable download', async () => {
  const { path, get, head, post, run } = await mailed()
  for (let n = 0; n < 8; n++)
    expect([(await head(path)).status, (await get(path)).status]).toEqual([200, 200])
  expect(await (await get(path)).text()).not.toMatch(new RegExp(`${run.id}|example.com`))
  const wrong = await post(path, { password: 'not the password' })
  expect([wrong.status, await wrong.text()]).toEqual([403, expect.stringContaining('name="password"')])
  const grant = (await post(path, { password: PASSWORD })).headers.get('location')
  expect(grant).not.toContain(run.id)
  const part = await get(grant, { range: 'bytes=4-' })
  expect([part.status, await part.text()]).toEqual([206, 'report'])
  expect((await get(`${path}/file`)).status).toBe(422)

  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 16 * 60_000 })
  onTestFinished(() => vi.useRealTimers())
  expect([(await get(grant)).status, (await get(path)).status]).toEqual([410, 200])
  vi.setSystemTime(Date.now() + 2 * 3_600_000)
  expect([(await get(path)).status, (await post(path, { password: PASSWORD })).status]).toEqual([410, 410])
})

test('the password gives a URL as a redirect, and data as a page or JSON', async () => {
  const url = await mailed({}, echo, { value: 'https://example.com/done' })
  expect((await url.post(url.path, { password: PASSWORD })).headers.get('location')).toBe(
    'https://example.com/done',
  )
  const data = await mailed({}, echo, { value: { revenue: 123_456 } })
  expect(await (await data.post(data.path, { password: PASSWORD })).text()).toContain('123,456')
  expect(await (await data.postJson(data.path, { password: PASSWORD }, JSON_ONLY)).json()).toEqual({
    url: null,
    data: { revenue: 123_456 },
    file: null,
  })
})

test('what mail clients add does no harm; a cut or damaged link says so, and is logged without the token', async () => {
  const { path, get, post, logs, options, origin } = await mailed()
  expect((await fetch(origin + path, { method: 'OPTIONS' })).status).toBe(405)
  for (const added of ['?utm_source=mail', '.', ').', '%3E', '/', '&utm=1'])
    expect((await get(path + added)).status).toBe(200)
  const cut = await get(path.slice(0, -30))
  expect([cut.status, await cut.text()]).toEqual([422, expect.stringContaining('incomplete')])
  const damaged = await post(path.slice(0, -1) + (path.endsWith('A') ? 'B' : 'A'), { password: PASSWORD })
  expect([damaged.status, await damaged.text()]).toEqual([422, expect.stringContaining('damaged')])
  rmSync(filesIn(options)[0])
  expect((await post(path, { password: PASSWORD })).status).toBe(404)
  expect(logs.filter(({ msg }) => msg === 'An emailed link was refused').map(({ code }) => code)).toEqual([
    'WAITER_LINK_INCOMPLETE',
    'WAITER_LINK_DAMAGED',
    'WAITER_FILE_MISSING',
  ])
  expect(JSON.stringify(logs)).not.toContain(path.slice(-90, -60))
})

test('five wrong passwords in all, across two processes at once; then 429 even for the right one', async () => {
  const { path, post, options } = await mailed()
  const other = await startApp({ ...options, worker: false })
  for (let n = 0; n < 2; n++) expect((await post(path, { password: PASSWORD })).status).toBe(303)
  const tries = await Promise.all(
    Array.from({ length: 12 }, (_, n) => (n % 2 ? post : other.post)(path, { password: `wrong ${n}` })),
  )
  expect(tries.map(({ status }) => status).sort()).toEqual([...Array(5).fill(403), ...Array(7).fill(429)])
  const locked = await post(path, { password: PASSWORD })
  expect([locked.status, await locked.text()]).toEqual([
    429,
    expect.stringMatching(/Try again in 1[45] minutes/),
  ])
  expect(Number(locked.headers.get('retry-after'))).toBeGreaterThan(800)
})

test('a password composed on one device opens decomposed on another, and after the secret is rotated', async () => {
  const { path, options } = await mailed({}, report, {}, 'crème brûlée'.normalize('NFC'))
  const fresh = 'a-newer-secret-0123456789abcdef0123'
  const rotated = await startApp({ ...options, secret: [fresh, SECRET] })
  expect((await rotated.post(path, { password: 'crème brûlée'.normalize('NFD') })).status).toBe(303)
  expect((await (await startApp({ ...options, secret: fresh })).get(path)).status).toBe(422)
})

test('the password is nowhere in Redis, in what was sent to it, in the storage or in the logs', async () => {
  const redis = owned(await startRedis())
  const monitor = owned(await redis.client.monitor(), 'disconnect')
  const commands = []
  monitor.on('monitor', (_, args) => commands.push(args.join(' ')))
  const { path, post, postJson, run, logs, options, smtp } = await mailed({ redis: redis.url })
  await post(`${run.url}/email`, { ...form, email: 'bob@example.com' })
  await post(`${run.url}/email`, { ...form, email: 'invalid' })
  await postJson('/start/report', { options: { email } })
  await post(path, { password: `${PASSWORD}!` })
  await post(path, { password: PASSWORD })
  await smtp.mail(2)
  const everything = [
    await dump(redis.client, '*'),
    commands,
    JSON.stringify([logs, smtp.mails]),
    filesIn(options).map((file) => readFileSync(file)),
  ].join()
  expect(everything).toContain(email.to)
  for (const encode of [
    String,
    encodeURIComponent,
    (text) => text.replaceAll(' ', '+'),
    btoa,
    (text) => Buffer.from(text).toString('hex'),
  ]) {
    expect(everything).not.toContain(encode(PASSWORD))
  }
})

test('a mail asked for before, during or after the end is sent once, and only after the file is committed', async () => {
  const job = puppet({ output: rawFile({ name: 'a' }) })
  const { waiter, post, smtp } = await startApp({ jobs: [job], withMail: true })
  const { id, url } = await waiter.enqueue(job)
  const attempt = await job.next()
  await attempt.output.write(Buffer.alloc(1_000_000))
  await post(`${url}/email`, { ...form, email: 'before@example.com' })
  expect([await waiter.get(id), smtp.offered]).toMatchObject([{ mail: 'requested', result: null }, []])
  // The run ends while the second request's password is being stretched.
  const during = post(`${url}/email`, { ...form, email: 'during@example.com' })
  setTimeout(attempt.finish, 50)
  await Promise.all([during, waiter.finished(id)])
  await post(`${url}/email`, { ...form, email: 'after@example.com' })
  await smtp.mail(2)
  expect(smtp.mails.flatMap(({ recipients }) => recipients).sort()).toEqual([
    'after@example.com',
    'before@example.com',
    'during@example.com',
  ])
  expect((await post(`${url}/email`, form)).status).toBe(429)
})

test('errors stand by their field and the address is kept, but never the password', async () => {
  const { waiter, post } = await startApp({
    jobs: [puppet()],
    withMail: { allowRecipient: (address) => address.endsWith('@example.com') },
  })
  const { id, url } = await waiter.enqueue('puppet')
  const page = await post(`${url}/email`, { email: '"><i>a@example.com, b@example.com', password: 'hunter2' })
  const html = await page.text()
  expect(page.status).toBe(422)
  expect(html).toMatch(
    /value="&quot;&gt;&lt;i&gt;a@example.com, b@example.com".*id="waiter-email-problem">Enter only one.*id="waiter-password-problem">Use at least 8/s,
  )
  expect(html).not.toContain('hunter2')
  const json = await post(
    `${url}/email`,
    { email: 'a@elsewhere.example', password: 'x'.repeat(121) },
    JSON_ONLY,
  )
  expect((await json.json()).issues).toEqual([
    { field: 'email', message: 'Links cannot be sent to this address.' },
    { field: 'password', message: 'Use at most 120 characters.' },
  ])
  expect((await waiter.get(id)).mail).toBeNull()
  expect((await post(`${url}/email`, { ...form, password: '😀'.repeat(120) })).status).toBe(303)
})

test('one sender is limited across runs', async () => {
  const { waiter, post, postJson } = await startApp({
    jobs: [puppet()],
    withMail: true,
    limits: { mailsPerSender: 1 },
  })
  const ask = async () => post(`${(await waiter.enqueue('puppet')).url}/email`, form)
  expect([(await ask()).status, (await ask()).status]).toEqual([303, 429])
  // An owner is counted as such, whatever address the request comes from.
  const askAs = async (owner) => (await postJson('/start/puppet', { options: { email, owner } })).status
  expect([await askAs('ann'), await askAs('bob'), await askAs('ann')]).toEqual([303, 303, 429])
})

test('a run that fails for good sends a mail saying so, and another when a retry succeeds', async () => {
  const job = puppet({ attempts: 2, backoff: 0 })
  const { waiter, smtp } = await startApp({ jobs: [job], withMail: true })
  const { id } = await waiter.enqueue(job, {}, { email, locale: 'de' })
  for (const _ of [1, 2]) (await job.next()).fail(new Error('Text of the requester'))
  const failed = await smtp.mail()
  expect([failed.link, /requester/.test(failed.html + failed.text), job.attempts.length]).toEqual([
    expect.stringContaining('/links/'),
    false,
    2,
  ])
  expect(failed.html).toContain('lang="de"')
  await waiter.retry(id)
  ;(await job.next()).finish(1)
  const ready = await smtp.mail(1)
  expect(ready.link).toContain('/links/')
  expect(ready.messageId).not.toBe(failed.messageId)
})

test('a temporary SMTP error is retried with the same Message-ID, and the job is not run again', async () => {
  const job = puppet()
  const { waiter, smtp, socket } = await startApp({ jobs: [job], withMail: true })
  smtp.refuse = () => smtp.offered.length === 1 && 451
  const { url } = await waiter.enqueue(job, {}, { email })
  const watcher = socket(url)
  await watcher.message(({ mail }) => mail === 'requested')
  ;(await job.next()).finish()
  await watcher.closed
  expect([...new Set(watcher.messages.map(({ mail }) => mail))]).toEqual(['requested', 'sending', 'sent'])
  expect(smtp.offered.map(({ messageId }) => messageId)).toEqual([
    smtp.mails[0].messageId,
    smtp.mails[0].messageId,
  ])
  expect(job.attempts).toHaveLength(1)
})

test.each([
  ['a permanent refusal', 550, 1],
  ['the last temporary one', 451, 2],
  ['the last demand to log in', 530, 2],
])('%s makes the mail undeliverable, and the run stays a success', async (_, code, tries) => {
  const { waiter, smtp, text } = await startApp({
    jobs: [report],
    withMail: true,
    limits: { mailAttempts: 2 },
  })
  smtp.refuse = () => code
  const failed = new Promise((resolve) => waiter.once('mail:failed', resolve))
  const { url } = await waiter.enqueue(report, {}, { email })
  expect(await failed).toMatchObject({ status: 'succeeded', mail: 'failed' })
  expect(smtp.offered).toHaveLength(tries)
  expect(await text(url)).toContain('could not be delivered')
})

test("the host's transport and mail templates are used", async () => {
  const templates = join(tempDir(), 'templates')
  mkdirSync(templates)
  writeFileSync(join(templates, 'mail-text.eta'), 'Ours: <%~ it.link %>')
  const { options, smtp } = await startApp({ jobs: [report], withMail: true, worker: false })
  const { waiter } = await startApp({
    ...options,
    worker: true,
    templates,
    mail: { from: 'a@example.com', transport: createTransport(smtp.url) },
  })
  await waiter.enqueue(report, {}, { email })
  expect((await smtp.mail()).text).toMatch(/^Ours: http/)
})

test('without mail the form is not offered, and asking from code is an error', async () => {
  const { waiter, text, post } = await startApp({ jobs: [puppet()] })
  const { url } = await waiter.enqueue('puppet')
  expect(await text(url)).not.toContain('/email')
  expect((await post(`${url}/email`, form)).status).toBe(404)
  await expect(waiter.enqueue('puppet', {}, { email })).rejects.toThrow('needs the `mail` option')
})

test('the request form takes its args from the query, prefills the address, and a double click makes one mail', async () => {
  const job = puppet({ form: true, unique: true, args: z.object({ year: z.coerce.number() }) })
  const { get, post, text, smtp, waiter } = await startApp({
    jobs: [job, report],
    withMail: true,
    identify: () => ({ id: 1, email: 'me@example.com' }),
  })
  const statuses = ['/waiter/jobs/report', '/waiter/jobs/none', '/waiter/jobs/puppet?year=soon'].map(
    async (path) => (await get(path)).status,
  )
  expect(await Promise.all(statuses)).toEqual([404, 404, 400])
  const path = '/waiter/jobs/puppet?year=2026'
  expect(await text(path)).toContain('value="me@example.com"')
  expect((await post(path, { ...form, password: 'short' })).status).toBe(422)
  expect((await waiter.list({ owner: 1 })).runs).toEqual([])

  const [first, second] = (await Promise.all([post(path, form), post(path, form)])).map(({ headers }) =>
    headers.get('location'),
  )
  expect(second).toBe(first)
  expect(await text(first)).toContain('You can close this tab')
  await post(path, { ...form, email: 'colleague@example.com' })
  const attempt = await job.next()
  expect(attempt.args).toEqual({ year: 2026 })
  attempt.finish(1)
  await smtp.mail(1)
  await expect.poll(() => waiter.queues.at(-1).getJobCountByTypes('wait', 'active')).toBe(0)
  expect(smtp.mails.flatMap(({ recipients }) => recipients).sort()).toEqual([
    email.to,
    'colleague@example.com',
  ])
})

test('expiry removes the address and the link from Redis', async () => {
  const { options, waiter, run } = await mailed()
  const redis = redisClient()
  await until(waiter, run.id, ({ mail }) => mail === 'sent')
  await expire(redis, { waiter, options }, run.id)
  await expect.poll(() => dump(redis, `${options.keyPrefix}:*`)).not.toContain(email.to)
})

test('a worker without the mail option says so, and so does the health check', async () => {
  const { waiter, shared, get } = await startApp({ jobs: [report], withMail: true, worker: false })
  const { logs } = await startApp({ jobs: [report], ...shared })
  await waiter.enqueue(report, {}, { email })
  await expect
    .poll(() => logs.some(({ msg }) => /waits for a worker with the `mail` option/.test(msg)))
    .toBe(true)
  expect((await (await get('/waiter/health')).json()).workers).toEqual({
    default: true,
    'waiter-mail': false,
  })
})

test('a request that an outage refused is not counted against the sender', async () => {
  const redis = owned(await startRedis())
  const proxy = owned(await startProxy(redis.port))
  const options = { jobs: [report], withMail: true, worker: false, limits: { mailsPerSender: 1 } }
  const { waiter } = await startApp({ ...options, redis: `redis://127.0.0.1:${proxy.port}` })
  const ask = () =>
    waiter.enqueue(report, {}, { email, owner: 'ann' }).then(
      () => 202,
      ({ statusCode }) => statusCode,
    )
  proxy.cutAt = ':line'
  expect(await ask()).toBe(503)
  proxy.refuse = 'nothing'
  await expect.poll(ask).toBe(202)
  expect(await ask()).toBe(429)
})
