import { readFileSync } from 'node:fs'
import { defineImportJob } from 'fastify-waiter/import'
import { expect, test } from 'vitest'
import { startApp } from '../support/app.js'
import { cancelOn, sees, shareBrowser, violationsOf } from '../support/browser.js'
import { rowsXml, workbookOf } from '../support/imports.js'

const openPage = shareBrowser()
const MESSY =
  'Produkt;Price;From\n<b>Pan</b>;12,50;03/04/2026\nPot;free;05/04/2026\nLid;2,00;06/04/2026\nTotal;14,50;'

async function upload(content, pageOptions, after, options) {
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
  const app = await startApp({ jobs: [job], after, ...options })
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
  expect(await page.locator('[data-answered]').count()).toBe(1)
  await page.keyboard.press('Tab')
  await page.keyboard.press('Space')
  await button('Import 3 rows').waitFor()
  expect(await page.locator(':focus').evaluate((box) => box.labels[0].textContent)).toMatch(
    /Leave out row 5\s+Total/,
  )
  expect(await page.getByRole('status').textContent()).toContain('3 rows will be imported')
  await page.reload()
  await button('Import 3 rows').waitFor()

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

test('a preview that fails is hidden, and the answer is not lost', async () => {
  const { page, button } = await upload(MESSY)
  await page.context().setOffline(true)
  await page.getByRole('radio', { name: '4 March 2026' }).check()
  await sees(page, 'The preview could not be updated')
  expect([await page.locator('table').isVisible(), await button('Import').isVisible()]).toEqual([
    false,
    false,
  ])
  await page.context().setOffline(false)
  await button('Update the preview').click()
  await sees(page, '4 Mar 2026')
})

test('a click on the proposed answer settles its question, and an answer given while signed out counts after sign-in', async () => {
  let isSignedIn = true
  const signIn = (app) =>
    app.get('/in', ({ query }, reply) => {
      isSignedIn ||= Boolean(query.now)
      return isSignedIn
        ? reply.redirect(query.next)
        : reply.type('text/html').send(`<a href="/in?now=1&next=${query.next}">In</a>`)
    })
  const options = { identify: () => isSignedIn && { id: 1 }, signInUrl: (next) => `/in?next=${next}` }
  const { page } = await upload(MESSY, {}, signIn, options)
  await page.getByRole('radio', { name: '3 April 2026' }).click()
  await page.locator('[data-answered]').waitFor()
  isSignedIn = false
  await page.getByLabel('Leave out row 2').click()
  await page.getByRole('link', { name: 'In', exact: true }).click()
  await sees(page, '2 rows left out')
})

test('on a phone, the preview shows the column in question, and keeps its scroll', async () => {
  const data = `Product;Price;From\n${'A rather long name for a small frying pan;1234567,50;03/04/2026\n'.repeat(2)}`
  const { page } = await upload(data, { viewport: { width: 360, height: 740 } })
  const { x, width } = await page.locator('td[data-asked]').first().boundingBox()
  expect(x > 0 && x + width < 360).toBe(true)
  const scrolled = () => page.locator('.waiter-scroll').evaluate(({ scrollLeft }) => scrollLeft)
  await page.locator('.waiter-scroll').evaluate((box) => box.scrollTo(40, 0))
  await page.getByRole('radio', { name: '4 March 2026' }).check()
  await sees(page, '4 Mar 2026')
  expect(await scrolled()).toBe(40)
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

const LONG = `Product;Price;From\n${Array.from({ length: 60 }, (_, n) => `Pan ${n};5;03/04/2026`).join('\n')}`

test('an answer in a second tab keeps those of the first', async () => {
  const { page, button } = await upload(LONG)
  const other = await page.context().newPage()
  await other.goto(page.url())
  await page.getByRole('radio', { name: '4 March 2026' }).check()
  await sees(page, '4 Mar 2026')
  await other.getByLabel('Leave out row 2', { exact: true }).check()
  await sees(other, 'Import 59 rows')
  await page.reload()
  await button('Import 59 rows').waitFor()
  await sees(page, '4 Mar 2026')
})

test('ticks outlast a typo in the other rows, and typing outlasts a slow answer', async () => {
  const { page, button } = await upload(LONG)
  const otherRows = page.locator('[name=otherRows]')
  const touched = []
  page.on('request', (request) => touched.push(...new URLSearchParams(request.postData()).getAll('touched')))
  let answer
  await page.route('**/review', (route) => (answer = () => route.continue()), { times: 1 })
  await page.getByLabel('Leave out row 2', { exact: true }).check()
  await otherRows.pressSequentially('30 to 32')
  await expect.poll(() => answer).toBeDefined()
  await answer()
  await button('Import 59 rows').waitFor()
  expect(await otherRows.inputValue()).toBe('30 to 32')
  await page.locator('form[data-waiter-review]:not([aria-busy])').waitFor()
  expect(touched).not.toContain('otherRows')
  await page.getByLabel('Leave out row 3', { exact: true }).check()
  await page.locator('[data-waiter-summary] .waiter-error').waitFor()
  await otherRows.fill('30-32')
  await otherRows.blur()
  await button('Import 55 rows').waitFor()
})

test.each([
  'Mouse;20\nKeyboard;50\nCable;10\nHeadset;85',
  'Burger;8,50\nFries;3,20\nCola;2,50\nMenu;14,20\nSalad;6,90\nSoup;4,90',
])('an ordinary row that only happens to be near a sum is asked about, but not ticked: %j', async (rows) => {
  const { page, button } = await upload(`Product;Price\n${rows}`)
  await button(`Import ${rows.split('\n').length} rows`).waitFor()
  expect(await page.locator('.waiter-doubted input').count()).toBe(1)
})
