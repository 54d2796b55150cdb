import { rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { owned, PASSWORD, puppet } from '../support/app.js'
import { cancelOn, returnTo, sees, shareBrowser } from '../support/browser.js'
import { startRedis } from '../support/redis.js'
import { endless, startSite } from '../support/site.js'
import { until } from '../support/wait.js'

const openPage = shareBrowser()
const textOf = (page) => page.locator('[data-waiter-run]').innerText()

async function watching(options) {
  const job = puppet({ attempts: 1, output: rawFile({ name: 'a.csv' }) })
  const page = await openPage()
  const site = await startSite(page, { jobs: [job], ...options })
  const run = await site.enqueue(job)
  const attempt = await job.next()
  await site.visit(run.url)
  attempt.progress({ percentage: 30 })
  await sees(page, '30%')
  return { ...site, page, job, run, attempt }
}

test('a page whose session has ended says so, claims no end, and leads through the sign-in back to the download', async () => {
  const { page, signOut, attempt, run } = await watching()
  await signOut()
  attempt.finish()
  await sees(page, 'You were signed out')
  expect(await page.title()).toBe('You were signed out · Monthly report')
  expect(
    await page
      .getByText(/Ready|no longer|Cancel|%/)
      .filter({ visible: true })
      .count(),
  ).toBe(0)
  await page.getByRole('link', { name: 'Sign in' }).click()
  await page.getByRole('button', { name: 'As Ann' }).click()
  await sees(page, 'Download')
  expect(new URL(page.url()).pathname).toBe(run.url)
})

test('it recovers by itself once the user has signed in elsewhere, and tells another account nothing', async () => {
  const { page, signOut, signIn, attempt } = await watching()
  await signOut()
  await sees(page, 'You were signed out')
  await signIn('bob')
  await sees(page, 'another account')
  await signIn('ann')
  await returnTo(page)
  attempt.progress({ percentage: 60 })
  await sees(page, '60%')
  expect(
    await page
      .getByText(/signed out|another account/)
      .filter({ visible: true })
      .count(),
  ).toBe(0)
})

test('when packets are dropped, the connection is blamed and not the run, and a press is answered in our words', async () => {
  const { page, proxy, attempt, waiter, run } = await watching()
  await page.clock.install()
  const restore = proxy.drop()
  attempt.finish()
  await until(waiter, run.id, 'succeeded')
  await cancelOn(page)
  expect(await page.getByRole('button', { name: 'Cancel' }).getAttribute('aria-busy')).toBe('true')
  await sees(page, 'There was no answer, so “Cancel” may not have worked.')
  await sees(page, 'The connection was lost')
  await page.clock.fastForward(30_000)
  expect(await textOf(page)).not.toMatch(/nothing has moved/)
  restore()
  await sees(page, 'Download')
  await expect
    .poll(() => page.locator('[data-slot=problem], [data-slot=notice]').allTextContents())
    .toEqual(['', ''])
})

test('Pause while Redis is down is refused in our words, which go when Redis is back', async () => {
  const redis = owned(await startRedis(['appendonly yes']))
  const page = await openPage()
  const { visit, enqueue } = await startSite(page, { jobs: [endless()], redis: redis.url })
  await visit((await enqueue('endless')).url)
  await sees(page, /items done/)
  await redis.stop()
  await page.getByRole('button', { name: 'Pause' }).click()
  await sees(page, 'The service cannot be reached just now')
  await redis.start()
  await expect
    .poll(() => page.locator('[data-slot=problem], [data-slot=notice]').allTextContents())
    .toEqual(['', ''])
})

test('a failed page notices a retry in another tab when the user returns', async () => {
  const { page, attempt, waiter, run, job } = await watching()
  attempt.fail(new Error('No data'))
  await sees(page, `Reference: ${run.id}`)
  await waiter.retry(run.id)
  const second = await job.next()
  await returnTo(page)
  await sees(page, 'In progress')
  second.finish()
  await sees(page, 'Download')
})

test('a form that cannot be sent keeps what was typed, and can be sent later', async () => {
  const { page, proxy, waiter, run } = await watching({ withMail: true })
  await page.click('summary')
  await page.getByLabel('Email address').fill('ann@example.com')
  await page.getByLabel('Choose a password').fill(PASSWORD)
  Object.assign(proxy, { refuse: 'all' }).cut()
  await page.getByRole('button', { name: 'Email me the link' }).click()
  await sees(page, 'There was no answer. Check your connection')
  proxy.refuse = 'nothing'
  await page.getByRole('button', { name: 'Email me the link' }).click()
  await until(waiter, run.id, ({ mail }) => mail === 'requested')
})

test("a host's form whose answer is lost starts one run, however often it is sent", async () => {
  const page = await openPage()
  const home =
    '<waiter-progress><form method="post" action="/go/puppet"><button>Export</button></form></waiter-progress>'
  const { visit, runs } = await startSite(page, { jobs: [puppet()], home })
  await visit('/')
  await page.route('**/go/*', (route) => route.fetch().then(() => route.abort()), { times: 1 })
  await page.click('text=Export')
  await sees(page, 'There was no answer')
  await page.click('text=Export')
  await sees(page, 'In progress')
  expect(await runs()).toHaveLength(1)
  expect(await page.getByRole('alert').count()).toBe(0)
})

test("a proxy's own 404 is not taken for the end of the run", async () => {
  const { page, proxy, attempt } = await watching()
  proxy.refuse = 'sockets'
  await page.route('**/runs/*', (route) => route.fulfill({ status: 404, body: '404 page not found' }))
  proxy.cut()
  await sees(page, 'The connection was lost')
  await page.unrouteAll()
  attempt.finish()
  await sees(page, 'Download')
})
