import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { defineJob, rawFile } from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import { compile } from 'tailwindcss'
import { describe, expect, test } from 'vitest'
import { PASSWORD, puppet } from '../support/app.js'
import { cancelOn, sees, shareBrowser } from '../support/browser.js'
import { startSite } from '../support/site.js'

const openPage = shareBrowser()
const fileOf = (name) => readFileSync(createRequire(import.meta.url).resolve(name), 'utf8')
const output = rawFile({ name: 'a.csv', type: 'text/csv' })
const quick = defineJob({ name: 'quick', output, perform: ({ output }) => output.write('a,b') })
const prices = defineImportJob({
  name: 'prices',
  form: true,
  review: true,
  columns: [{ key: 'from', type: 'date' }],
  forEach() {},
})
const NAV = `<a href="/">Home</a> <a href="/waiter/">All my runs</a> <a href="/waiter/jobs/prices">New import</a>
  ${['puppet', 'quick'].map((name) => `<form method="post" action="/go/${name}"><button>Start ${name}</button></form>`).join('')}
  <waiter-progress><form method="post" action="/go/quick"><button>In place</button></form></waiter-progress>`

describe.each([
  ['Turbo', '@hotwired/turbo/dist/turbo.es2017-umd.js', ''],
  ['boosted htmx', 'htmx.org/dist/htmx.js', 'hx-boost="true"'],
])('in a layout with %s', (_, library, boost) => {
  /** Only the home page loads our script by itself, and only if `withClient`. */
  async function open({ withClient, ...options } = {}) {
    const job = puppet({ output })
    const page = await openPage()
    const layout = ({ head, body }) =>
      `<!doctype html><html lang="en"><head><script src="/library.js"></script>${head}</head><body ${boost}>${NAV}${body}`
    const site = await startSite(page, { jobs: [job, quick, prices], layout, withMail: true, ...options })
    const head = withClient ? '<script type="module" src="/waiter/assets/client.js"></script>' : ''
    const home = layout({ head, body: '<h1>The home page</h1><waiter-tray src="/waiter"></waiter-tray>' })
    await page.route('**/library.js', (route) =>
      route.fulfill({ contentType: 'text/javascript', body: fileOf(library) }),
    )
    await page.route(`${site.proxy.origin}/`, (route) =>
      route.fulfill({ contentType: 'text/html', body: home }),
    )
    await site.visit('/')
    await page.evaluate(() => Object.assign(window, { isFirstPage: true }))
    const download = async (control) =>
      readFileSync(
        await (await Promise.all([page.waitForEvent('download'), control.click()]))[0].path(),
        'utf8',
      )
    return { ...site, page, job, download, wasSwapped: () => page.evaluate(() => window.isFirstPage) }
  }

  test('a run is watched and downloaded, and hovering fetches no file', async () => {
    const { page, job, download, wasSwapped, proxy } = await open()
    await page.click('text=Start puppet')
    const attempt = await job.next()
    attempt.progress({ percentage: 40 })
    await sees(page, '40%')
    await expect
      .poll(() => page.locator('.waiter-card').evaluate((card) => getComputedStyle(card).borderRadius))
      .toBe('16px')
    expect(await page.locator('meta[http-equiv=refresh]').count()).toBe(0)
    await attempt.output.write('a,b')
    attempt.finish()
    const link = page.getByRole('link', { name: 'Download' })
    await link.hover()
    // Turbo prefetches a link after the pointer has rested on it for 100 ms.
    await page.evaluate(() => new Promise((resolve) => setTimeout(resolve, 300)))
    expect(proxy.requests.filter((line) => line.endsWith('/file'))).toEqual([])
    expect(await download(link)).toBe('a,b')
    await page.click('text=Home')
    await sees(page, 'The home page')
    await page.goBack()
    expect(await download(link)).toBe('a,b')
    expect(await wasSwapped()).toBe(true)
  })

  test('a refusal is shown, a cancel is asked about, and the history deletes', async () => {
    const { page } = await open({ limits: { runsPerOwner: 1 } })
    await page.click('text=Start puppet')
    await sees(page, 'In progress')
    await page.click('text=Start quick')
    await sees(page, 'too many unfinished')
    await page.click('text=All my runs')
    await page.getByRole('link', { name: 'View' }).click()
    await cancelOn(page)
    await sees(page, 'Cancelled')
    await page.click('text=All my runs')
    await page.getByRole('button', { name: 'Delete' }).click()
    await page.click('text=Yes, delete')
    await sees(page, 'The request was deleted.')
  })

  test('`wait` leads to the page; the bar in place and the tray download', async () => {
    const { page, download } = await open({ withClient: true, runOptions: { wait: '5s' } })
    await page.click('text=Start quick')
    await sees(page, 'a.csv')
    await page.click('text=Home')
    await page.click('.waiter-tray-button')
    expect(await download(page.getByRole('link', { name: 'Download' }))).toBe('a,b')
    await page.keyboard.press('Escape')
    await page.click('text=In place')
    expect(await download(page.locator('waiter-progress').getByRole('link', { name: 'Download' }))).toBe(
      'a,b',
    )
    await sees(page, 'The home page')
  })

  test('a URL on another site is gone to, though the run was done before its page was asked for', async () => {
    const away = defineJob({ name: 'puppet', perform: () => 'http://127.0.0.1:1/report' })
    const { page, enqueue, waiter } = await open({ jobs: [away] })
    await page.route('http://127.0.0.1:1/report', (route) =>
      route.fulfill({ contentType: 'text/html', body: 'Elsewhere' }),
    )
    const { url } = await waiter.finished((await enqueue(away)).id)
    await page.getByText('All my runs').evaluate((link, href) => {
      link.after(Object.assign(link.cloneNode(), { href, textContent: 'That run' }))
      window.htmx?.process(document.body)
    }, url)
    await page.click('text=That run')
    await sees(page, 'Elsewhere')
  })

  test('an upload and its review work after a visit', async () => {
    const { page, wasSwapped } = await open()
    await page.click('text=New import')
    await page.setInputFiles('[type=file]', {
      name: 'a.csv',
      mimeType: 'text/csv',
      buffer: Buffer.from('from\n03/04/2026'),
    })
    expect(await wasSwapped()).toBe(true)
    await page.getByRole('button', { name: 'Upload' }).click()
    await page.getByRole('button', { name: 'Import 1 row' }).click()
    await sees(page, '1 row imported')
  })

  test('a mailed link says that a password is wrong, and opens with the right one', async () => {
    const { page, enqueue, smtp, visit, download } = await open()
    await enqueue(quick, {}, { email: { to: 'ann@example.com', password: PASSWORD } })
    await visit(new URL((await smtp.mail()).link).pathname)
    const unlock = page.getByRole('button', { name: 'Unlock' })
    await page.getByLabel('Password').fill('not this one')
    await unlock.click()
    await sees(page, 'That password is not right.')
    await page.getByLabel('Password').fill(PASSWORD)
    expect(await download(unlock)).toBe('a,b')
  })
})

