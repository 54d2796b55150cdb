import { readFileSync } from 'node:fs'
import { rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { puppet } from '../support/app.js'
import { returnTo, sees, shareBrowser, violationsOf } from '../support/browser.js'
import { serveApp, startApi } from '../support/single-page.js'
import { doubleClick, startSite } from '../support/site.js'

const openPage = shareBrowser()

const TRAY = '<waiter-tray src="/waiter"></waiter-tray>'
const PHONE = { viewport: { width: 360, height: 740 } }

async function start(browser, options) {
  const job = puppet({ attempts: 1, subtitle: ({ month }) => month, output: rawFile({ name: 'report.txt' }) })
  const page = await openPage(browser)
  const site = await startSite(page, { jobs: [job], home: `<main><h1>Orders</h1></main>${TRAY}`, ...options })
  async function begin(month, owner = 'ann') {
    const run = await site.enqueue(job, { month }, { owner })
    return { ...(await job.next()), ...run }
  }
  const button = page.locator('.waiter-tray-button')
  const counts = (count) => expect.poll(() => button.textContent()).toBe(count)
  return { ...site, page, job, begin, button, counts }
}

test.each([
  ['one socket', undefined],
  ['polling', { sockets: 0 }],
])(
  'the tray counts runs as they begin, shows an end once, opens on request and remembers: %s',
  async (_, limits) => {
    const { page, visit, begin, button, counts } = await start({}, { limits })
    await page.addInitScript(() => {
      window.ends = []
      addEventListener('waiter:end', ({ detail }) => window.ends.push(detail.status))
    })
    const ends = () => page.evaluate(() => window.ends)
    let sockets = 0
    page.on('websocket', () => sockets++)
    await Promise.all([page.waitForResponse('**/tray'), visit('/')])
    expect(await button.isVisible()).toBe(false)

    const [march, april] = [await begin('<March>'), await begin('April')]
    await counts('2')
    await march.output.write('the report')
    march.finish()
    await sees(page, 'Monthly report · <March>: Ready.')
    expect(await page.getByRole('status').textContent()).toBe('Monthly report · <March>: Ready.')
    expect(await page.getByText('Download').isVisible()).toBe(false)
    await page.locator('.waiter-tray-news').waitFor({ state: 'hidden' })

    await doubleClick(button)
    await counts('1')
    april.progress({ percentage: 40 })
    await sees(page, /In progress · 40% · \d+:\d\d:\d\d/)
    const [download] = await Promise.all([page.waitForEvent('download'), page.click('text=Download')])
    expect(readFileSync(await download.path(), 'utf8')).toBe('the report')
    april.fail(new Error('No data'))
    await sees(page, 'No data')
    expect(await ends()).toEqual(['succeeded', 'failed'])
    if (!limits) expect(sockets).toBe(1)

    await page.getByRole('button', { name: 'Dismiss Monthly report · April' }).press('Enter')
    expect(await page.locator(':focus').getAttribute('aria-label')).toBe('Your requests')
    await page.reload()
    await button.click()
    expect(await page.getByRole('listitem').count()).toBe(1)
    expect({ ends: await ends(), said: await page.getByRole('status').textContent() }).toEqual({
      ends: [],
      said: '',
    })
    await page.getByRole('button', { name: 'Clear all' }).click()
    await button.waitFor({ state: 'hidden' })
  },
)

test('a row leads to its page, and a failed one can be tried again', async () => {
  const { page, visit, begin, button, job } = await start()
  const run = await begin('March')
  run.fail(new Error('No data'))
  await visit('/')
  await button.click()
  await doubleClick(page.getByRole('button', { name: 'Try again' }))
  await job.next()
  await sees(page, 'In progress')
  await page.getByRole('link', { name: 'Monthly report · March' }).click()
  await page.waitForURL(`**${run.url}*`)
  expect(job.attempts).toHaveLength(2)
})

test.each([
  ['light-desktop', { viewport: { width: 900, height: 700 } }, ''],
  ['dark-phone', { colorScheme: 'dark', ...PHONE }, ''],
  ['arabic-phone', { ...PHONE, locale: 'ar' }, ' inline'],
])('the tray passes axe and fits the screen: %s', async (look, options, inline) => {
  const home = `<header>Shop <waiter-tray src="/waiter"${inline}></waiter-tray></header><main><h1>Orders</h1></main>`
  const { page, visit, begin, button, proxy } = await start(options, { home })
  const ready = await begin('March 2026')
  ready.warn('Two orders have no customer.')
  ready.finish()
  ;(await begin('April 2026')).fail(new Error('The database went away.'))
  ;(await begin('May 2026')).progress({ percentage: 64 })
  await visit('/')
  await button.click()
  for (const text of ['Two orders', 'went away']) await sees(page, text)
  await page.locator('progress[value="64"]').waitFor()
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/${look}-tray.png` })
  expect(await violationsOf(page)).toEqual([])
  const { x, width } = await page.locator('.waiter-tray-panel').boundingBox()
  expect(x).toBeGreaterThan(0)
  expect(x + width).toBeLessThan(options.viewport.width)
  expect((await button.boundingBox()).y < 100).toBe(Boolean(inline))
  Object.assign(proxy, { refuse: 'all' }).cut()
  await expect.poll(() => page.getByRole('alert').count()).toBe(1)
})

test('by itself the tray covers no control: its button moves aside, and its bubble stays away', async () => {
  const controls = `<button style="position: fixed; right: 0; bottom: 0; width: 100%; height: 70px">Save</button>
    <a href="/" style="position: fixed; right: 0; bottom: 130px; width: 100%; height: 40px">Help</a>`
  const { page, visit, begin, button } = await start(PHONE, { home: controls + TRAY })
  const run = await begin('March')
  await visit('/')
  await expect.poll(async () => (await button.boundingBox())?.y).toBeLessThanOrEqual(740 - 70 - 36)
  expect((await button.boundingBox()).y).toBeGreaterThanOrEqual(740 - 130)
  run.finish()
  await expect.poll(() => page.getByRole('status').textContent()).toMatch(/Ready/)
  expect(await page.locator('.waiter-tray :popover-open').count()).toBe(0)
})

test('the tray does not repeat the rows of the history, and what was seen there is no news afterwards', async () => {
  const layout = ({ head, body }) => `<!doctype html>${head}${body}${TRAY}`
  const { visit, begin, button, waiter } = await start({}, { layout })
  const run = await begin('March')
  run.finish()
  await waiter.finished(run.id)
  await visit('/waiter/')
  await button.waitFor({ state: 'attached' })
  expect(await button.isVisible()).toBe(false)
  await visit('/')
  await button.waitFor()
  expect(await button.textContent()).toBe('')
})

test("after a sign-out the tray says so and shows no new run of that account; then it shows the next user's", async () => {
  const { page, visit, begin, button, counts, signOut, signIn } = await start()
  ;(await begin('March')).finish()
  await Promise.all([page.waitForEvent('websocket'), visit('/')])
  await counts('1')
  await signOut()
  await begin('Secret')
  await counts('!')
  await button.click()
  await sees(page, 'You were signed out')
  await expect.poll(() => page.locator('waiter-tray').innerText()).not.toMatch(/Secret|March/)
  await begin('June', 'bob')
  await signIn('bob')
  await returnTo(page)
  await sees(page, 'June')
  await begin('Also secret')
  await begin('July', 'bob')
  await sees(page, 'July')
  expect(await page.getByRole('listitem').count()).toBe(2)
})

test('the tray works from another origin with a bearer token', async () => {
  const origin = await serveApp('<main></main>', readFileSync('public/client.js', 'utf8'))
  const api = await startApi([origin])
  const page = await openPage()
  let frames = 0
  page.on('websocket', (socket) => socket.on('framereceived', () => frames++))
  await page.goto(origin)
  await page.evaluate((src) => {
    const headers = { authorization: 'Bearer ann-1' }
    document.body.append(Object.assign(document.createElement('waiter-tray'), { src, headers }))
  }, `${api.origin}/waiter`)
  await api.waiter.enqueue('report', {}, { owner: 'ann' })
  await expect.poll(() => frames).toBeGreaterThan(2)
  api.plan.end = 'finish'
  await page.click('.waiter-tray-button')
  const [download] = await Promise.all([page.waitForEvent('download'), page.click('text=Download')])
  expect(readFileSync(await download.path(), 'utf8')).toBe('the report')
})
