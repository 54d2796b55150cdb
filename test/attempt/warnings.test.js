import { defineCommandJob, defineEnumerableJob, defineJob } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { puppet, startApp, startWaiter } from '../support/app.js'
import { sees, shareBrowser, violationsOf } from '../support/browser.js'
import { until } from '../support/wait.js'

const openPage = shareBrowser()
const numbers = (count) => Array.from({ length: count }, (_, n) => n)

test.each([undefined, 3])(
  'the first 20 different warnings are kept (interrupted every %s)',
  async (interruptEvery) => {
    const job = defineEnumerableJob({
      name: 'a',
      enumerable: ({ cursor = -1 }) => numbers(60).slice(cursor + 1),
      cursor: (n) => n,
      forEach: (n, { warn }) => warn(`Pair ${n >> 1}`),
    })
    expect((await runJob(job, {}, { interruptEvery })).warnings).toEqual(numbers(20).map((n) => `Pair ${n}`))
  },
)

test('a command prints warnings, and its log lines stay in the log', async () => {
  const script = 'echo "WARNING Two are missing" >&2; echo "WARNING: internal" >&2; echo 5'
  const job = defineCommandJob({ name: 'a', command: () => ['sh', '-c', script] })
  expect(await runJob(job)).toMatchObject({ warnings: ['Two are missing'], result: { data: 5 } })
})

test('an attempt that starts over drops the warnings of the one before', async () => {
  function perform({ attempt, warn }) {
    if (attempt > 1) return 1
    warn('The rates are old')
    throw new Error('No rates')
  }
  const job = defineJob({ name: 'a', backoff: 0, perform })
  const waiter = await startWaiter({ jobs: [job] })
  expect(await waiter.finished((await waiter.enqueue(job)).id)).toMatchObject({ attempt: 2, warnings: [] })
})

test("the warnings of a run's partitions show while it runs, and at its end", async () => {
  let open
  const gate = new Promise((resolve) => {
    open = resolve
  })
  const job = defineEnumerableJob({
    name: 'a',
    before: ({ warn }) => warn('before'),
    partitions: () => ['x', 'y'],
    enumerable: ({ partition }) => ['both', partition, null],
    forEach: (text, { warn }) => (text ? warn(text) : gate),
    after: ({ warn }) => warn('after'),
  })
  const waiter = await startWaiter({ jobs: [job] })
  const { id } = await waiter.enqueue(job)
  const { warnings } = await until(waiter, id, ({ warnings }) => warnings.length === 4)
  expect(warnings.sort()).toEqual(['before', 'both', 'x', 'y'])
  open()
  expect((await waiter.finished(id)).warnings).toEqual(['before', 'both', 'x', 'y', 'after'])
})

test('a warning reaches the page as text, holds the redirect back, and stays in the history', async () => {
  const job = puppet()
  const { waiter, origin, socket } = await startApp({ jobs: [job], identify: () => ({ id: 1 }) })
  const { url } = await waiter.enqueue(job, {}, { owner: 1 })
  const attempt = await job.next()
  const watcher = socket(url)
  await watcher.message(({ status }) => status === 'running')
  attempt.progress({ message: '"warnings":' })
  expect((await watcher.message(({ message }) => message)).warnings).toEqual([])

  const page = await openPage()
  await page.goto(origin + url)
  attempt.warn('<b>Two</b> are missing')
  await sees(page, '<b>Two</b> are missing')
  attempt.finish('/elsewhere')
  await sees(page, 'Open the result')
  expect(await violationsOf(page)).toEqual([])
  for (const path of [url, '/waiter/']) {
    await page.goto(origin + path)
    await sees(page, '<b>Two</b> are missing')
  }
})
