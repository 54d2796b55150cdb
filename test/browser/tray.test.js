import { readFileSync } from 'node:fs'
import { rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { puppet, startApp } from '../support/app.js'
import { sees, shareBrowser, violationsOf } from '../support/browser.js'
import { serveApp, startApi } from '../support/single-page.js'

const openPage = shareBrowser()

const HOST_PAGE = `<!doctype html><html lang="en" style="color-scheme: light dark; font-family: system-ui">
  <meta name="viewport" content="width=device-width"><title>Shop</title><main><h1>Orders</h1></main>
  <script type="module" src="/waiter/assets/client.js"></script><waiter-tray src="/waiter"></waiter-tray>`

async function start(options) {
  const job = puppet({ attempts: 1, subtitle: ({ month }) => month, output: rawFile({ name: 'report.txt' }) })
  const after = (app) => app.get('/', (_, reply) => reply.type('text/html').send(HOST_PAGE))
  const host = await startApp({ jobs: [job], identify: () => ({ id: 'ann' }), after, ...options })
  async function begin(month) {
    const { id } = await host.waiter.enqueue(job, { month }, { owner: 'ann' })
    return { ...(await job.next()), id }
  }
  return { ...host, begin }
}

async function listen(page) {
  await page.addInitScript(() => {
    window.ends = []
    addEventListener('waiter:end', ({ detail }) => window.ends.push(detail.status))
  })
  return () => page.evaluate(() => window.ends)
}

test.each([
  ['one socket', undefined],
  ['polling', { sockets: 0 }],
])(
  'the tray shows runs as they begin, announces an end once, and remembers a dismissal: %s',
  async (_, limits) => {
    const { origin, begin } = await start({ limits })
    const page = await openPage()
    const ends = await listen(page)
    let sockets = 0
    page.on('websocket', () => sockets++)
    await Promise.all([page.waitForResponse('**/tray'), page.goto(origin)])
    expect(await page.locator('.waiter-tray').isVisible()).toBe(false)

    const [march, april] = [await begin('<March>'), await begin('April')]
    march.progress({ percentage: 40 })
    await sees(page, 'In progress · 40%')
    await march.output.write('the report')
    march.finish()
    await expect.poll(() => page.getByRole('status').textContent()).toBe('Monthly report · <March>: Ready.')
    const [download] = await Promise.all([page.waitForEvent('download'), page.click('text=Download')])
    expect(readFileSync(await download.path(), 'utf8')).toBe('the report')
    april.fail(new Error('No data'))
    await sees(page, 'No data')
    expect(await ends()).toEqual(['succeeded', 'failed'])
    if (!limits) expect(sockets).toBe(1)

    await page.getByRole('button', { name: 'Dismiss Monthly report · April' }).press('Enter')
    expect(await page.locator(':focus').textContent()).toBe('Your requests (1)')
    await page.keyboard.press('Enter')
    await expect.poll(() => page.evaluate(() => Object.values(sessionStorage))).toEqual(['1'])
    await page.reload()
    await sees(page, 'Your requests (1)')
    expect(await page.getByText('Download').isVisible()).toBe(false)
    expect([await ends(), await page.getByRole('status').textContent()]).toEqual([[], ''])
  },
)

test.each([
  ['light-desktop', { viewport: { width: 900, height: 700 } }],
  ['dark-phone', { colorScheme: 'dark', viewport: { width: 360, height: 740 } }],
  ['arabic-phone', { viewport: { width: 360, height: 740 }, locale: 'ar' }],
])('the tray passes axe and fits the screen: %s', async (look, options) => {
  const { origin, begin } = await start()
  const ready = await begin('March 2026')
  ready.warn('Two orders have no customer.')
  ready.finish()
  ;(await begin('April 2026')).fail(new Error('The database went away.'))
  ;(await begin('May 2026')).progress({ percentage: 64 })
  const page = await openPage(options)
  await page.goto(origin)
  for (const text of ['Two orders', 'went away']) await sees(page, text)
  await page.locator('progress[value="64"]').waitFor()
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/${look}-tray.png` })
  expect(await violationsOf(page)).toEqual([])
  const { x, width } = await page.locator('.waiter-tray').boundingBox()
  expect(x > 0 && x + width < options.viewport.width).toBe(true)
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
  const [download] = await Promise.all([page.waitForEvent('download'), page.click('text=Download')])
  expect(readFileSync(await download.path(), 'utf8')).toBe('the report')
})

test('on a phone, the last button of a long page can be scrolled clear of the tray', async () => {
  const { origin, begin } = await start()
  for (const month of ['May', 'June', 'July']) await begin(month)
  const page = await openPage({ viewport: { width: 375, height: 667 } })
  await page.goto(origin)
  await page.locator('.waiter-tray li').nth(2).waitFor()
  await page.evaluate(() => {
    document
      .querySelector('main')
      .insertAdjacentHTML('beforeend', '<div style="height: 200vh"></div><button id="save">Save</button>')
    scrollTo(0, 1e6)
  })
  const [button, tray] = await Promise.all(
    ['#save', '.waiter-tray'].map((one) => page.locator(one).boundingBox()),
  )
  expect(button.y + button.height).toBeLessThan(tray.y)
})
