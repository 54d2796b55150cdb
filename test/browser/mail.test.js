import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import helmet from '@fastify/helmet'
import { rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { filesIn, PASSWORD, puppet, redisClient, startApp } from '../support/app.js'
import { sees, shareBrowser } from '../support/browser.js'
import { expire } from '../support/expiry.js'
import { useQuickScrypt } from '../support/scrypt.js'

useQuickScrypt()

const openPage = shareBrowser()

test.each([true, false])(
  'form, SMTP, link, wrong password, right password, same bytes, expiry, file gone (JavaScript: %s)',
  async (javaScriptEnabled) => {
    const bytes = randomBytes(700_000)
    const job = puppet({ output: rawFile({ name: 'report.bin' }) })
    const { waiter, origin, smtp, options } = await startApp({
      jobs: [job],
      withMail: true,
      after: (app) => app.register(helmet),
    })
    const page = await openPage({ javaScriptEnabled })
    const { id, url } = await waiter.enqueue(job)
    await page.goto(origin + url)
    await page.getByText('Email me when it’s ready').filter({ visible: true }).click()
    await page.getByLabel('Email address').fill(' Ann+x@Bücher.example ')
    await page.getByLabel('Choose a password').fill(PASSWORD)
    await page.keyboard.press('Enter')
    await sees(page, 'You can close this tab')
    const attempt = await job.next()
    await attempt.output.write(bytes)
    attempt.finish()
    await sees(page, 'The email has been sent')

    const mail = await smtp.mail()
    expect(mail.recipients).toEqual(['Ann+x@bücher.example'])
    await page.setContent(mail.html)
    await page.goto(await page.getByRole('link', { name: 'Download' }).getAttribute('href'))
    await page.getByLabel('Password').fill('not the password')
    await page.keyboard.press('Enter')
    await sees(page, 'not right')
    await page.getByLabel('Password').fill(PASSWORD)
    const [download] = await Promise.all([page.waitForEvent('download'), page.keyboard.press('Enter')])
    expect(readFileSync(await download.path()).equals(bytes)).toBe(true)

    await expire(redisClient(), { waiter, options }, id)
    await expect.poll(() => filesIn(options)).toEqual([])
    expect((await page.goto(mail.link)).status()).toBe(410)
    await sees(page, 'This has expired')
  },
)

test('someone who is typing is disturbed neither by progress nor by the end, and still gets the mail', async () => {
  const job = puppet()
  const { waiter, origin, smtp } = await startApp({ jobs: [job], withMail: true })
  const page = await openPage()
  await page.goto(origin + (await waiter.enqueue(job)).url)
  const attempt = await job.next()
  await page.click('summary')
  await page.keyboard.press('Tab')
  await page.keyboard.type('ann@exa')
  attempt.progress({ percentage: 50 })
  await sees(page, '50%')
  attempt.finish('/elsewhere')
  await sees(page, 'Open the result')
  await page.keyboard.type('mple.com')
  await page.keyboard.press('Tab')
  await page.keyboard.type(`${PASSWORD}\n`)
  expect((await smtp.mail()).recipients).toEqual(['ann@example.com'])
  await sees(page, 'The email has been sent')
})

test("a link to another site is followed despite the host's form-action policy", async () => {
  const job = puppet()
  const other = await startApp({ jobs: [job], worker: false })
  const { waiter, smtp } = await startApp({
    jobs: [job],
    withMail: true,
    before: (app) => app.register(helmet),
  })
  await waiter.enqueue(job, {}, { email: { to: 'a@example.com', password: PASSWORD } })
  ;(await job.next()).finish(`${other.origin}/waiter/health`)
  const page = await openPage()
  await page.goto((await smtp.mail()).link)
  await page.getByLabel('Password').fill(PASSWORD)
  const [request] = await Promise.all([
    page.waitForRequest(`${other.origin}/waiter/health`),
    page.keyboard.press('Enter'),
  ])
  expect((await request.allHeaders()).referer).toBeUndefined()
})
