import { readFileSync } from 'node:fs'
import { defineImportJob } from 'fastify-waiter/import'
import { expect, test } from 'vitest'
import { startApp } from '../support/app.js'
import { cancelOn, sees, shareBrowser, violationsOf } from '../support/browser.js'
import { rowsXml, workbookOf } from '../support/imports.js'

const openPage = shareBrowser()
const MESSY =
  'Produkt;Price;From\n<b>Pan</b>;12,50;03/04/2026\nPot;free;05/04/2026\nLid;2,00;06/04/2026\nTotal;14,50;'

async function upload(content, pageOptions, after) {
  const rows = []
  const columns = [
    { key: 'product', header: 'Product', required: true },
    { key: 'price', header: 'Price', type: 'number' },
    { key: 'from', header: 'From', aliases: ['Valid from'], type: 'date' },
  ]
  const job = defineImportJob({
    name: 'prices',
    title: 'Import prices',
    form: true,
    columns,
    forEach: (row) => rows.push(row),
  })
  const app = await startApp({ jobs: [job], after })
  const page = await openPage({ locale: 'en-GB', ...pageOptions })
  await page.goto(`${app.origin}/waiter/jobs/prices`)
  await page
    .locator('[type=file]')
    .setInputFiles({ name: 'prices.csv', mimeType: 'text/csv', buffer: Buffer.from(content) })
  await page.locator('.waiter-primary').click()
  await page.locator('.waiter-review').waitFor()
  return { ...app, page, rows, button: (name) => page.getByRole('button', { name }) }
}

test('by keyboard, the preview follows each choice and keeps the focus, and the button imports once', async () => {
  const { page, rows, button } = await upload(MESSY)
  for (const text of ['Which column is “Product”?', '<b>Pan</b>', '3 Apr 2026', '1 row will be skipped'])
    await sees(page, text)
  await page.getByRole('radio', { name: '3 April 2026' }).focus()
  await page.keyboard.press('ArrowDown')
  await sees(page, '4 Mar 2026')
  await page.keyboard.press('Tab')
  await page.keyboard.press('ArrowDown')
  await button('Import 3 rows').waitFor()
  expect(await page.locator(':focus').evaluate((radio) => radio.labels[0].textContent.trim())).toBe('Keep')
  expect(await page.getByRole('status').textContent()).toContain('3 rows will be imported')

  await page.getByLabel('Which column is').selectOption('')
  await sees(page, 'Choose the column that has “Product”.')
  await page.getByLabel('Which column is').selectOption('1')
  await button('Import 3 rows').waitFor()
  expect(rows).toEqual([])
  await button('Import 3 rows').dblclick()
  await sees(page, '3 rows imported')
  expect(rows.map(({ from }) => from)).toEqual(['2026-03-04', '2026-06-04', null])
})

test('without JavaScript, another sheet is shown before it is imported, and choices for the first do not carry over', async () => {
  const sheets = {
    Jan: rowsXml(['Product', 'Price', 'From'], ['Pan', 1, null]),
    Feb: rowsXml(['From', 'Price', 'Product'], [null, 2, 'Pot'], [null, 3, 'Lid']),
  }
  const { page, rows, button } = await upload(await workbookOf(sheets), { javaScriptEnabled: false })
  await button('Update the preview').click()
  await page.getByRole('radio', { name: 'Feb' }).check()
  await button('Import 1 row').click()
  await sees(page, 'Pot')
  expect(rows).toEqual([])
  await button('Import 2 rows').click()
  await sees(page, '2 rows imported')
  expect(rows.map(({ product }) => product)).toEqual(['Pot', 'Lid'])
})

test.each([
  ['desktop', {}],
  ['dark-phone', { colorScheme: 'dark', viewport: { width: 360, height: 740 } }],
  ['arabic-phone', { locale: 'ar', viewport: { width: 360, height: 740 } }],
])('the review passes axe and fits the screen: %s', async (name, options) => {
  const { page } = await upload(readFileSync('examples/shop/messy-prices.csv'), options)
  await page.locator('summary').click()
  expect(await violationsOf(page)).toEqual([])
  expect(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth)).toBe(true)
  if (process.env.SCREENSHOTS)
    await page.screenshot({ path: `${process.env.SCREENSHOTS}/review-${name}.png`, fullPage: true })
})

test("in the host's page, the card links to the review and offers no Resume", async () => {
  const html = (src) =>
    `<script type="module" src="/waiter/assets/client.js"></script><waiter-progress src="${src}"></waiter-progress>`
  const after = (app) => app.get('/host', ({ query }, reply) => reply.type('text/html').send(html(query.src)))
  const { page, origin, button } = await upload(MESSY, {}, after)
  await page.goto(`${origin}/host?src=${/\/waiter\/runs\/\w+/.exec(page.url())[0]}`)
  await sees(page, 'Waiting for your review')
  expect(await button('Resume').count()).toBe(0)
  await page.getByRole('link', { name: 'Review the import' }).click()
  await cancelOn(page)
  await sees(page, 'Cancelled')
})
