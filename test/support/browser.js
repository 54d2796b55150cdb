import axe from 'axe-core'
import { chromium } from 'playwright-core'
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest'
import { findChromium } from '../../scripts/programs.js'

/** One Chromium for the file. Returns the function that opens a page in a fresh profile. */
export function shareBrowser() {
  let browser
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findChromium() })
  })
  afterAll(() => browser.close())
  return async (options = {}) => {
    const context = await browser.newContext({ locale: 'en-US', timezoneId: 'UTC', ...options })
    const page = await context.newPage()
    const problems = []
    page.on('pageerror', (error) => problems.push(error.message))
    page.on(
      'console',
      (message) => /Content Security Policy/.test(message.text()) && problems.push(message.text()),
    )
    onTestFinished(async () => {
      await context.close()
      expect(problems).toEqual([])
    })
    return page
  }
}

/** Waits until the page shows the text. It survives the reloads of a page without JavaScript. */
export function sees(page, text) {
  return page
    .getByText(text)
    .and(page.locator(':not(.waiter-unseen)'))
    .filter({ visible: true })
    .first()
    .waitFor()
}

export async function violationsOf(page) {
  await page.evaluate(axe.source)
  const { violations } = await page.evaluate(() => window.axe.run())
  return violations.map(({ id, nodes }) => `${id}: ${nodes.map(({ html }) => html).join(' ')}`)
}

/** Presses Cancel, and answers its question. */
export async function cancelOn(page) {
  await page.getByRole('button', { name: 'Cancel', exact: true }).click()
  await page.getByRole('button', { name: 'Yes, cancel' }).click()
}

/** Does what a browser does when the user comes back to a tab. A headless one takes every tab to be in front. */
export function returnTo(page) {
  return page.evaluate(() => dispatchEvent(new Event('focus')))
}
