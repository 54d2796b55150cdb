// With SCREENSHOTS=folder, this also saves a picture of every page that it checks.
import { once } from 'node:events'
import { join } from 'node:path'
import { defineEnumerableJob, defineJob, rawFile } from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import { expect, test } from 'vitest'
import { PASSWORD, puppet, startApp } from '../support/app.js'
import { shareBrowser, violationsOf } from '../support/browser.js'
import { everyKindOfField } from '../support/fields.js'
import { useQuickScrypt } from '../support/scrypt.js'
import { until } from '../support/wait.js'

useQuickScrypt()

const openPage = shareBrowser()
const LONG = `Quarterly_reconciliation_${'of_everything_'.repeat(7)} with a great many more words after that`

async function everyState() {
  const working = puppet({ backoff: '1h', form: true, subtitle: () => 'November 2026' })
  const jobs = [
    working,
    everyKindOfField(),
    defineEnumerableJob({
      name: 'parked',
      title: 'Invoices',
      queue: 'unserved',
      enumerable: () => [],
      forEach() {},
      cursor: (n) => n,
    }),
    defineJob({
      name: 'file',
      title: LONG,
      subtitle: () => LONG,
      output: rawFile({ name: `${LONG}.csv` }),
      perform: ({ output }) => output.write('x'.repeat(1_234_567)),
    }),
    defineJob({
      name: 'failing',
      title: 'Supplier sync',
      attempts: 1,
      perform: () => Promise.reject(new Error(`${LONG}.\n${LONG}.`)),
    }),
    defineImportJob({
      name: 'prices',
      title: 'Price list',
      form: true,
      columns: [{ key: 'price', type: 'number', required: true }],
      forEach() {},
    }),
    defineJob({ name: 'echo', title: 'Statistics', perform: ({ args }) => args.value }),
    defineJob({ name: 'brief', title: 'Monthly report', keep: 1, perform: ({ args }) => args.value }),
    defineEnumerableJob({
      name: 'reminders',
      title: 'Send reminders',
      onItemError: 'skip',
      enumerable: () => [1, 2, 3, 4],
      forEach: (n, { args }) => n <= args.bad && Promise.reject(new Error('The customer has no address.')),
    }),
    defineJob({
      name: 'stepped',
      title: 'Price update',
      steps: ['Fetch the rates', 'Recalculate', 'Publish'],
      async perform({ step, progress, warn, signal }) {
        await step('Fetch the rates', () => warn('The kettle has no purchase price.'))
        await step('Recalculate', () => {
          progress({ done: 17, total: 40, message: 'At 1.08 dollars to the euro' })
          return once(signal, 'abort')
        })
      },
    }),
  ]
  const host = await startApp({
    jobs,
    withMail: true,
    worker: { queues: ['default'] },
    identify: () => ({ id: 1, email: 'me@example.com' }),
  })
  const { waiter } = host
  const email = { to: 'a@example.com', password: PASSWORD }
  const start = (job, args, options) => waiter.enqueue(job, args, { owner: 1, ...options })
  const reach = async (run, state) => (await until(waiter, (await run).id, state)).url
  const attempt = async (act, state) => {
    const run = await start(working)
    act(await working.next())
    return reach(run, state)
  }
  const data = {
    month: '2026-11',
    revenue: 23_566_342.45,
    audited: true,
    note: LONG,
    top: [
      { product: 'Teapot', sold: 91_386 },
      { product: LONG, sold: 3 },
    ],
    tags: ['a', 'b'],
  }
  const paths = {
    paused: await reach(waiter.pause((await start('parked')).id), 'paused'),
    cancelled: await reach(waiter.cancel((await start('parked')).id), 'cancelled'),
    expired: await reach(start('brief', { value: 1 }), 'expired'),
    'done-long-ago': await reach(start('brief'), 'expired'),
    partly: await reach(start('reminders', { bad: 1 }), 'succeeded'),
    nothing: await reach(start('reminders', { bad: 4 }), 'succeeded'),
    steps: await reach(start('stepped'), ({ done }) => done),
    data: await reach(start('echo', { value: data }), 'succeeded'),
    url: await reach(start('echo', { value: '/done' }, { download: true }), 'succeeded'),
    imported: await reach(
      start('prices', {}, { input: { name: 'a.csv', data: 'price\n1\nfree' } }),
      'succeeded',
    ),
    upload: '/waiter/jobs/prices',
    fields: '/waiter/jobs/sales?month=2026-11',
    uncounted: await attempt(
      ({ progress }) => progress({ done: 1240 }),
      ({ done }) => done,
    ),
    retrying: await attempt(({ fail }) => fail(new Error('The database went away.')), 'retrying'),
    queued: await reach(start('parked'), 'queued'),
    file: await reach(start('file', {}, { email }), ({ mail }) => mail === 'sent'),
    failed: await reach(start('failing', {}, { email }), ({ mail }) => mail === 'sent'),
    running: await attempt(
      ({ progress }) => progress({ done: 3240, total: 5000, message: LONG }),
      ({ done }) => done,
    ),
    history: '/waiter/',
    missing: '/waiter/runs/x',
    'cut-link': '/waiter/links/abc',
  }
  Object.assign(paths, { 'ask-cancel': `${paths.running}/cancel`, 'ask-delete': `${paths.file}/delete` })
  return { ...host, paths }
}

