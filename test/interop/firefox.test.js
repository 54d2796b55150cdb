import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import puppeteer from 'puppeteer-core'
import { expect, test } from 'vitest'
import { findFirefox } from '../../scripts/programs.js'
import { jobs } from '../fixtures/jobs.js'
import { owned, PASSWORD, startApp, tempDir } from '../support/app.js'
import { everyKindOfField } from '../support/fields.js'

test('in Firefox: the live bar, the mail, the download, the link, an upload, fields and the tray', {
  timeout: 180_000,
}, async () => {
  const layout = ({ head, body }) => `<!doctype html>${head}${body}<waiter-tray src="/waiter"></waiter-tray>`
  const { origin, waiter, smtp } = await startApp({
    jobs: [...jobs, everyKindOfField()],
    withMail: true,
    identify: () => ({ id: 1 }),
    layout,
  })
  const downloads = tempDir()
  const extraPrefsFirefox = { 'browser.download.folderList': 2, 'browser.download.dir': downloads }
  const browser = owned(
    await puppeteer.launch({
      browser: 'firefox',
      executablePath: findFirefox(),
      extraPrefsFirefox,
      timeout: 90_000,
    }),
  )
  const problems = []
  let page
  async function open(url) {
    page = await browser.newPage()
    page.on('pageerror', (error) => problems.push(error.message))
    await page.goto(url)
  }
  const sees = (text) =>
    expect.poll(() => page.evaluate(() => document.body.textContent).catch(() => '')).toContain(text)
  const downloaded = () => readdirSync(downloads).map((name) => readFileSync(join(downloads, name), 'utf8'))

  const gate = join(tempDir(), 'gate')
  const { url } = await waiter.enqueue('raw', { count: 3, holdAt: 3, gate }, { owner: 1 })
  await open(origin + url)
  await sees('2 of 3')
  await page.click('.waiter-mail summary')
  await page.type('#waiter-email', 'ann@example.com')
  await page.type('#waiter-password', `${PASSWORD}\n`)
  await sees('You can close this tab')
  writeFileSync(gate, '')
  await sees('The email has been sent')
  await sees('n.txt')
  await page.click('.waiter-file a')
  await expect.poll(downloaded).toEqual(['1\n2\n3\n'])

  await open((await smtp.mail()).link)
  await page.type('#waiter-password', `${PASSWORD}\n`)
  await expect.poll(downloaded).toEqual(['1\n2\n3\n', '1\n2\n3\n'])

  const file = join(tempDir(), 'n.csv')
  writeFileSync(file, 'n\n1\nx')
  // Puppeteer takes a download for a navigation that never ends, so each step has a tab of its own.
  await open(`${origin}/waiter/jobs/import`)
  await (await page.$('input[type=file]')).uploadFile(file)
  await page.click('.waiter-primary')
  await sees('1 row imported · 1 row skipped')

  // Firefox has no control for a month, so it is typed.
  await open(`${origin}/waiter/jobs/sales`)
  await (await page.waitForSelector('.waiter-tray-button', { visible: true })).click()
  await page.waitForSelector('.waiter-tray-panel li:nth-child(2)', { visible: true })
  await page.keyboard.press('Escape')
  await page.type('[name=month]', 'November\n')
  await sees('Enter a month such as 2026-03.')
  await open(`${origin}/waiter/jobs/sales`)
  await page.type('[name=month]', '2026-11\n')
  await sees('Ready')
  expect(problems).toEqual([])
})
