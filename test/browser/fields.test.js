import { expect, test } from 'vitest'
import { PASSWORD, startApp } from '../support/app.js'
import { sees, shareBrowser, violationsOf } from '../support/browser.js'
import { everyKindOfField } from '../support/fields.js'

const openPage = shareBrowser()

test.each([
  [true, false, '2026-07-01T12:30:00.000Z'],
  [false, false, '2026-07-01T14:30:00.000Z'],
  [true, true, '2026-07-01T12:30:00.000Z'],
])(
  'a form shows two mistakes at once, and keeps what was typed (JavaScript: %s, upload: %s)',
  async (javaScriptEnabled, input, sentAfter) => {
    const { origin, waiter, smtp } = await startApp({ jobs: [everyKindOfField({ input })], withMail: true })
    const page = await openPage({ javaScriptEnabled, timezoneId: 'Europe/Berlin' })
    const submit = () => page.locator('button.waiter-primary').click()
    await page.goto(`${origin}/waiter/jobs/sales?month=2025-11`)
    await sees(page, javaScriptEnabled ? 'Europe/Berlin' : 'UTC')
    await page.getByLabel('Sent after').fill('2026-07-01T14:30')
    await page.getByLabel('With refunds').uncheck()
    await page.getByLabel('South').check()
    await page.getByLabel('Which shop').selectOption('Leeds')
    await page.getByLabel('Email me when').check()
    await page.getByLabel('Email address').fill('a@example.com')
    if (input)
      await page
        .getByLabel('Choose a file')
        .setInputFiles({ name: 'a', mimeType: 'text/plain', buffer: Buffer.from('a') })
    await submit()
    for (const text of ['Only months of 2026 are open.', 'Use at least 8 characters.']) await sees(page, text)
    await expect.poll(() => page.locator(':focus').getAttribute('name')).toBe('month')
    if (javaScriptEnabled) expect(await violationsOf(page)).toEqual([])
    if (process.env.SCREENSHOTS)
      await page.screenshot({
        path: `${process.env.SCREENSHOTS}/fields-${javaScriptEnabled}-${input}.png`,
        fullPage: true,
      })

    await page.getByLabel('Month').fill('2026-11')
    await page.getByLabel('Choose a password').fill(PASSWORD)
    await submit()
    await page.waitForURL('**/runs/*')
    expect((await waiter.finished(page.url().slice(-32))).result.data).toEqual({
      month: '2026-11',
      sentAfter,
      withRefunds: false,
      regions: ['North', 'South'],
      shop: 7,
      topCustomers: 10,
      format: 'xlsx',
    })
    expect((await smtp.mail()).recipients).toEqual(['a@example.com'])
  },
)

test("a refused form in the host's page gives its issues to waiter:error", async () => {
  const html = `<script type="module" src="/waiter/assets/client.js"></script>
    <waiter-progress><form method="post" action="/waiter/jobs/sales"><button>Go</button></form></waiter-progress>`
  const after = (app) => app.get('/', (_, reply) => reply.type('text/html').send(html))
  const { origin } = await startApp({ jobs: [everyKindOfField()], after })
  const page = await openPage()
  await page.goto(origin)
  await page.evaluate(() =>
    addEventListener('waiter:error', ({ detail }) => Object.assign(window, { detail })),
  )
  await page.click('button')
  await expect
    .poll(() => page.evaluate(() => window.detail))
    .toMatchObject({ status: 400, issues: [{ field: 'month', message: 'Fill this in.' }] })
})
