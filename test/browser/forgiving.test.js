import { defineJob, rawFile } from 'fastify-waiter'
import { describe, expect, test } from 'vitest'
import { PASSWORD, puppet, startApp } from '../support/app.js'
import { sees, shareBrowser, violationsOf } from '../support/browser.js'
import { everyKindOfField } from '../support/fields.js'
import { useQuickScrypt } from '../support/scrypt.js'

useQuickScrypt()

const openPage = shareBrowser()
const report = defineJob({
  name: 'report',
  title: 'Sales report',
  keep: '1d',
  output: rawFile({ name: 'a.txt' }),
  perform: ({ output }) => output.write('x'),
})
const shoot = (page, name) =>
  process.env.SCREENSHOTS &&
  page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage: true })

/** A host whose sign-in page signs in at a click. `session.user` is who is signed in. */
async function withSession(jobs, more) {
  const session = { user: { id: 'ann' } }
  const after = (app) => {
    const page = (reply, html) => reply.type('text/html').send(html)
    app.get('/', (_, reply) => page(reply, '<a href="/waiter/jobs/sales">Sales</a>'))
    app.get('/in', ({ query }, reply) =>
      page(reply, `<a href="/as?next=${encodeURIComponent(query.next)}">In</a>`),
    )
    app.get('/as', ({ query }, reply) => {
      session.user = { id: 'ann' }
      return reply.redirect(query.next)
    })
  }
  const signInUrl = (next) => `/in?next=${encodeURIComponent(next)}`
  const identify = () => session.user
  return { session, ...(await startApp({ jobs, withMail: true, identify, signInUrl, after, ...more })) }
}

describe.each([true, false])('with JavaScript: %s', (javaScriptEnabled) => {
  /** Without JavaScript, a button ignores the pointer for a moment after the page has loaded. */
  const send = (page) => page.locator('button.waiter-primary').last().press('Enter')

  test('a password is kept through a mistake or said to be gone, and Back never asks to send a form again', async () => {
    const { origin, waiter } = await withSession([everyKindOfField()])
    const page = await openPage({ javaScriptEnabled })
    await page.goto(origin)
    await page.click('a')
    await page.getByLabel('Month').fill('2025-11')
    await page.getByLabel('Email me when').check()
    await page.getByLabel('Email address').fill('ann@example')
    const password = page.getByLabel('Choose a password')
    await password.fill(PASSWORD)
    await send(page)
    for (const text of ['Only months of 2026', 'Enter an address such as', 'Go back']) await sees(page, text)
    if (javaScriptEnabled) expect(await password.inputValue()).toBe(PASSWORD)
    else await sees(page, 'the password was not kept')
    await shoot(page, `mistakes-${javaScriptEnabled}`)

    await page.getByLabel('Month').fill('2026-11')
    await page.getByLabel('Email address').fill('ann@example.com')
    await password.fill(PASSWORD)
    await send(page)
    await page.waitForURL('**/runs/*')
    await sees(page, 'The email has been sent')
    await page.goBack()
    await page.getByLabel('Month').waitFor()
    expect((await waiter.list({ owner: 'ann' })).runs).toHaveLength(1)
  })

  test('the checkbox alone decides whether a mail is sent, and a link can tick it', async () => {
    const { origin, waiter } = await withSession([everyKindOfField()])
    const page = await openPage({ javaScriptEnabled })
    await page.goto(`${origin}/waiter/jobs/sales?month=2026-01&waiter-mail=on`)
    await page.getByLabel('Email address').fill('ann@example.com')
    await page.getByLabel('Choose a password').fill(PASSWORD)
    await page.getByLabel('Email me when').uncheck()
    await send(page)
    await page.waitForURL('**/runs/*')
    expect((await waiter.get(page.url().slice(-32))).mail).toBeNull()
  })

  test('signing in leads back to the form and to the link', async () => {
    const { origin, session, waiter, smtp } = await withSession([everyKindOfField(), report])
    const page = await openPage({ javaScriptEnabled })
    async function sendSignedOut() {
      const here = page.url()
      session.user = null
      await send(page)
      await page.getByRole('link', { name: 'In', exact: true }).click()
      await page.waitForURL(here)
    }
    await page.goto(`${origin}/waiter/jobs/sales?month=2026-01`)
    await page.getByLabel('Note').fill('mine')
    await sendSignedOut()
    if (javaScriptEnabled) {
      await sees(page, 'You were signed out, so this was not sent')
      expect(await page.getByLabel('Note').inputValue()).toBe('mine')
    }
    await waiter.enqueue(report, {}, { email: { to: 'ann@example.com', password: PASSWORD } })
    await page.goto((await smtp.mail()).link)
    await page.getByLabel('Password').fill(PASSWORD)
    await sendSignedOut()
    await sees(page, 'Enter your password')
  })

  test('a link names its job, warns of the lock-out, and survives a reload and Back once it is open', async () => {
    const { waiter, smtp } = await withSession([report])
    await waiter.enqueue(report, {}, { owner: 'ann', email: { to: 'ann@example.com', password: PASSWORD } })
    const page = await openPage({ javaScriptEnabled })
    await page.goto((await smtp.mail()).link)
    await page.getByRole('heading', { name: 'Sales report' }).waitFor()
    for (const answer of ['not right', '3 tries are left']) {
      await page.getByLabel('Password').fill('not the password')
      await send(page)
      await sees(page, answer)
    }
    await sees(page, 'Open it with my account')
    if (javaScriptEnabled) expect(await violationsOf(page)).toEqual([])
    await shoot(page, 'link-wrong')
    await page.getByLabel('Password').fill(`${PASSWORD} `)
    await Promise.all([page.waitForEvent('download'), send(page)])
    await sees(page, 'Your download has begun')
    await shoot(page, 'link-open')
    const methods = []
    page.on('request', (request) => methods.push(request.method()))
    await Promise.all([page.waitForEvent('download'), page.reload()])
    expect(methods).not.toContain('POST')
    await page.goBack()
    await sees(page, '3 tries are left')
  })
})

