import { defineJob, rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { PASSWORD, startApp } from '../support/app.js'
import { useQuickScrypt } from '../support/scrypt.js'

useQuickScrypt()

const job = defineJob({
  name: 'a',
  keep: '1h',
  output: rawFile({ name: 'a' }),
  perform: ({ output }) => output.write('x'),
})
const identify = ({ headers }) => headers['x-user'] && { id: headers['x-user'] }
const email = { to: 'a@example.com', signIn: true }

test.each([true, false])(
  'a sign-in link opens for whoever may see the run, and nobody else (requireSignIn: %s)',
  async (requireSignIn) => {
    const authorize = ({ id }, { owner }) => id === owner || id === 'admin'
    const { waiter, smtp, get, bytes, options } = await startApp({
      jobs: [job],
      withMail: { requireSignIn },
      identify,
      authorize,
      signInUrl: (next) => `/in?${next}`,
    })
    await waiter.enqueue(job, {}, { owner: 'ann', email })
    const { link, text, headers } = await smtp.mail()
    expect([/password/.test(text), /signed in/.test(text), headers.has('list')]).toEqual([false, true, false])
    expect((await get(link)).headers.get('location')).toBe(`/in?${new URL(link).pathname}`)
    expect((await get(link, { 'x-user': 'bob' })).status).toBe(404)
    expect((await get(`${link}/file`, { 'x-user': 'bob' })).status).toBe(404)
    for (const user of ['ann', 'admin']) expect(String(await bytes(link, { 'x-user': user }))).toBe('x')

    const open = await startApp({
      ...options,
      identify: undefined,
      authorize: undefined,
      signInUrl: undefined,
    })
    expect((await open.get(new URL(link).pathname)).status).toBe(404)
  },
)

test('any mail can have a link and the headers to unsubscribe with, however long or odd its URL', async () => {
  const { waiter, smtp } = await startApp({ jobs: [job], withMail: true })
  const unsubscribeUrl = `https://example.com/stop?token=${'a'.repeat(200)}&x=>\r\nBcc: b@example.com`
  await waiter.enqueue(job, {}, { email: { to: email.to, password: PASSWORD, unsubscribeUrl } })
  const { headerLines, text, html } = await smtp.mail()
  const { href } = new URL(unsubscribeUrl)
  expect(headerLines.filter(({ key }) => /^list|bcc/.test(key)).map(({ line }) => line)).toEqual([
    `List-Unsubscribe: <${href}>`,
    'List-Unsubscribe-Post: List-Unsubscribe=One-Click',
  ])
  expect([text.includes(href), html.includes(href.replace('&', '&amp;'))]).toEqual([true, true])
})

test("a run's own `keep` takes the place of its job's", async () => {
  const { waiter } = await startApp({ jobs: [job] })
  const end = async (keep) => waiter.finished((await waiter.enqueue(job, {}, { keep })).id)
  const { expiresAt, finishedAt } = await end('8d')
  expect([Date.parse(expiresAt) - Date.parse(finishedAt), (await end('forever')).expiresAt]).toEqual([
    8 * 86_400_000,
    null,
  ])
})

test.each([
  [{ email }, 'needs the run option `owner`'],
  [{ email: { to: email.to } }, /`password`.*`signIn: true`/],
  [{ owner: 1, email: { ...email, password: PASSWORD } }, 'not both'],
  [{ owner: 1, email: { ...email, unsubscribeUrl: 'javascript:stop()' } }, 'an http(s) URL'],
])('a mail that could not work is refused (%#)', async (options, message) => {
  const { waiter } = await startApp({ jobs: [job], withMail: true, worker: false })
  await expect(waiter.enqueue(job, {}, options)).rejects.toThrow(message)
})

test("the download addresses on a sign-in link's page open for no other account", async () => {
  const { waiter, smtp, get } = await startApp({ jobs: [job], withMail: { requireSignIn: false }, identify })
  await waiter.enqueue(job, {}, { owner: 'ann', email })
  const { link } = await smtp.mail()
  const as = (user, accept = '*/*') => ({ 'x-user': user, accept })
  const addresses = [
    /href="([^"]+\/file)"/.exec(await (await get(link, as('ann', 'text/html'))).text())[1],
    (await (await get(link, as('ann', 'application/json'))).json()).file.url,
    (await get(link, as('ann'))).headers.get('location'),
  ]
  for (const address of addresses) {
    const statusFor = async (headers) => (await get(address, headers)).status
    const statuses = {
      owner: await statusFor(as('ann')),
      other: await statusFor(as('bob')),
      visitor: await statusFor({}),
    }
    expect(statuses).toEqual({ owner: 200, other: 404, visitor: 401 })
  }
})
