import { readFileSync } from 'node:fs'
import { watchRun } from 'fastify-waiter/client'
import { expect, onTestFinished, test, vi } from 'vitest'
import { JSON_ONLY, openSocket } from '../support/app.js'
import { cancelOn, sees, shareBrowser } from '../support/browser.js'
import { serveApp, startApi } from '../support/single-page.js'
import { until } from '../support/wait.js'

const openPage = shareBrowser()
const client = readFileSync('public/client.js', 'utf8')
const ann = { authorization: 'Bearer ann-1' }

test.each(['a bearer token', 'cookies'])(
  'on another origin with %s, the element starts, shows, controls and downloads a run',
  async (how) => {
    const origin = await serveApp(
      '<waiter-progress><form method="post"><button>Export</button></form></waiter-progress>',
      client,
    )
    const api = await startApi([origin], { withMail: true })
    const page = await openPage()
    if (how === 'cookies') await page.context().addCookies([{ name: 'user', value: 'ann', url: api.origin }])
    let frames = 0
    page.on('websocket', (socket) => socket.on('framereceived', () => frames++))
    await page.goto(origin)
    await page.evaluate(
      ([action, cookies]) => {
        let tokens = 0
        document.querySelector('form').action = action
        const element = document.querySelector('waiter-progress')
        if (cookies) element.setAttribute('credentials', 'include')
        else
          element.headers = async () => ({
            authorization: `Bearer ann-${++tokens}`,
            'content-type': 'application/json',
          })
      },
      [`${api.origin}/export`, how === 'cookies'],
    )
    const click = (name) => page.getByRole('button', { name }).click()
    await click('Export')
    await sees(page, /items done/)
    await expect.poll(() => frames).toBeGreaterThan(2)
    await expect
      .poll(() => page.locator('.waiter-card').evaluate((card) => getComputedStyle(card).borderRadius))
      .toBe('16px')
    expect(await page.getByText('Email me').count()).toBe(how === 'cookies' ? 1 : 0)
    await click('Pause')
    await sees(page, 'Paused')
    api.plan.end = 'throw'
    await click('Resume')
    await sees(page, 'No data')
    api.plan.end = 'finish'
    await click('Try again')
    const [download] = await Promise.all([
      page.waitForEvent('download'),
      page.getByRole('link', { name: 'Download' }).click(),
    ])
    expect([download.suggestedFilename(), readFileSync(await download.path(), 'utf8')]).toEqual([
      'report.txt',
      'the report',
    ])
    api.plan.end = undefined
    await click('Export')
    await cancelOn(page)
    await sees(page, 'Cancelled')
    expect(page.url()).toBe(`${origin}/`)
  },
)

test('an origin that is not listed can control nothing and gets no socket, and polling is what is left', async () => {
  const origin = await serveApp('', client)
  const api = await startApi(['https://app.example.com'])
  const { url } = await api.waiter.enqueue('report', {}, { owner: 'ann' })
  const page = await openPage()
  await page.goto(origin)
  const outcome = await page.evaluate(
    async ([url, headers]) => {
      const { controlRun, watchRun } = await new Function('return import("/app.js")')()
      const states = []
      let count = 0
      await new Promise((resolve) =>
        watchRun(url, () => ++count === 2 && resolve(), {
          headers,
          onConnection: (state) => states.push(state),
        }),
      )
      return [
        states,
        await controlRun(url, 'cancel', { headers }).catch(({ status, code }) => [status, code]),
      ]
    },
    [api.origin + url, ann],
  )
  expect(outcome).toEqual([['polling'], [403, 'WAITER_CROSS_ORIGIN']])
})

test("a ticket opens its own run's socket and file for a minute, nothing else, and reaches no log", async () => {
  const { waiter, get, post, plan, port, logs } = await startApi([])
  plan.end = 'finish'
  const [run, other] = await Promise.all(
    [1, 2].map(async () =>
      until(waiter, (await waiter.enqueue('report', {}, { owner: 'ann' })).id, 'succeeded'),
    ),
  )
  expect([
    (await get(`${run.url}/ticket`)).status,
    (await get(`${run.url}/ticket`, { authorization: 'Bearer bob-1' })).status,
  ]).toEqual([401, 404])
  const { ticket } = await (await get(`${run.url}/ticket`, ann)).json()
  const socket = ({ url }, given = ticket) =>
    openSocket(`ws://127.0.0.1:${port}${url}/socket`, ['waiter', `ticket.${given}`]).opened
  const status = async (path, ask = get) => (await ask(`${path}?ticket=${ticket}`, JSON_ONLY)).status

  expect([await socket(run), await status(`${run.url}/file`)]).toEqual([101, 200])
  expect([await socket(other), await socket(run, 'made-up'), await status(`${other.url}/file`)]).toEqual([
    403, 403, 403,
  ])
  expect((await get(`/waiter/links/${ticket}/file`, ann)).status).toBe(422)
  expect(JSON.stringify(logs)).not.toContain(ticket)
  expect([
    await status(run.url),
    await status(`${run.url}/ticket`),
    await status(`${run.url}/delete`, post),
  ]).toEqual([401, 401, 401])

  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 61_000 })
  onTestFinished(() => vi.useRealTimers())
  expect([await socket(run), await status(`${run.url}/file`)]).toEqual([403, 403])
})

test('a token that lapses for a moment costs neither the bar nor the download', async () => {
  const origin = await serveApp('<waiter-progress></waiter-progress>', client)
  const api = await startApi([origin])
  const { id, url } = await api.waiter.enqueue('report', {}, { owner: 'ann' })
  const page = await openPage()
  await page.goto(origin)
  const set = (properties) =>
    page.locator('waiter-progress').evaluate((element, more) => void Object.assign(element, more), properties)
  async function lapse(more, meanwhile) {
    const refused = page.waitForResponse((response) => response.status() === 401)
    await set({ headers: { authorization: 'none' }, ...more })
    await meanwhile?.()
    await refused
    await set({ headers: ann })
  }
  await lapse({ src: api.origin + url })
  await sees(page, /items done/)
  await lapse({}, () => {
    api.plan.end = 'finish'
    return api.waiter.finished(id)
  })
  await page.getByRole('link', { name: 'Download' }).waitFor()
})

test('watchRun asks again for the headers after a 401, and is gone at once if they cannot change', async () => {
  const api = await startApi([])
  const { url } = await api.waiter.enqueue('report', {}, { owner: 'ann' })
  const states = { fixed: [], renewed: [] }
  const renewed = () => (states.renewed.length > 0 ? ann : {})
  for (const [name, headers] of Object.entries({ fixed: {}, renewed }))
    onTestFinished(
      watchRun(api.origin + url, () => {}, { headers, onConnection: (state) => states[name].push(state) }),
    )
  await expect.poll(() => states.renewed.length).toBeGreaterThan(1)
  await expect.poll(() => states.fixed).toEqual(['gone'])
  expect([states.renewed[0], states.renewed.includes('gone')]).toEqual(['reconnecting', false])
})