test('half a date is a mistake, not an empty field, and a lost connection loses nothing', async () => {
  const { origin } = await startApp({ jobs: [everyKindOfField()] })
  const page = await openPage()
  await page.goto(`${origin}/waiter/jobs/sales`)
  await page.getByLabel('Day').pressSequentially('03')
  await page.getByLabel('Note').fill('far too long')
  await page.context().setOffline(true)
  await page.getByRole('button', { name: 'Start “Sales report”' }).click()
  await sees(page, 'There was no answer')
  await page.context().setOffline(false)
  await page.getByRole('button', { name: 'Start' }).click()
  for (const text of ['Enter a date such as', 'This is too long', 'Fill this in']) await sees(page, text)
  expect(await page.getByText('There was no answer').count()).toBe(0)
  const marked = await page
    .locator('[data-field]:has(.waiter-optional)')
    .evaluateAll((boxes) => boxes.map(({ dataset }) => dataset.field))
  expect(marked).toEqual(['note', 'topCustomers', 'day', 'sentAfter', 'regions', 'shop'])
})

test('each address has its own status, live and in the history, and one that is not sent can be withdrawn', async () => {
  const job = puppet()
  const { origin, waiter, smtp } = await withSession([job], { limits: { mailsPerRun: 4 } })
  const codes = { 'gone@example.com': 550, 'full@example.com': 452 }
  smtp.refuse = ({ recipients }) => codes[recipients[0]]
  const { url } = await waiter.enqueue(job, {}, { owner: 'ann' })
  const page = await openPage()
  await page.goto(origin + url)
  const lineOf = (address) => page.locator('.waiter-mail-status', { hasText: address })
  for (const address of ['gone@example.com', 'tpyo@example.com', 'full@example.com', 'ann@example.com']) {
    await page.click('summary')
    await page.getByLabel('Email address').fill(address)
    await page.getByLabel('Choose a password').fill(PASSWORD)
    await page.keyboard.press('Enter')
    await sees(lineOf(address), 'We will email you')
  }
  await lineOf('tpyo@').getByRole('button', { name: 'Withdraw' }).click()
  await lineOf('tpyo@').waitFor({ state: 'detached' })
  ;(await job.next()).finish(1)
  await sees(lineOf('gone@'), 'could not be delivered')
  await sees(lineOf('full@'), 'The email is delayed')
  await sees(lineOf('ann@'), 'has been sent')
  expect(await violationsOf(page)).toEqual([])
  await shoot(page, 'addresses')
  codes['full@example.com'] = undefined
  await sees(lineOf('full@'), 'has been sent')
  expect(smtp.offered.flatMap(({ recipients }) => recipients)).not.toContain('tpyo@example.com')
  await page.goto(`${origin}/waiter/`)
  await sees(lineOf('gone@'), 'could not be delivered')
  await shoot(page, 'addresses-history')
})
