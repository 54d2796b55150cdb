import { readFileSync } from 'node:fs'
import helmet from '@fastify/helmet'
import { defineEnumerableJob, rawFile } from 'fastify-waiter'
import { describe, expect, test } from 'vitest'
import { owned, puppet, redisClient, startApp } from '../support/app.js'
import { cancelOn, sees, shareBrowser } from '../support/browser.js'
import { expire } from '../support/expiry.js'
import { startProxy } from '../support/proxy.js'
import { startRedis } from '../support/redis.js'
import { until } from '../support/wait.js'

const openPage = shareBrowser()

/** A host with helmet's defaults, seen through a proxy. */
async function open(mode, options) {
  const host = await startApp({
    before: (app) => app.register(helmet),
    after: (app) =>
      app.get('/own/*', (_, reply) =>
        reply.type('text/html').send('<title>Own</title><p>The host’s page</p>'),
      ),
    ...options,
  })
  const proxy = owned(await startProxy(host.port))
  if (mode === 'polling') proxy.refuse = 'sockets'
  const page = await openPage({ javaScriptEnabled: mode !== 'no JavaScript' })
  return { ...host, proxy, page, visit: (path) => page.goto(proxy.origin + path) }
}

describe.each(['a socket', 'polling', 'no JavaScript'])('with %s', (mode) => {
  test('the page goes from no worker, through the line, progress and a retry, to a download', async () => {
    const job = puppet({ backoff: '1h', output: rawFile({ name: 'März.csv' }) })
    const { waiter, page, visit, proxy } = await open(mode, {
      jobs: [job],
      worker: false,
      queues: { default: { concurrency: 1 } },
    })
    await waiter.enqueue(job)
    await visit((await waiter.enqueue(job)).url)
    await sees(page, 'Nothing is being processed')
    await sees(page, 'Number 2 in line')
    await waiter.work()
    await sees(page, 'Next in line')
    ;(await job.next()).finish()

    const first = await job.next()
    first.progress({ done: 1240, total: 5000, message: 'Reading <orders>' })
    await sees(page, '1,240 of 5,000')
    await sees(page, 'Reading <orders>')
    await expect.poll(() => page.title().catch(() => '')).toBe('24% · Monthly report')
    expect(await page.getAttribute('progress', 'value')).toBe('24')
    let done = 1240
    const ticking = setInterval(() => first.progress({ done: ++done }), 50)
    await sees(page, /About .* left/).finally(() => clearInterval(ticking))
    first.fail(new Error('The database went away'))
    await sees(page, 'Trying again, 2 of 3')
    await sees(page, 'The database went away')

    await waiter.queues[0].promoteJobs()
    const second = await job.next()
    await second.output.write('the bytes')
    second.finish()
    await sees(page, /März.csv/)
    await sees(page, '9 bytes')
    await sees(page, 'Available until')
    const [download] = await Promise.all([
      page.waitForEvent('download'),
      page.getByRole('link', { name: 'Download' }).click(),
    ])
    expect([download.suggestedFilename(), readFileSync(await download.path(), 'utf8')]).toEqual([
      'März.csv',
      'the bytes',
    ])
    expect(proxy.requests.some((line) => line.endsWith('/socket'))).toBe(mode !== 'no JavaScript')
  })

  test('a failure shows its error and can be retried; data is summarised, and then expires', async () => {
    const job = puppet({ attempts: 1, keep: '1h' })
    const { waiter, options, page, visit } = await open(mode, { jobs: [job] })
    const { id, url } = await waiter.enqueue(job)
    if (mode !== 'no JavaScript') await page.clock.install()
    await visit(url)
    ;(await job.next()).fail(new Error('No <b>data</b>'))
    await sees(page, 'No <b>data</b>')
    await page.getByRole('button', { name: 'Try again' }).click()
    ;(await job.next()).finish({ averageOrder: 12_345.5, top: [{ product: 'Teapot', sold: 3 }] })
    for (const text of ['Average order', '12,345.5', 'Teapot']) await sees(page, text)
    if (mode === 'no JavaScript') return
    await expire(redisClient(), { waiter, options }, id)
    await page.clock.fastForward('01:00:01')
    await sees(page, 'no longer kept')
    expect(await page.getByText('Teapot').count()).toBe(0)
  })

  test('a URL is gone to at the end, and Back is no trap', async () => {
    const job = puppet()
    const { waiter, page, visit } = await open(mode, { jobs: [job] })
    await visit('/own/start')
    await visit((await waiter.enqueue(job)).url)
    await sees(page, 'In progress')
    ;(await job.next()).finish('/own/result')
    await page.waitForURL('**/own/result')
    await page.goBack()
    expect(page.url()).toMatch(/own\/start$/)
  })

  test('the buttons pause, resume and cancel', async () => {
    const job = defineEnumerableJob({
      name: 'a',
      *enumerable({ cursor = 0 }) {
        for (let n = cursor + 1; n < 10_000; n++) yield n
      },
      cursor: (n) => n,
      forEach: () => new Promise((resolve) => setTimeout(resolve, 20)),
    })
    const { waiter, page, visit } = await open(mode, { jobs: [job] })
    await visit((await waiter.enqueue(job)).url)
    await sees(page, /\d+ items done/)
    expect(await page.getAttribute('progress', 'value')).toBeNull()
    for (const [name, status] of [
      ['Pause', 'Paused'],
      ['Resume', 'In progress'],
    ]) {
      await page.getByRole('button', { name }).click()
      await sees(page, status)
    }
    await cancelOn(page)
    await sees(page, 'Cancelled')
  })
})

