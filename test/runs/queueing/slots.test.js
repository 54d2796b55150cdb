import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { defineEnumerableJob, defineJob, PermanentError } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { jobs } from '../../fixtures/jobs.js'
import { namespace, puppet, redisClient, startWaiter, startWorker, tempDir } from '../../support/app.js'
import { until } from '../../support/wait.js'

const capped = (perOwner, more) => namespace({ queues: { default: { concurrency: 4, perOwner } }, ...more })
const held = ({ notice }) => notice === 'owner-busy'

async function enqueueMany(waiter, job, owner, count) {
  const runs = []
  for (let n = 0; n < count; n++) runs.push(await waiter.enqueue(job, { n }, { owner }))
  return runs
}

test.each([1, 2])(
  'a cap of %d is reached and never passed over three workers, and leaves no key behind',
  async (cap) => {
    const running = { ann: 0, bob: 0 }
    const most = { ann: 0, bob: 0 }
    const order = { ann: [], bob: [] }
    const job = defineJob({
      name: 'a',
      async perform({ owner, args }) {
        most[owner] = Math.max(most[owner], ++running[owner])
        order[owner].push(args.n)
        while (most[owner] < cap) await sleep(5)
        await sleep(args.n % 3)
        running[owner]--
      },
    })
    const shared = { jobs: [job], ...capped(cap) }
    const waiters = await Promise.all([1, 2, 3].map(() => startWaiter({ ...shared, worker: false })))
    const runs = (
      await Promise.all(['ann', 'bob'].map((owner) => enqueueMany(waiters[0], job, owner, 25)))
    ).flat()
    await Promise.all(waiters.map((waiter) => waiter.work()))
    await Promise.all(runs.map(({ id }) => waiters[0].finished(id)))
    expect(most).toEqual({ ann: cap, bob: cap })
    // Runs that may start together may swap.
    for (const started of Object.values(order)) expect(started.filter((n, at) => n >= at + cap)).toEqual([])
    const redis = redisClient()
    await expect.poll(() => redis.keys(`${shared.keyPrefix}:*:slots:*`)).toEqual([])
  },
)

test('runs past the cap say so, stand behind those that can start, and are not delivered again while they wait', async () => {
  const job = puppet()
  const waiter = await startWaiter({ jobs: [job], ...capped(1, { recoverAfter: 500 }) })
  const [, second, third] = await enqueueMany(waiter, job, 'ann', 3)
  const first = await job.next()
  expect(await until(waiter, third.id, held)).toMatchObject({ status: 'queued', position: 2 })
  await enqueueMany(waiter, job, undefined, 3)
  for (const _ of [1, 2, 3]) expect((await job.next()).owner).toBeNull()
  expect((await waiter.enqueue(job, {}, { owner: 'bob' })).position).toBe(1)
  const delayed = await waiter.queues[0].getDelayed()
  expect(delayed.map(({ attemptsStarted }) => attemptsStarted)).toEqual([1, 1])
  first.finish()
  ;(await job.next()).finish()
  expect((await job.next()).id).toBe(second.id)
  job.attempts[1].finish()
  const urgent = await waiter.enqueue(job, {}, { owner: 'ann', priority: 1 })
  expect((await until(waiter, urgent.id, held)).position).toBe(1)
})

test('the slot is freed by a cancel, a failure and a backoff, and a cancelled run that waits is passed over', async () => {
  const job = puppet({ backoff: '1h', attempts: 2 })
  const waiter = await startWaiter({ jobs: [job], ...capped(1) })
  const runs = await enqueueMany(waiter, job, 'ann', 5)
  await until(waiter, runs[4].id, held)
  await waiter.cancel(runs[1].id)
  await waiter.cancel((await job.next()).id)
  ;(await job.next()).fail(new Error('Again later'))
  ;(await job.next()).fail(new PermanentError('No'))
  await job.next()
  expect(job.attempts.map(({ args }) => args.n)).toEqual([0, 2, 3, 4])
})

test('a run whose backoff is over waits for a slot, ahead of its later siblings', async () => {
  const job = puppet({ backoff: 300 })
  const waiter = await startWaiter({ jobs: [job], ...capped(1) })
  const runs = await enqueueMany(waiter, job, 'ann', 3)
  await until(waiter, runs[2].id, held)
  ;(await job.next()).fail(new Error('Again'))
  const second = await job.next()
  await until(waiter, runs[0].id, held)
  second.finish()
  ;(await job.next()).finish()
  await job.next()
  expect(job.attempts.map(({ args }) => args.n)).toEqual([0, 1, 0, 2])
})

test.each(['taken over', 'cancelled', 'wiped from Redis'])(
  'no slot is lost when a worker is killed and its run is %s',
  async (fate) => {
    const options = capped(1, { recoverAfter: '1s' })
    const waiter = await startWaiter({ jobs, ...options, worker: false })
    const worker = await startWorker(options)
    const gate = join(tempDir(), 'gate')
    const first = await waiter.enqueue('raw', { count: 3, holdAt: 2, gate }, { owner: 'ann' })
    const second = await waiter.enqueue('raw', { count: 1 }, { owner: 'ann' })
    await until(waiter, first.id, 'running')
    await until(waiter, second.id, held)
    await worker.kill()
    if (fate === 'cancelled') await waiter.cancel(first.id)
    if (fate === 'wiped from Redis') await redisClient().del(`${options.keyPrefix}:run:{${first.id}}`)
    writeFileSync(gate, '')
    await waiter.work()
    const { status, startedAt } = await waiter.finished(second.id)
    expect(status).toBe('succeeded')
    if (fate === 'taken over') expect((await waiter.get(first.id)).finishedAt <= startedAt).toBe(true)
  },
)

test('a delayed run that comes due stands behind its siblings that were waiting already', async () => {
  const job = puppet()
  const waiter = await startWaiter({ jobs: [job], ...capped(1) })
  const delayed = await waiter.enqueue(job, { n: 'delayed' }, { owner: 'ann', delay: '1s' })
  await enqueueMany(waiter, job, 'ann', 3)
  // The run takes its new place in line a moment after it is stored as held.
  await until(waiter, delayed.id, (run) => held(run) && run.position === 3)
  for (const _ of [1, 2, 3, 4]) (await job.next()).finish()
  expect(job.attempts.findIndex(({ id }) => id === delayed.id)).toBe(3)
})

test('a run whose partitions back off lets its owner have the slot, and waits for it afterwards', async () => {
  const tries = []
  const parted = defineEnumerableJob({
    name: 'parted',
    backoff: '1s',
    partitions: () => [1, 2],
    enumerable: ({ partition }) => [partition],
    forEach(n, { attempt }) {
      tries.push(n)
      if (n === 2 && attempt === 1) throw new Error('Again')
    },
  })
  const job = puppet()
  const waiter = await startWaiter({ jobs: [parted, job], ...capped(1) })
  const { id } = await waiter.enqueue(parted, {}, { owner: 'ann' })
  await waiter.enqueue(job, {}, { owner: 'ann' })
  const sibling = await job.next()
  await expect
    .poll(async () => (await waiter.queues[0].getJob(`${id}.1-0`)).attemptsStarted)
    .toBeGreaterThan(1)
  expect(tries.sort()).toEqual([1, 2])
  sibling.finish()
  expect((await waiter.finished(id)).status).toBe('succeeded')
})
