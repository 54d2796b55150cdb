import { text } from 'node:stream/consumers'
import { defineJob } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { jobs } from '../fixtures/jobs.js'
import { namespace, puppet, startApp, startWaiter, startWorker } from '../support/app.js'
import { fileOf, versionOf } from '../support/deploys.js'
import { until } from '../support/wait.js'

const quick = () => namespace({ recoverAfter: 500, limits: { unknownJobWait: 1500 } })
const contentOf = async (waiter, id) => text((await waiter.file(id)).stream)
const only = (job) => ({ jobs: [job], worker: { queues: [job['~internal'].queue] } })

/** Brings a run of the job as it was into a state, deploys the job as it is now, and lets the run go on. */
async function deploy(before, after, state) {
  const world = { allowed: 10 }
  const shared = quick()
  const old = await startWaiter({
    ...shared,
    jobs: [versionOf(world, ...before)],
    worker: false,
    closeTimeout: 300,
  })
  const input = before.includes('input') ? { name: 'a', data: 'a' } : undefined
  const { id } = await old.enqueue('numbers', {}, { owner: 'ann', input })
  if (state !== 'queued') {
    await old.work()
    await until(old, id, ({ done }) => done >= 10)
  }
  if (state === 'paused') await old.pause(id)
  if (state === 'failed') Object.assign(world, { allowed: 11, broken: 11 })
  await until(old, id, state)
  await old.close()

  const waiter = await startWaiter({ ...shared, ...only(versionOf({ allowed: 24 }, ...after)) })
  if (state === 'paused') await waiter.resume(id)
  if (state === 'failed') await waiter.retry(id)
  return { waiter, run: await waiter.finished(id) }
}

const inEachState = (rows) =>
  rows.flatMap(([name, ...rest]) =>
    ['queued', 'running', 'paused', 'failed'].map((state) => [name, state, ...rest]),
  )

test.each(
  inEachState([
    ['moves to another queue', [], ['moved']],
    ['moves its partitions to another queue', ['partitions'], ['partitions', 'moved']],
    ['moves back to the default queue', ['moved'], []],
    ['gains partitions', [], ['partitions']],
    ['loses its partitions', ['partitions'], []],
    ['gains a column', [], ['column']],
    ['gains a column in its partitions', ['partitions'], ['partitions', 'column']],
    ['loses its cursor', [], ['noCursor']],
    ['gains a cursor', ['noCursor'], []],
    ['changes its cursor', [], ['otherCursor']],
  ]).filter(([, state, before]) => state !== 'paused' || !before.includes('noCursor')),
)('when a job %s while its run is %s, the file is whole', async (_, state, before, after) => {
  const { waiter, run } = await deploy(before, after, state)
  expect(run).toMatchObject({ status: 'succeeded', attempt: 1, notice: null })
  expect(await contentOf(waiter, run.id)).toBe(fileOf(after))
})

test.each(
  inEachState([
    ['gains an input', [], ['input'], 'input-gone'],
    ['loses its input', ['input'], [], 'unknown-job'],
    ['is renamed', ['partitions'], ['partitions', 'renamed'], 'unknown-job'],
  ]),
)(
  'when a job %s while its run is %s, the run fails and says why',
  async (_, state, before, after, notice) => {
    expect((await deploy(before, after, state)).run).toMatchObject({ status: 'failed', notice })
  },
)

test('a run whose partitions no worker knows says so, and goes on when one does', async () => {
  const world = { allowed: 10 }
  const shared = namespace()
  const old = await startWaiter({ ...shared, jobs: [versionOf(world, 'partitions')] })
  const { id } = await old.enqueue('numbers')
  await until(old, id, ({ done }) => done >= 10)
  await old.close()
  const lacking = await startWaiter({ ...shared, jobs: [puppet()] })
  expect((await until(lacking, id, ({ notice }) => notice === 'unknown-job')).status).toBe('running')
  await lacking.close()
  const waiter = await startWaiter({ ...shared, jobs: [versionOf(world, 'partitions')] })
  await until(waiter, id, ({ notice }) => notice === null)
  world.allowed = 24
  expect((await waiter.finished(id)).status).toBe('succeeded')
})

test('a partitioned run starts over for each deploy that changes its output, with no attempt used', async () => {
  const shared = quick()
  let id
  for (const [at, traits] of [[], ['column'], [], ['column']].entries()) {
    const isLast = at === 3
    const world = { allowed: isLast ? 24 : 23 }
    const waiter = await startWaiter({ ...shared, jobs: [versionOf(world, 'partitions', ...traits)] })
    id ??= (await waiter.enqueue('numbers')).id
    if (isLast) {
      expect(await waiter.finished(id)).toMatchObject({ status: 'succeeded', attempt: 1 })
      expect(await contentOf(waiter, id)).toBe(fileOf(traits))
    } else {
      await until(waiter, id, ({ done }) => done === 23)
    }
    await waiter.close()
  }
})

test('a pause holds when the worker dies and the next one lacks the job', async () => {
  const shared = namespace({ recoverAfter: 500 })
  const web = await startWaiter({ ...shared, jobs, worker: false })
  const worker = await startWorker(shared)
  const { id } = await web.enqueue('raw', { count: 3, holdAt: 2, gate: `${shared.dataDir}/gate` })
  await until(web, id, ({ done }) => done >= 1)
  await worker.kill()
  expect((await web.pause(id)).status).toBe('running')
  await startWaiter({ ...shared, jobs: [puppet()] })
  await until(web, id, 'paused')
})

test("a worker that lacks a job sends its run on to that job's new queue", async () => {
  const shared = namespace()
  const old = await startWaiter({ ...shared, jobs: [versionOf({})], worker: false })
  await old.queues[0].pause()
  await startWaiter({ ...shared, jobs: [puppet()] })
  const { id } = await old.enqueue('numbers')
  await startWaiter({ ...shared, ...only(versionOf({ allowed: 24 }, 'moved')) })
  await old.queues[0].resume()
  expect((await old.finished(id)).status).toBe('succeeded')
})

test('/health names a queue that has runs and no worker, even if no job is in it any more', async () => {
  const shared = namespace()
  const old = await startWaiter({ ...shared, jobs: [versionOf({}, 'moved')], worker: false })
  const { id } = await old.enqueue('numbers')
  const { get } = await startApp({ ...shared, jobs: [defineJob({ name: 'a', perform() {} })] })
  const health = async () => (await get('/waiter/health')).json()
  await expect.poll(health).toEqual({
    status: 'degraded',
    problem: 'no-worker',
    workers: { default: true, exports: false },
    queues: expect.any(Object),
  })
  await old.cancel(id)
  expect(await health()).toEqual({ status: 'ok', workers: { default: true }, queues: expect.any(Object) })
})
