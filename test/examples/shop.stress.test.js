import { readFileSync, realpathSync } from 'node:fs'
import { expect, test } from 'vitest'
import { owned, PASSWORD, tempDir } from '../support/app.js'
import { unzip } from '../support/archives.js'
import { sees, shareBrowser, violationsOf } from '../support/browser.js'
import { freePort } from '../support/ports.js'
import { processesWith, startProcess } from '../support/processes.js'

const openPage = shareBrowser()

test('the demo does every one of its jobs, keeps accounts apart, and leaves nothing running after Ctrl-C', {
  timeout: 240_000,
}, async () => {
  const env = { PORT: await freePort(), DATA_DIR: realpathSync(tempDir()), SMTP_URL: '' }
  const demo = owned(
    startProcess([process.execPath, '--import', 'tsx', 'examples/shop/main.ts'], { env }),
    'kill',
  )
  const [origin] = await demo.printed(/http:\S+/)
  expect(origin).toBe(`http://127.0.0.1:${env.PORT}`)
  const page = await openPage()
  page.setDefaultTimeout(90_000)
  const click = (name) =>
    page.locator('header, main').getByText(name, { exact: true }).filter({ visible: true }).first().click()
  const download = async (name) =>
    readFileSync(await (await Promise.all([page.waitForEvent('download'), click(name)]))[0].path())
  async function start(button, format = 'Excel') {
    await page.goto(origin)
    await page.getByLabel('Format', { exact: true }).selectOption(format)
    await click(button)
    await page.waitForURL(/\/waiter\//)
    return page.url()
  }

  await page.goto(`${origin}/queues`)
  await click('Sign in as Sales')
  await page.waitForURL('**/queues')
  await start('Email it to me', 'CSV')
  await page.getByLabel('Choose a password').fill(PASSWORD)
  await click('Start “Monthly report”')
  await sees(page, 'You can close this tab')
  const report = page.url()
  const [video, invoices, statistics, supplier] = [
    await start('Make a video'),
    await start('Download invoices'),
    await start('Show statistics'),
    await start('Sync with supplier'),
  ]
  await page.getByRole('button', { name: 'Your requests: 4' }).waitFor()
  await page.goto(origin)
  expect(String(await download('Download products'))).toContain('Teapot,34.9')
  expect(page.url()).toBe(`${origin}/`)
  await start('Update prices')
  await sees(page, 'The copper kettle')
  await click('Open the result')
  await sees(page, 'The prices have been updated')
  await click('Choose orders')
  await page.getByLabel('Order 14 ').uncheck()
  await click('Send reminders')
  await sees(page, '18 done, 2 not')
  await sees(page, /Order 7 of .*: The customer’s mailbox is full/)
  if (process.env.SCREENSHOTS)
    await page.screenshot({ path: `${process.env.SCREENSHOTS}/demo-reminders.png` })
  await click('Try the 2 skipped items again')
  await sees(page, 'This is a second try')
  await sees(page, /^Ready$/)
  if (process.env.SCREENSHOTS)
    await page.screenshot({ path: `${process.env.SCREENSHOTS}/demo-second-try.png` })
  await click('Go back')
  await click('Corner Shop')
  await click('Count the stock')
  await sees(page, 'stock.txt')
  expect(await violationsOf(page)).toEqual([])

  for (const [url, text] of [
    [video, '1080p'],
    [supplier, 'Failed'],
    [statistics, 'Best sellers'],
    [invoices, 'invoices-2026-11.zip'],
  ]) {
    await page.goto(url)
    await sees(page, text)
    if (process.env.SCREENSHOTS)
      await page.screenshot({ path: `${process.env.SCREENSHOTS}/demo-${text}.png` })
  }
  const zip = unzip(await download('Download'))
  expect([zip.names.length, zip.text('invoice-1.pdf').slice(0, 5)]).toEqual([398, '%PDF-'])
  await page.goto(supplier)
  const reference = await page.getByText(/^Reference/).textContent()
  await start('Update prices')
  await click('Pause')
  await sees(page, /^Paused$/)
  await click('Support')
  await page.getByLabel('Reference').fill(reference)
  await click('Find the run')
  await sees(page, /Error: The supplier.*jobs\.ts/s)
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/support.png` })
  await page
    .locator('form', { hasText: 'Price update · sales of corner · paused' })
    .getByText('Cancel')
    .click()
  await click('Yes, cancel it')
  await sees(page, 'The run is cancelled.')
  await page.goto(report)
  await sees(page, 'The email has been sent')

  await page.goto(origin)
  await page.getByLabel('Month', { exact: true }).fill('2026-10')
  await click('Download report')
  await sees(page, 'orders-2026-10.xlsx')
  expect(unzip(await download('Download')).text('xl/workbook.xml')).toMatch(
    /name="Large orders".*\$A\$1:\$F\$200001/,
  )
  await click('History')
  for (const month of ['October', 'November'])
    await page
      .locator('main')
      .getByRole('link', { name: `Monthly report ${month} 2026` })
      .waitFor()

  async function upload(content) {
    await page
      .getByLabel('Choose a file')
      .setInputFiles({ name: 'prices.csv', mimeType: 'text/csv', buffer: Buffer.from(content) })
    await click('Upload and import')
  }
  const messy = await (await page.request.get(new URL('/messy-prices.csv', page.url()).href)).text()
  await start('Import prices')
  await upload(messy)
  await page.getByRole('button', { name: 'Import 119 rows' }).click()
  await sees(page, '119 rows imported')
  await start('Import prices')
  await upload('Article;Price;Valid from\nTeapot;19,90;25.03.2026\nApron;on request;\nMill;0;\n')
  await sees(page, '1 row imported · 2 rows skipped')
  await sees(page, 'Row 4: Price: It must be above zero.')
  const skipped = String(await download('As CSV'))
  await page.goBack()
  await upload(skipped.replace('on request', '12').replace(';0;', ';7,5;'))
  await sees(page, /^2 rows imported$/)

  await click('Sign out of Sales')
  await click('Sign in as Finance')
  await sees(page, 'Back office')
  expect((await page.goto(statistics)).status()).toBe(404)
  await page.goto(`${origin}/waiter/`)
  await click('Team')
  await sees(page, 'orders-2026-10.xlsx')
  expect([await page.locator('.waiter-row').count(), await violationsOf(page)]).toEqual([3, []])
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/demo-team.png` })
  await click('Sign out of Finance')
  await click('Sign in as Market Stall')
  await sees(page, 'Back office')
  expect((await page.goto(report)).status()).toBe(404)
  await click('Inbox')
  await click('Open its link')
  await page.getByLabel('Password').fill(PASSWORD)
  expect(String(await download('Unlock')).split('\r\n')).toHaveLength(200_002)

  await page.goto(`${origin}/support?owner=sales`)
  await click('Erase all its runs')
  await sees(page, 'Erase all runs of Sales?')
  await click('Yes, erase them')
  await sees(page, 'Runs erased: 15.')

  expect(await demo.kill('SIGINT')).toEqual({ code: 0, signal: null })
  await expect.poll(() => processesWith(env.DATA_DIR)).toEqual([])
})