async function running(options) {
  const job = puppet({ output: rawFile({ name: 'a.csv' }) })
  const host = await open('a socket', { jobs: [job], ...options })
  const run = await host.waiter.enqueue(job)
  const attempt = await job.next()
  attempt.progress({ percentage: 30 })
  const frames = []
  host.page.on('websocket', (socket) => socket.on('framereceived', (frame) => frames.push(frame)))
  await host.visit(run.url)
  await expect.poll(() => frames).not.toEqual([])
  return { ...host, run, attempt, frames }
}

test('a socket that is cut at 30% is not taken for the end; polling takes over until it is back', async () => {
  const { page, proxy, attempt, frames } = await running()
  proxy.refuse = 'sockets'
  proxy.cut(({ isSocket }) => isSocket)
  attempt.progress({ percentage: 60 })
  await sees(page, '60%')
  await sees(page, 'In progress')
  frames.length = 0
  proxy.refuse = 'nothing'
  await expect.poll(() => frames).not.toEqual([])
})

test('a browser that is offline while the job ends says so, and then shows the result', async () => {
  const { page, proxy, attempt, waiter, run } = await running()
  proxy.refuse = 'all'
  proxy.cut()
  await sees(page, 'Reconnecting')
  attempt.finish({ answer: 'Forty-two' })
  await until(waiter, run.id, 'succeeded')
  proxy.refuse = 'nothing'
  await sees(page, 'Forty-two')
  expect(await page.locator('[data-slot=notice]').isVisible()).toBe(false)
})

test('when Redis restarts the page says that it is reconnecting, and then catches up', async () => {
  const redis = owned(await startRedis(['appendonly yes']))
  const { page, attempt } = await running({ redis: redis.url })
  await redis.stop()
  await sees(page, 'Reconnecting')
  attempt.progress({ percentage: 80 })
  await redis.start()
  await sees(page, '80%')
  expect(await page.locator('[data-slot=notice]').isVisible()).toBe(false)
})

test('when the run is gone the page says so, and stops asking', async () => {
  const redis = owned(await startRedis())
  const { page, proxy, run, options } = await running({ redis: redis.url })
  await page.clock.install()
  await redis.client.del(`${options.keyPrefix}:run:{${run.id}}`)
  proxy.cut()
  await sees(page, 'no longer available')
  proxy.requests.length = 0
  await page.clock.runFor(120_000)
  await page.evaluate(() => fetch('/own/marker'))
  expect(proxy.requests).toEqual(['GET /own/marker'])
})

test('nothing jumps as progress arrives, and a screen reader hears quarters, not steps', async () => {
  const { page, attempt } = await running({ withMail: true })
  await page.setViewportSize({ width: 360, height: 640 })
  const layout = () =>
    Promise.all(
      ['progress', 'button:visible', 'summary'].map((selector) => page.locator(selector).boundingBox()),
    )
  const before = await layout()
  attempt.progress({ done: 310, total: 1000, message: 'A long message. '.repeat(20) })
  await sees(page, '310 of 1,000')
  expect([await layout(), await page.getByRole('status').textContent()]).toEqual([before, ''])
  attempt.progress({ done: 500 })
  await expect.poll(() => page.getByRole('status').textContent()).toBe('In progress. 50%')
  attempt.warn('Two orders have no customer.')
  attempt.progress({ error: 'One page could not be read.' })
  await sees(page, 'Two orders')
  await sees(page, 'One page')
  expect(await layout()).toEqual(before)
})

test('reduced motion stops every animation', async () => {
  const { page } = await running()
  const animations = () => page.evaluate(() => document.getAnimations().length)
  expect(await animations()).toBeGreaterThan(0)
  await page.emulateMedia({ reducedMotion: 'reduce' })
  await expect.poll(animations).toBe(0)
})

test('the keyboard reaches every control with a visible focus, which moves to the download when the buttons go', async () => {
  const { page, attempt } = await running({ withMail: true })
  const focused = () =>
    page.evaluate(() => {
      const element = document.activeElement
      return `${element.name || element.textContent} ${getComputedStyle(element).outlineStyle}`
    })
  const order = []
  for (const key of ['Tab', 'Tab', 'Enter', 'Tab', 'Tab', 'Tab', 'Tab']) {
    await page.keyboard.press(key)
    if (key === 'Tab') order.push(await focused())
  }
  expect(order).toEqual(
    ['Cancel', 'Email me when it’s ready', 'email', 'password', 'Show', 'Email me the link'].map(
      (name) => `${name} solid`,
    ),
  )
  await page.getByRole('button', { name: 'Cancel', exact: true }).focus()
  attempt.finish()
  await expect.poll(focused).toBe('Download solid')
})