test.each([
  ['light-desktop', { colorScheme: 'light', viewport: { width: 1280, height: 720 } }],
  ['dark-phone', { colorScheme: 'dark', viewport: { width: 360, height: 640 } }],
  ['arabic-phone', { colorScheme: 'light', viewport: { width: 360, height: 640 }, locale: 'ar' }],
])('every page and mail passes axe and fits the screen: %s', { timeout: 180_000 }, async (look, options) => {
  const { paths, origin, smtp, post } = await everyState()
  const page = await openPage(options)
  async function check(name, allowed = /^$/) {
    if (process.env.SCREENSHOTS)
      await page.screenshot({ path: join(process.env.SCREENSHOTS, `${look}-${name}.png`), fullPage: true })
    expect([name, (await violationsOf(page)).filter((violation) => !allowed.test(violation))]).toEqual([
      name,
      [],
    ])
    expect([name, await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth)]).toEqual([
      name,
      true,
    ])
  }
  async function submit(fields, answer = '[aria-invalid]') {
    for (const [name, value] of Object.entries(fields)) await page.fill(`[name=${name}]`, value)
    await page.keyboard.press('Enter')
    await page.locator(answer).first().waitFor()
    await page.waitForLoadState()
  }

  for (const [name, path] of Object.entries(paths)) {
    await page.goto(origin + path)
    await check(name)
  }
  await page.goto(origin + paths.running)
  await page.click('summary')
  await check('mail-form')
  await page.click('summary')
  await page.click('[data-region=actions] button')
  await check('asking')
  await page.route('**/runs/**', (route) => route.abort())
  await page.click('.waiter-danger')
  await page.locator('[data-slot=problem]:not(:empty)').waitFor()
  await check('no-answer')
  for (const [name, status] of Object.entries({ 'signed-out': 401, gone: 404 })) {
    await page.route('**/runs/**', (route) => route.fulfill({ status, json: { code: 'WAITER_ANY' } }))
    await page.locator(`[data-connection=${name}]`).waitFor()
    await check(name)
  }
  await page.unrouteAll()
  await page.goto(`${origin}/waiter/jobs/puppet`)
  await submit({ email: 'not an address', password: 'x'.repeat(121) })
  await check('request-form')

  await post(
    `${paths.data}/email`,
    { email: 'a@example.com', password: PASSWORD },
    { 'accept-language': options.locale ?? 'en' },
  )
  await page.goto((await smtp.mail(2)).link)
  await submit({ password: 'not the password' })
  await check('link')
  await submit({ password: PASSWORD }, '.waiter-data')
  await check('unlocked')
  await page.goto('about:blank')
  for (const [at, { html }] of smtp.mails.entries()) {
    await page.setContent(html)
    await check(`mail-${at}`)
  }
})
