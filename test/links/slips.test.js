import { get as httpGet } from 'node:http'
import { defineEnumerableJob, defineJob, rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { Tokens } from '../../src/links/token.ts'
import { JSON_ONLY, owned, PASSWORD, puppet, SECRET, startApp, startWaiter } from '../support/app.js'
import { useQuickScrypt } from '../support/scrypt.js'
import { startSmtp } from '../support/smtp.js'
import { until } from '../support/wait.js'

useQuickScrypt()

const email = { to: 'ann@example.com', password: PASSWORD }
const form = { email: email.to, password: PASSWORD }
const identify = ({ headers }) => headers['x-user'] && { id: headers['x-user'] }
const as = (user) => ({ 'x-user': user, accept: 'text/html' })
const report = defineJob({
  name: 'report',
  title: 'Sales',
  keep: '1d',
  output: rawFile({ name: 'a' }),
  perform: ({ output }) => output.write('x'),
})
const failing = defineJob({
  name: 'failing',
  attempts: 1,
  perform: () => Promise.reject(new Error('Out of paper')),
})
const describeError = ({ message }) => message

test('a mail that is asked for twice is sent once, even if it took the last room, and counts once', async () => {
  const limits = { mailsPerRun: 2, mailsPerSender: 3 }
  const { waiter, post, smtp } = await startApp({ jobs: [report], withMail: true, limits })
  const { id, url } = await waiter.finished((await waiter.enqueue(report)).id)
  const ask = async (fields) => (await post(`${url}/email`, { ...form, ...fields })).status
  expect(await Promise.all([ask(), ask()])).toEqual([303, 303])
  for (const _ of [1, 2]) expect(await ask({ password: 'another password' })).toBe(303)
  await smtp.mail(1)
  await until(waiter, id, ({ mail }) => mail === 'sent')
  expect(smtp.mails).toHaveLength(2)
  const refused = await post(`${url}/email`, { ...form, email: 'bob@example.com' })
  const page = await refused.text()
  expect(refused.status).toBe(429)
  expect(page).toContain('No more emails can be sent')
  expect(page).not.toMatch(/again later/i)
})

test('an address is shown whole only to whoever typed it, and a snapshot never has it', async () => {
  const open = await startApp({ jobs: [puppet()], withMail: true })
  const { url } = await open.waiter.enqueue('puppet')
  const [cookie] = (await open.post(`${url}/email`, form)).headers.get('set-cookie').split(';')
  expect(await open.text(url, { cookie })).toContain(email.to)
  expect(await open.text(url)).not.toContain(email.to)
  expect(await open.text(url, { cookie, ...JSON_ONLY })).not.toContain('example.com')

  const team = await startApp({ jobs: [puppet()], withMail: true, identify, authorize: () => true })
  const shared = await team.waiter.enqueue('puppet')
  expect((await team.post(`${shared.url}/email`, form, as('ann'))).headers.has('set-cookie')).toBe(false)
  expect(await team.text(shared.url, as('ann'))).toContain(email.to)
  expect(await team.text(shared.url, as('bob'))).toContain('a•••@example.com')
})

test('a delayed mail can be withdrawn, and one that has gone cannot', async () => {
  const { waiter, post, text, smtp } = await startApp({ jobs: [report], withMail: true })
  smtp.refuse = ({ recipients }) => recipients[0] === email.to && 451
  const { url } = await waiter.enqueue(report, {}, { email })
  await post(`${url}/email`, { ...form, email: 'bob@example.com' })
  await expect.poll(() => text(url)).toMatch(/is delayed.*has been sent/s)
  async function withdrawAll() {
    for (const [, mail] of (await text(url)).matchAll(/id="waiter-mail-(\w+)"/g))
      await post(`${url}/email/withdraw`, { mail })
    return (await text(url)).match(/\w•••@example.com/g)
  }
  await expect.poll(withdrawAll).toEqual(['b•••@example.com'])
  const queue = waiter.queues.find(({ name }) => name === 'waiter-mail')
  smtp.refuse = () => false
  await queue.promoteJobs()
  await expect.poll(() => queue.getJobCountByTypes('delayed', 'wait', 'active')).toBe(0)
  expect(smtp.mails.flatMap(({ recipients }) => recipients)).toEqual(['bob@example.com'])
})

test('the spaces around a password do not count, except in a link that an earlier release sealed with them', async () => {
  const { waiter, post, smtp } = await startApp({ jobs: [report], withMail: true })
  const { id } = await waiter.enqueue(report, {}, { email: { ...email, password: ` ${PASSWORD} ` } })
  const { link } = await smtp.mail()
  for (const password of [PASSWORD, `${PASSWORD}\u00a0\n`])
    expect((await post(link, { password })).status).toBe(303)
  const old = `/waiter/links/${await new Tokens([SECRET]).sealLink(id, `${PASSWORD} `)}`
  expect((await post(old, { password: `${PASSWORD} ` })).status).toBe(303)
  expect((await post(old, { password: 'something else ' })).status).toBe(403)
})

test('a colleague who gets the mail about a failure is told why, and its page says what that mail was about', async () => {
  const { waiter, post, text, smtp } = await startApp({
    jobs: [failing],
    withMail: true,
    identify,
    describeError,
  })
  const { id, url } = await waiter.enqueue(failing, {}, { owner: 'ann', email })
  const { link } = await smtp.mail()
  const colleague = await post(link, form, as('bob'))
  expect(colleague.status).toBe(200)
  expect(await colleague.text()).toMatch(/Failed.*Out of paper.*Whoever made the request/s)
  expect((await post(link, form, as('ann'))).headers.get('location')).toBe(url)
  await until(waiter, id, ({ mail }) => mail === 'sent')
  expect(await text(url, as('ann'))).toContain('It says that this failed')
})

test.each([true, false])(
  'each refusal of a link says what is true, and leads on (identify: %s)',
  async (signsIn) => {
    const host = await startApp({
      jobs: [report],
      withMail: true,
      limits: { passwordTries: 1 },
      ...(signsIn && { identify, signInUrl: (next) => `/in?${next}` }),
    })
    const { waiter, get, post, smtp, port } = host
    async function check(answer, status, words) {
      const page = await (await answer).text()
      expect({ status: (await answer).status, page }).toEqual({
        status,
        page: expect.stringContaining(words),
      })
      expect(page).toMatch(/<a class="waiter-button" href="\//)
    }
    const { id } = await waiter.enqueue(report, {}, { owner: 'ann', email })
    const path = new URL((await smtp.mail()).link).pathname
    await check(post(path, { password: 'not the password' }, as('bob')), 403, 'now locked')
    await check(post(path, form, as('bob')), 429, 'Forgotten the password?')
    await check(get(path.slice(0, -9), as('ann')), 422, 'incomplete')
    await check(get(`${path.slice(0, -9)}%${path.slice(-9)}`, as('ann')), 422, 'damaged')
    for (const added of ['%', '%E2%80', '%zz?a=%']) {
      const answer = await new Promise((resolve) =>
        httpGet({ port, host: '127.0.0.1', path: path + added, headers: as('ann') }, resolve),
      )
      expect(answer.resume().statusCode).toBe(200)
    }
    if (signsIn) {
      await waiter.enqueue(report, {}, { owner: 'ann', email: { to: email.to, signIn: true } })
      await check(get((await smtp.mail(1)).link, as('bob')), 404, 'This link is for another account')
    }
    await waiter.delete(id)
    await check(get(path, as('ann')), 410, 'has been deleted')
  },
)

test('a POST by someone who was signed out leads back to the page that sent it', async () => {
  const { waiter, post } = await startApp({
    jobs: [puppet({ form: true })],
    withMail: true,
    identify,
    signInUrl: (next) => `/in?${next}`,
  })
  const { url } = await waiter.enqueue('puppet')
  for (const [path, page = path] of [
    ['/waiter/jobs/puppet?a=1'],
    ['/waiter/links/abc'],
    [`${url}/email`],
    [`${url}/review`],
    [`${url}/confirm`, url],
    [`${url}/email/withdraw`, url],
    [`${url}/retry?download=1`, `${url}?download=1`],
  ])
    expect((await post(path)).headers.get('location')).toBe(`/in?${page}`)
})

test('the mail names the app, the time of the request, how long the link lasts, and the need to sign in', async () => {
  const withMail = { from: '"Corner & Co" <app@example.com>' }
  const { waiter, smtp, options, port } = await startApp({
    jobs: [report],
    withMail,
    identify,
    worker: false,
  })
  await startWaiter({ ...options, identify: undefined, worker: true })
  const lifetimes = { '1d': '24 hours', '90m': '90 minutes', '1h': '1 hour', '7d': '7 days', '71h': '2 days' }
  for (const [at, [keep, words]] of Object.entries(lifetimes).entries()) {
    const { createdAt } = await waiter.enqueue(report, {}, { email, keep })
    const { text, html } = await smtp.mail(at)
    const second = new Date(createdAt).toISOString().slice(14, 19)
    expect(text).toMatch(
      new RegExp(`^Corner & Co\n.*Requested .*:${second}\\s[AP]M UTC.*signed in to Corner & Co`, 's'),
    )
    for (const body of [text, html]) {
      expect(body).toContain(`It works for ${words} from`)
      expect(body).toContain(`The link leads to 127.0.0.1:${port}`)
    }
  }
})

test('success, skipped items and failure each have their own words and colour', async () => {
  const partly = defineEnumerableJob({
    name: 'partly',
    onItemError: 'skip',
    enumerable: () => [1, 2, 3],
    forEach: (n) => n === 2 && Promise.reject(new Error('No')),
  })
  const { waiter, smtp } = await startApp({ jobs: [report, partly, failing], withMail: true })
  const badges = []
  for (const [at, job] of [report, partly, failing].entries()) {
    await waiter.enqueue(job, {}, { email })
    badges.push(
      /background:(#\w+);color:#\w+;font-size:14px.*?&nbsp; ([^<]+)/.exec((await smtp.mail(at)).html),
    )
  }
  expect(badges.map(([, , words]) => words)).toEqual(['Ready', '2 done, 1 not', 'Failed'])
  expect(new Set(badges.map(([, colour]) => colour)).size).toBe(3)
})

test('an unsubscribe URL without HTTPS gets no one-click header', async () => {
  const { waiter, smtp } = await startApp({ jobs: [report], withMail: true })
  await waiter.enqueue(report, {}, { email: { ...email, unsubscribeUrl: 'http://example.com/stop' } })
  const { headerLines } = await smtp.mail()
  expect(headerLines.map(({ key }) => key).filter((key) => key.startsWith('list'))).toEqual([
    'list-unsubscribe',
  ])
})

test('mail goes through a server that demands STARTTLS and a login, whose password is not logged', async () => {
  const smtp = owned(await startSmtp({ user: 'app', password: 'p@ss word' }), 'stop')
  const transportWith = (password) =>
    `${smtp.url.replace('//', `//app:${encodeURIComponent(password)}@`)}?requireTLS=true&tls.rejectUnauthorized=false`
  const start = (password) =>
    startApp({
      jobs: [report],
      withMail: { transport: transportWith(password) },
      limits: { mailAttempts: 1 },
    })
  const right = await start('p@ss word')
  await right.waiter.enqueue(report, {}, { email })
  expect(await smtp.mail()).toMatchObject({ isSecure: true, user: 'app' })
  const wrong = await start('not-this-one')
  await until(
    wrong.waiter,
    (await wrong.waiter.enqueue(report, {}, { email })).id,
    ({ mail }) => mail === 'failed',
  )
  expect(JSON.stringify([right.logs, wrong.logs])).not.toMatch(/ss word|ss%20word|not-this-one/)
})
