import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { defineEnumerableJob, defineJob, rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { jobs } from '../fixtures/jobs.js'
import { filesIn, JSON_ONLY, PASSWORD, puppet, startApp, startWaiter, tempDir } from '../support/app.js'
import { useQuickScrypt } from '../support/scrypt.js'
import { until } from '../support/wait.js'

useQuickScrypt()

const lines = (count) => Array.from({ length: count }, (_, n) => `${n + 1}\n`).join('')

test('cancel on one process fires the signal on another, and leaves no file and no mail', async () => {
  const job = puppet({ output: rawFile({ name: 'a' }) })
  const { waiter, options, smtp } = await startApp({ jobs: [job], withMail: true, worker: false })
  await startWaiter({ ...options, worker: true })
  const { id } = await waiter.enqueue(job, {}, { email: { to: 'a@example.com', password: PASSWORD } })
  const attempt = await job.next()
  await attempt.output.write(Buffer.alloc(1_000_000))
  await expect.poll(() => filesIn(options)).toHaveLength(1)
  expect(await waiter.cancel(id)).toMatchObject({ status: 'cancelled', mail: null })
  await expect.poll(() => attempt.signal.aborted).toBe(true)
  await expect.poll(() => filesIn(options)).toEqual([])

  // A later mail arrives, so the first would have by now.
  await waiter.enqueue(job, {}, { email: { to: 'b@example.com', password: PASSWORD } })
  ;(await job.next()).finish()
  await smtp.mail()
  expect(smtp.mails.map(({ recipients }) => recipients)).toEqual([['b@example.com']])
})

test('a cancelled queued run never starts, and a job that ignores its signal frees its slot', async () => {
  const started = []
  const job = defineJob({
    name: 'a',
    perform: ({ args }) => started.push(args.n) && (args.n === 1 ? new Promise(() => {}) : null),
  })
  const waiter = await startWaiter({ jobs: [job], queues: { default: { concurrency: 1 } } })
  const [stubborn, waiting, last] = [
    await waiter.enqueue(job, { n: 1 }),
    await waiter.enqueue(job, { n: 2 }),
    await waiter.enqueue(job, { n: 3 }),
  ]
  await expect.poll(() => started).toEqual([1])
  await waiter.cancel(waiting.id)
  await waiter.cancel(stubborn.id)
  await waiter.finished(last.id)
  expect(started).toEqual([1, 3])
})

test('pause frees the slot, and resume goes on from the same item', async () => {
  const [gate, journal] = ['gate', 'journal'].map((name) => join(tempDir(), name))
  const { waiter, text, post } = await startApp({ jobs, queues: { default: { concurrency: 1 } } })
  const { id, url } = await waiter.enqueue('raw', { count: 400, slow: true, gate, journal })
  await until(waiter, id, ({ done }) => done >= 2)
  expect((await post(`${url}/pause`)).headers.get('location')).toBe(url)
  const paused = await until(waiter, id, 'paused')
  await waiter.finished((await waiter.enqueue('raw', { count: 1 })).id)
  writeFileSync(gate, '')
  await waiter.resume(id)
  const run = await waiter.finished(id)
  expect(run.attempt).toBe(1)
  expect(await text(run.result.file.url)).toBe(lines(400))
  expect(readFileSync(journal, 'utf8')).toBe(`before\nfrom 0\nfrom ${paused.done}\n`)
})

test('a queued run can be paused, and a paused one cancelled with its parts removed', async () => {
  const { waiter, options } = await startApp({ jobs, worker: false })
  const { id } = await waiter.enqueue('raw', { count: 400, slow: true, gate: join(tempDir(), 'never') })
  expect(await waiter.pause(id)).toMatchObject({ status: 'paused', position: null })
  expect(await waiter.resume(id)).toMatchObject({ status: 'queued', position: 1 })
  await waiter.work()
  await until(waiter, id, ({ done }) => done >= 2)
  await waiter.pause(id)
  await until(waiter, id, 'paused')
  expect(filesIn(options)).not.toEqual([])
  await waiter.cancel(id)
  await expect.poll(() => filesIn(options)).toEqual([])
})

test('retry after a failure goes on from the checkpoint, which never passed the unfinished item', async () => {
  let broken = true
  const done = []
  const job = defineEnumerableJob({
    name: 'a',
    attempts: 1,
    concurrency: 3,
    checkpointEvery: 0,
    output: rawFile({ name: 'a' }),
    enumerable: ({ cursor = 0 }) => [1, 2, 3, 4, 5, 6].slice(cursor),
    cursor: (n) => n,
    async forEach(n, { output }) {
      await output.write(`${n}\n`)
      if (n === 4 && broken) throw new Error('Four')
      done.push(n)
    },
  })
  const { waiter, text } = await startApp({ jobs: [job] })
  const { id } = await waiter.enqueue(job)
  expect((await waiter.finished(id)).error).toBe('Four')
  broken = false
  expect(await waiter.retry(id)).toMatchObject({ status: 'queued', error: null, finishedAt: null })
  expect(await text((await waiter.finished(id)).result.file.url)).toBe(lines(6))
  expect(done).toEqual([1, 2, 3, 4, 5, 6])
})

test('what the status does not allow gets 409', async () => {
  const job = puppet()
  const { waiter, post } = await startApp({ jobs: [job] })
  const { id, url } = await waiter.enqueue(job)
  const attempt = await job.next()
  const statuses = (actions) =>
    Promise.all(actions.map(async (action) => (await post(`${url}/${action}`)).status))
  expect(await statuses(['pause', 'resume', 'retry', 'delete'])).toEqual([409, 409, 409, 409])
  attempt.finish()
  await waiter.finished(id)
  expect(await statuses(['cancel', 'pause', 'resume', 'retry'])).toEqual([409, 409, 409, 409])
  expect(await (await post(`${url}/cancel`, {}, JSON_ONLY)).json()).toMatchObject({
    code: 'WAITER_RUN_STATE',
    message: 'Cannot cancel a run that is succeeded.',
  })
})

test('a cancel that races with the end has one winner', async () => {
  const job = puppet()
  const waiter = await startWaiter({ jobs: [job] })
  for (let n = 0; n < 15; n++) {
    const { id } = await waiter.enqueue(job)
    const attempt = await job.next()
    const cancelled = waiter.cancel(id).then(
      () => true,
      () => false,
    )
    setTimeout(attempt.finish, n % 3)
    expect((await waiter.finished(id)).status).toBe((await cancelled) ? 'cancelled' : 'succeeded')
  }
})

test('a job that ignores its cursor fails on resuming, rather than repeat rows', async () => {
  const job = defineEnumerableJob({
    name: 'a',
    checkpointEvery: 0,
    backoff: 0,
    enumerable: () => [1, 2, 3],
    cursor: (n) => n,
    forEach: (n, { attempt }) => n === 3 && attempt === 1 && Promise.reject(new Error('Once')),
  })
  const waiter = await startWaiter({ jobs: [job] })
  expect(await waiter.finished((await waiter.enqueue(job)).id)).toMatchObject({
    status: 'failed',
    error: expect.stringContaining('`context.cursor`'),
  })
})

// The second attempt saves on its way to the item that threw, so the third resumes just before that.
test.each([1, 2, 3])('it fails so too when %i items were saved', async (saved) => {
  const job = defineEnumerableJob({
    name: 'a',
    backoff: 0,
    enumerable: () => [1, 2, 3, 4],
    cursor: (n) => n,
    forEach: (n, { attempt }) => n === saved + 1 && attempt < 3 && Promise.reject(new Error('Twice')),
  })
  const waiter = await startWaiter({ jobs: [job] })
  expect(await waiter.finished((await waiter.enqueue(job)).id)).toMatchObject({
    status: 'failed',
    error: expect.stringContaining('`context.cursor`'),
  })
})

test('a cursor that never changes resumes, for items that vanish as they are done', async () => {
  const left = [1, 2, 3, 4]
  let throws = 2
  const job = defineEnumerableJob({
    name: 'a',
    backoff: 0,
    checkpointEvery: 0,
    enumerable: () => [...left],
    cursor: () => 0,
    forEach: () => (left.length === 3 && throws-- > 0 ? Promise.reject(new Error('Twice')) : left.shift()),
  })
  const waiter = await startWaiter({ jobs: [job] })
  expect([(await waiter.finished((await waiter.enqueue(job)).id)).status, left]).toEqual(['succeeded', []])
})

test('with `checkpointEvery: 0`, no item before the one that throws is done again', async () => {
  const done = []
  const all = Array.from({ length: 200 }, (_, n) => n + 1)
  const job = defineEnumerableJob({
    name: 'a',
    backoff: 0,
    checkpointEvery: 0,
    enumerable: ({ cursor = 0 }) => all.slice(cursor),
    cursor: (n) => n,
    forEach: (n, { attempt }) =>
      n === 199 && attempt === 1 ? Promise.reject(new Error('Once')) : done.push(n),
  })
  const waiter = await startWaiter({ jobs: [job] })
  await waiter.finished((await waiter.enqueue(job)).id)
  expect(done).toEqual(all)
})