test.each([
  ['a variable', '[--waiter-surface:var(--color-emerald-600)]'],
  ['an important class', '[&_.waiter-card]:bg-emerald-600!'],
])(
  "beside Tailwind and a plain reset our styles hold, and the manual's way of %s colours the card",
  async (_, name) => {
    expect(readFileSync('docs/pages.md', 'utf8')).toContain(name)
    const tailwind = (await compile(fileOf('tailwindcss/index.css'))).build([name])
    const reset = '*, a, button, p, h1 { margin: 0; padding: 0; border: 0; background: none }'
    const layout = ({ head, body }) =>
      `<!doctype html>${head}<style>${tailwind}${reset}</style><main class="${name}">${body}</main>`
    const page = await openPage()
    const { visit, enqueue } = await startSite(page, { jobs: [puppet()], layout })
    await visit((await enqueue('puppet')).url)
    const styleOf = (selector, property) =>
      page
        .locator(selector)
        .first()
        .evaluate((element, wanted) => getComputedStyle(element)[wanted], property)
    expect(await styleOf('.waiter-card', 'backgroundColor')).toMatch(/^oklch\(0\.596/)
    expect(await styleOf('.waiter-button', 'paddingLeft')).toBe('18px')
    expect(await styleOf('.waiter-button', 'borderTopWidth')).toBe('1px')
  },
)
