import { defineJob } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { startApp } from '../support/app.js'
import { sees, shareBrowser, violationsOf } from '../support/browser.js'
import { eventually, until } from '../support/wait.js'

const openPage = shareBrowser()

/** Each step waits until the test ends it. */
async function start(more) {
  const calls = []
  const job = defineJob({
    name: 'publish',
    title: 'Publish the site',
    steps: ['Fetch', 'Translate', { name: '<Render>', weight: 8 }, 'Upload'],
    attempts: 1,
    async perform({ step, progress, signal }) {
      for (const name of ['Fetch', '<Render>', 'Upload'])
        await step(
          name,
          () =>
            new Promise((finish, fail) => {
              calls.push({ name, finish, fail, progress })
              signal.addEventListener('abort', fail)
            }),
        )
    },
    ...more,
  })
  const app = await startApp({ jobs: [job] })
  const run = await app.waiter.enqueue(job)
  return { ...app, run, calls, call: (index) => eventually(() => calls[index], 'a step') }
}

const statusesOf = ({ steps }) => steps.map(({ status }) => status).join()

test('the checklist follows the steps through a pause by keyboard, a failure and a retry', async () => {
  const { origin, run, call, calls, waiter } = await start()
  expect(statusesOf(run)).toBe('waiting,waiting,waiting,waiting')
  const page = await openPage()
  await page.goto(origin + run.url)
  const shows = (statuses) =>
    expect
      .poll(() =>
        page.locator('[data-step]').evaluateAll((all) => all.map(({ dataset }) => dataset.step).join()),
      )
      .toBe(statuses)
  ;(await call(0)).finish()
  ;(await call(1)).progress({ done: 3, total: 4, message: 'Page 3' })
  await shows('done,skipped,running,waiting')
  await sees(page, '<Render>')
  await sees(page, '72%')
  expect(await violationsOf(page)).toEqual([])
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/steps.png` })

  await page.evaluate(() => Object.assign(window, { isSamePage: true }))
  await page.getByRole('button', { name: 'Pause' }).focus()
  await page.keyboard.press('Enter')
  await sees(page, 'Pausing')
  calls[1].finish()
  await expect.poll(() => page.locator(':focus').allTextContents()).toEqual(['Resume'])
  await shows('done,skipped,done,waiting')
  await page.keyboard.press('Enter')
  await expect.poll(() => page.locator(':focus').allTextContents()).toEqual(['Pause'])
  expect(await page.evaluate(() => window.isSamePage)).toBe(true)

  ;(await call(2)).fail(new Error('No space'))
  await shows('done,skipped,done,failed')
  await page.getByRole('button', { name: 'Try again' }).click()
  ;(await call(3)).finish()
  await sees(page, 'Ready')
  expect(calls.map(({ name }) => name)).toEqual(['Fetch', '<Render>', 'Upload', 'Upload'])
  expect(await waiter.get(run.id)).toMatchObject({ message: null, done: null })
})

test('a step that a timeout ends has failed, and one that a cancel ends has not', async () => {
  const timed = await start({ timeout: 100 })
  expect(statusesOf(await timed.waiter.finished(timed.run.id))).toBe('failed,waiting,waiting,waiting')
  const { waiter, run } = await start()
  await until(waiter, run.id, ({ steps }) => steps[0].status === 'running')
  expect(statusesOf(await waiter.cancel(run.id))).toBe('waiting,waiting,waiting,waiting')
})

test('each step has its own attempts', async () => {
  const { waiter, run, call } = await start({ attempts: 2, backoff: 0 })
  for (const index of [0, 2, 4]) {
    ;(await call(index)).fail(new Error('Once'))
    ;(await call(index + 1)).finish()
  }
  expect(statusesOf(await waiter.finished(run.id))).toBe('done,skipped,done,done')
})
