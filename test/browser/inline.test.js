import formbody from '@fastify/formbody'
import helmet from '@fastify/helmet'
import { rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { puppet, startApp } from '../support/app.js'
import { cancelOn, sees, shareBrowser } from '../support/browser.js'

const openPage = shareBrowser()

async function hostPage(job, body, options) {
  async function after(app) {
    await app.register(helmet)
    await app.register(formbody)
    app.get('/', (_, reply) =>
      reply
        .type('text/html')
        .send(`<!doctype html><script type="module" src="/waiter/assets/client.js"></script>${body}`),
    )
    app.post('/export', (request, reply) => reply.waitFor(job, request.body))
  }
  const host = await startApp({ jobs: [job], after, ...options })
  const page = await openPage()
  await page.addInitScript(() => {
    window.heard = []
    for (const name of ['update', 'end', 'error'])
      document.addEventListener(`waiter:${name}`, ({ detail }) =>
        window.heard.push(`${name} ${detail.status}`),
      )
  })
  await page.goto(host.origin)
  return { ...host, page, heard: () => page.evaluate(() => [...new Set(window.heard)]) }
}

const FORM =
  '<form id="f" method="post" action="/export"><input name="month" aria-label="Month"><button name="action" value="csv">Export</button></form>'

test.each([
  ['inside it', `<waiter-progress>${FORM}</waiter-progress>`],
  ['named by for', `${FORM}<waiter-progress for="f"></waiter-progress>`],
])(
  'the element takes over a form %s, and shows a refusal, the bar and the download in place',
  async (_, body) => {
    const job = puppet({
      args: z.object({ month: z.string().min(1), action: z.string() }),
      output: rawFile({ name: 'a.csv' }),
    })
    const { page, heard, origin } = await hostPage(job, body)
    await page.click('text=Export')
    await expect
      .poll(() => page.getByRole('alert').textContent())
      .toMatch(/^This request is not valid. “Month” has a value/)
    await page.fill('input', '2026-11')
    await page.click('text=Export')
    const attempt = await job.next()
    expect(attempt.args).toEqual({ month: '2026-11', action: 'csv' })
    attempt.progress({ percentage: 40 })
    await sees(page, '40%')
    attempt.finish()
    await sees(page, 'a.csv')
    expect((await heard()).filter((event) => !event.includes('queued'))).toEqual([
      'error 400',
      'update running',
      'update succeeded',
      'end succeeded',
    ])
    expect([page.url(), await page.getByRole('alert').count()]).toEqual([`${origin}/`, 0])

    await page.click('text=Export')
    await job.next()
    await cancelOn(page)
    await sees(page, 'Cancelled')
    expect([page.url(), await page.locator('progress').count()]).toEqual([`${origin}/`, 1])
    await page.locator('[data-waiter-run]:focus').waitFor()
  },
)

test("src shows a run; our styles leave the host's elements alone, and take its variables", async () => {
  const job = puppet()
  const { page, waiter, heard } = await hostPage(
    job,
    '<h1>Own</h1><p>Own</p><button>Own</button><progress></progress><waiter-progress></waiter-progress>',
  )
  const styles = () =>
    page.evaluate(() =>
      [...document.querySelectorAll('html, body, body > :not(waiter-progress)')].map((element) => {
        const style = getComputedStyle(element)
        return [...style]
          .filter((name) => !/height|block-size|origin/.test(name))
          .map((name) => style.getPropertyValue(name))
      }),
    )
  const before = await styles()
  const show = (src) => page.locator('waiter-progress').evaluate((element, url) => (element.src = url), src)
  await show((await waiter.enqueue(job)).url)
  await sees(page, 'In progress')
  await page
    .locator('waiter-progress')
    .evaluate((element) => element.style.setProperty('--waiter-accent', 'rgb(1, 2, 3)'))
  await expect
    .poll(() => page.locator('.waiter-badge').evaluate((badge) => getComputedStyle(badge).color))
    .toBe('rgb(1, 2, 3)')
  expect(await styles()).toEqual(before)
  await show('/waiter/runs/unknown')
  await expect.poll(heard).toContain('error 404')
})

test('the history shows live progress, and then the result and delete', async () => {
  const job = puppet({ output: rawFile({ name: 'a.csv' }) })
  const { page, waiter, origin } = await hostPage(job, '', { identify: () => ({ id: 1 }) })
  await waiter.enqueue(job, {}, { owner: 1, delay: 500 })
  await page.goto(`${origin}/waiter/`)
  const attempt = await job.next()
  attempt.progress({ percentage: 40 })
  await sees(page, '40%')
  attempt.finish()
  await sees(page, /Expires /)
  await sees(page, 'Download')
  await page.getByRole('button', { name: 'Delete' }).click()
  await page.getByRole('button', { name: 'Yes, delete' }).click()
  await sees(page, 'Nothing here yet')
})

test('the client can be imported on a server, where watchRun polls or uses the socket', async () => {
  const { watchRun } = await import('fastify-waiter/client')
  const job = puppet()
  const { waiter, origin } = await startApp({ jobs: [job] })
  const statuses = []
  watchRun(origin + (await waiter.enqueue(job)).url, ({ status }) => statuses.push(status))
  await expect.poll(() => statuses).toContain('running')
  ;(await job.next()).finish()
  await expect.poll(() => statuses.at(-1)).toBe('succeeded')
})
