// Applies random requests, worker deaths and deploys to one run. No request that was accepted may be lost, and the run must end.
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import { defineJob, RunStateError } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { namespace, owned, redisClient, startWaiter } from '../support/app.js'
import { fileOf, versionOf } from '../support/deploys.js'
import { startProxy } from '../support/proxy.js'
import { until } from '../support/wait.js'

async function startMortalWorker(options) {
  const proxy = owned(await startProxy(redisClient().options.port))
  const waiter = await startWaiter({ ...options, redis: `redis://127.0.0.1:${proxy.port}` })
  // Cut off from Redis, a worker can hand nothing back.
  return {
    deploy: () => waiter.close(),
    kill: () => Promise.resolve(proxy.close()).then(() => void waiter.close()),
  }
}

const traits = fc.subarray(['moved', 'partitions', 'column'])
const step = fc.oneof(
  {
    weight: 6,
    arbitrary: fc.constantFrom(['pause'], ['resume'], ['retry'], ['allow'], ['allow'], ['break']),
  },
  { weight: 3, arbitrary: fc.tuple(fc.constantFrom('kill', 'deploy'), traits) },
  { weight: 1, arbitrary: fc.constant(['settle']) },
)
const story = fc.tuple(
  traits,
  fc.array(step, { minLength: 10, maxLength: 16 }),
  fc.integer({ min: 0, max: 60 }),
)
const stories = fc.sample(story, {
  seed: Number(process.env.SEED ?? 1),
  numRuns: Number(process.env.STORIES ?? 12),
})

test.each(stories)('with %j, the steps %j lose no request', async (first, steps, cancelAt) => {
  const world = { allowed: 2 }
  const shared = namespace({ recoverAfter: 500, limits: { recoveries: 100 } })
  const web = await startWaiter({ ...shared, jobs: [versionOf(world, ...first)], worker: false })
  function startWorker(version) {
    const job = versionOf(world, ...version)
    return startMortalWorker({ ...shared, jobs: [job], worker: { queues: [job['~internal'].queue] } })
  }
  let worker = await startWorker(first)
  const versions = [first]
  const { id } = await web.enqueue('numbers', {}, { owner: 'ann' })

  /** The last request that was accepted. */
  let wish = 'resume'
  const ask = (action) =>
    web[action](id).then(
      () => {
        wish = action
      },
      (error) => expect(error).toBeInstanceOf(RunStateError),
    )
  /** The last item is held back, so a run that nobody has stopped can only be running, or have failed. */
  const settle = () => {
    const statuses = { pause: ['paused', 'failed'], cancel: ['cancelled'] }[wish] ?? ['running', 'failed']
    return until(web, id, ({ status }) => statuses.includes(status))
  }
  for (const [at, [action, version]] of steps.entries()) {
    if (at === cancelAt) await ask('cancel')
    if (action === 'allow') world.allowed = Math.min(23, world.allowed + 5)
    else if (action === 'break') world.broken = world.allowed = Math.min(23, world.allowed + 1)
    else if (action === 'settle') await settle()
    else if (!version) await ask(action)
    else {
      await worker[action]()
      worker = await startWorker(version)
      versions.push(version)
    }
  }

  const { status, error } = await settle()
  expect(error ?? 'Broken').toBe('Broken')
  Object.assign(world, { allowed: 24, broken: undefined })
  if (status === 'paused') await web.resume(id)
  let run = await web.finished(id)
  if (run.error === 'Broken') run = await web.finished((await web.retry(id)).id)
  expect(run.status).toBe(wish === 'cancel' ? 'cancelled' : 'succeeded')
  if (run.result) expect(await text((await web.file(id)).stream)).toBe(fileOf(versions.at(-1)))
})

const snoozeSteps = fc.array(fc.constantFrom('wake', 'wake', 'pause', 'resume', 'kill', 'deploy', 'settle'), {
  minLength: 8,
  maxLength: 14,
})
const snoozeStories = fc.sample(fc.tuple(snoozeSteps, fc.boolean()), {
  seed: Number(process.env.SEED ?? 1),
  numRuns: Number(process.env.STORIES ?? 6),
})

test.each(snoozeStories)(
  'with a snoozing run, the steps %j lose no wake and no cancel',
  async (steps, cancels) => {
    const aborted = new Set()
    const job = defineJob({
      name: 'sleeper',
      steps: ['Submit', 'Wait'],
      async perform({ step, snooze, progress, wakeData = 0 }) {
        await step('Submit', () => 'task')
        return step('Wait', async () => {
          progress({ done: wakeData })
          await sleep(10)
          return wakeData === LAST_WAKE ? 'done' : snooze('1h')
        })
      },
      onCancel: ({ results }) => aborted.add(results.Submit),
    })
    const LAST_WAKE = 100
    const shared = namespace({ jobs: [job], recoverAfter: 500, limits: { recoveries: 100 } })
    const web = await startWaiter({ ...shared, worker: false })
    let worker = await startMortalWorker(shared)
    const { id } = await web.enqueue(job, {}, { owner: 'ann' })
    await until(web, id, ({ snoozedUntil }) => snoozedUntil)

    let wakes = 0
    const ask = (action) => web[action](id).catch((error) => expect(error).toBeInstanceOf(RunStateError))
    /** The job has seen the latest wake, unless it is paused. */
    const settle = () => until(web, id, ({ status, done }) => status === 'paused' || done === wakes)
    for (const action of steps) {
      if (action === 'wake') await web.wake(id, ++wakes)
      else if (action === 'settle') await settle()
      else if (action === 'pause' || action === 'resume') await ask(action)
      else {
        await worker[action]()
        worker = await startMortalWorker(shared)
      }
    }
    expect([...aborted]).toEqual([])
    await (cancels ? web.cancel(id) : web.wake(id, LAST_WAKE))
    if (
      (await until(web, id, ({ status }) => status !== 'running' && status !== 'queued')).status === 'paused'
    )
      await web.resume(id)
    expect((await web.finished(id)).status).toBe(cancels ? 'cancelled' : 'succeeded')
    await expect.poll(() => [...aborted]).toEqual(cancels ? ['task'] : [])
  },
)
