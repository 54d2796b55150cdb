import { join } from 'node:path'
import { setImmediate as tick } from 'node:timers/promises'
import { UnrecoverableError } from 'bullmq'
import fc from 'fast-check'
import { csvFile, defineEnumerableJob, PermanentError } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { jobs } from '../fixtures/jobs.js'
import { startApp, tempDir } from '../support/app.js'
import { until } from '../support/wait.js'

const range = (length) => Array.from({ length }, (_, n) => n)
const sorted = (numbers) => numbers.toSorted((a, b) => a - b)

/** Each item writes its row and changes the state, and only then may throw. */
function define({ count, mayThrow, ...options }) {
  return defineEnumerableJob({
    name: 'a',
    backoff: 0,
    output: csvFile({ name: 'a' }),
    before: () => ({ seen: [] }),
    enumerable: ({ cursor = -1 }) => range(count).slice(cursor + 1),
    cursor: (n) => n,
    async forEach(n, context) {
      await context.output.write([n])
      context.state.seen.push(n)
      await mayThrow?.(n, context)
    },
    result: ({ state }) => state.seen,
    ...options,
  })
}

async function outcomeOf({ waiter, text }, id) {
  const { status, error, result } = await waiter.finished(id)
  const rows = result && (await text(result.file.url)).trim().split('\r\n').map(Number)
  return { status, error, rows: rows && sorted(rows), seen: result && sorted(result.data) }
}

async function run(options) {
  const host = await startApp({ jobs: [define(options)] })
  return outcomeOf(host, (await host.waiter.enqueue('a')).id)
}

const whole = (count) => ({ status: 'succeeded', error: null, rows: range(count), seen: range(count) })
const failIf = (condition, error = new Error('Passing')) => condition && Promise.reject(error)

test.each([2, 3])('scattered errors do not add up, with %d attempts', async (attempts) => {
  const once = new Set([20, 50, 80])
  expect(await run({ count: 100, attempts, mayThrow: (n) => failIf(once.delete(n)) })).toEqual(whole(100))
})

test.each([2, 3, 11])('a rate limit that refuses every call number %d is got through', async (period) => {
  let calls = 0
  expect(await run({ count: 25, mayThrow: () => failIf(++calls % period === 0) })).toEqual(whole(25))
})

test('a source that breaks after every few items loses none of them', async () => {
  const done = []
  async function* enumerable({ cursor = -1 }) {
    yield* range(20).slice(cursor + 1, cursor + 4)
    if (cursor + 4 < 20) throw new Error('The connection was lost.')
  }
  expect(await run({ attempts: 2, enumerable, mayThrow: (n) => done.push(n) })).toEqual(whole(20))
  expect(done).toEqual(range(20))
})

test.each([1, 2, 3])(
  'an item, a source or `after` that always throws is tried %d times',
  async (attempts) => {
    let tries = 0
    const always = () => failIf(++tries, new Error('Always'))
    async function* enumerable({ cursor = -1 }) {
      yield* range(30).slice(cursor + 1)
      await always()
    }
    for (const options of [{ mayThrow: (n) => n === 27 && always() }, { enumerable }, { after: always }]) {
      tries = 0
      expect(await run({ count: 30, attempts, ...options })).toMatchObject({
        status: 'failed',
        error: 'Always',
      })
      expect(tries).toBe(attempts)
    }
  },
)

test.each([PermanentError, UnrecoverableError])(
  '%o fails the run at once, and is not skipped',
  async (Kind) => {
    let tries = 0
    const mayThrow = (n) => failIf(n === 2 && ++tries, new Kind('It is gone.'))
    expect(await run({ count: 5, onItemError: 'skip', mayThrow })).toMatchObject({
      status: 'failed',
      error: 'It is gone.',
    })
    expect(tries).toBe(1)
  },
)

test('saved progress and permanent errors count in an isolated job too', async () => {
  const { waiter } = await startApp({ jobs })
  const end = async (args) =>
    waiter.finished(
      (await waiter.enqueue('isolated-stumbler', { journal: join(tempDir(), 'a'), ...args })).id,
    )
  expect(await Promise.all([end({}), end({ goneAt: 1 })])).toMatchObject([
    { status: 'succeeded', done: 6 },
    { status: 'failed', attempt: 1, error: 'It is gone.' },
  ])
})

test('under any errors, pauses and concurrency, each item counts once, or the one that always throws is tried `attempts` times', async () => {
  const COUNT = 30
  const plans = new Map()
  async function mayThrow(n, { args, id }) {
    const plan = plans.get(args.plan)
    for (let turns = (n * 7) % 4; turns > 0; turns--) await tick()
    if (plan.pauses.delete(n)) await host.waiter.pause(id)
    await failIf(n === plan.poison && ++plan.tries, new Error('Always'))
    await failIf(plan.errors.delete(n))
  }
  async function* enumerable({ cursor = -1 }) {
    yield* range(COUNT).slice(cursor + 1)
  }
  const all = [1, 2, 5].map((concurrency) =>
    define({ name: `c${concurrency}`, attempts: 3, concurrency, enumerable, mayThrow }),
  )
  const host = await startApp({ jobs: all })
  const item = fc.nat(COUNT - 1)
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...all.map(({ name }) => name)),
      fc.uniqueArray(item, { maxLength: 12 }),
      fc.uniqueArray(item, { maxLength: 3 }),
      fc.option(item, { freq: 2 }),
      async (name, errors, pauses, poison) => {
        const plan = { errors: new Set(errors), pauses: new Set(pauses), poison, tries: 0 }
        const { id } = await host.waiter.enqueue(name, { plan: plans.set(plans.size, plan).size - 1 })
        while (!(await until(host.waiter, id, (now) => now.status === 'paused' || now.finishedAt)).finishedAt)
          await host.waiter.resume(id)
        const outcome = await outcomeOf(host, id)
        if (poison === null) expect(outcome).toEqual(whole(COUNT))
        else expect([outcome.status, plan.tries]).toEqual(['failed', 3])
      },
    ),
    { seed: 11, numRuns: 60, endOnFailure: true },
  )
})
