import { csvFile, defineJob, rawFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { oneRun } from '../../support/executions.js'

const jobOf = (perform, more) =>
  defineJob({ name: 'a', steps: ['A', 'B', 'C'], output: rawFile({ name: 'a' }), perform, ...more })

test.each([undefined, 1, 2])(
  'each step runs once, and all that is written is in the file once (interrupted every %s)',
  async (interruptEvery) => {
    const ran = []
    async function perform({ step, output }) {
      const results = []
      for (const name of ['A', 'B', 'C']) {
        await output.write(`<${name}`)
        const result = await step(name, async () => {
          ran.push(name)
          await output.write('!')
          return name === 'B' ? undefined : [name]
        })
        // What the job does to a result must not reach the saved one.
        result?.push('x')
        results.push(result ?? 'none')
      }
      await output.write('>')
      return results
    }
    const { result, file, interruptions, progress } = await runJob(jobOf(perform), {}, { interruptEvery })
    expect([ran, file.text(), result.data]).toEqual([
      ['A', 'B', 'C'],
      '<A!<B!<C!>',
      [['A', 'x'], 'none', ['C', 'x']],
    ])
    expect(interruptions).toBe(interruptEvery ? 3 - interruptEvery : 0)
    expect(progress.at(-1).steps.map(({ status }) => status)).toEqual(['done', 'done', 'done'])
  },
)

test('a step that throws is run again without what it had written, and those before it are not', async () => {
  let tries = 0
  async function perform({ step, output }) {
    await step('A', () => output.write({ n: `a${tries}` }))
    await step('C', async () => {
      await output.write({ n: `c${tries}` })
      if (++tries === 1) throw new Error('once')
    })
  }
  const run = oneRun()
  const job = jobOf(perform, { output: csvFile({ name: 'a', columns: ['n'], bom: false }) })
  await expect(run.go(job)).rejects.toThrow('once')
  expect((await run.go(job)).text).toBe('n\r\na0\r\nc1\r\n')
  expect(run.checkpoints.at(-1).memo.map(({ status }) => status)).toEqual(['done', 'skipped', 'done'])
})

test('a job that catches the error by which it is stopped still does not end early', async () => {
  async function perform({ step, output }) {
    for (const name of ['A', 'B', 'C']) await step(name, () => output.write(name)).catch(() => {})
  }
  expect((await runJob(jobOf(perform), {}, { interruptEvery: 1 })).file.text()).toBe('ABC')
})

test("a step's progress is its weighted part of the bar, and its message ends with it", async () => {
  const seen = []
  const job = defineJob({
    name: 'a',
    steps: ['A', { name: 'B', weight: 8 }, 'C'],
    async perform({ step, progress }) {
      await step('A', () => {})
      await step('B', () => {
        progress(seen.length === 0 ? { done: 1, total: 4, message: 'Half' } : { percentage: 50 })
        throw new Error('Stop here')
      }).catch(() => {})
    },
  })
  for (const _ of [1, 2]) seen.push((await oneRun().go(job)).progress)
  expect(seen).toMatchObject([{ percentage: 30, done: 1, total: 4, message: 'Half' }, { percentage: 50 }])
  const tidy = jobOf(({ step, progress }) => step('A', () => progress({ message: 'Step 1 of 3', done: 3 })))
  expect((await runJob(tidy)).progress.at(-1)).toMatchObject({ message: null, done: null })
})

test.each([
  [['A', 'B', 'C'], 'A'],
  [['A', { name: 'B', weight: 2 }, 'C'], 'A'],
  [['A', 'C'], 'A again'],
  [['A', 'B', 'C', 'D'], 'A again'],
])('after a deploy with the steps %j, the file begins with %s', async (steps, start) => {
  const performOf =
    (text) =>
    async ({ step, output }) => {
      await step('A', () => output.write(text))
      await step('C', () => output.write('.'))
    }
  const run = oneRun()
  await run.go(jobOf(performOf('A')), { stopAt: 1 })
  expect((await run.go(jobOf(performOf('A again'), { steps }))).text).toBe(`${start}.`)
})

test.each([
  [({ step }) => step('B', () => new Date()), 'The step "B" returned what JSON cannot carry'],
  [({ step }) => step('B', () => 'x'.repeat(2 ** 20)), 'The step "B" takes the steps\' results over'],
  [({ step }) => step('D', () => 1), '"D" is not among'],
  [
    ({ step }) => step('B', () => 1).then(() => step('A', () => 1)),
    '"A" was called twice, or out of the order',
  ],
  [({ step }) => Promise.all([step('A', () => 1), step('B', () => 1)]), '"B" was begun within another'],
  [({ output }) => output.stream(), 'within a step'],
])('a mistake fails at once, and is named (%#)', async (perform, message) => {
  await expect(runJob(jobOf(perform))).rejects.toMatchObject({
    kind: 'mistake',
    message: expect.stringContaining(message),
  })
})

test('a write is never dropped in silence when the job takes another way after resuming', async () => {
  let isFirst = true
  async function perform({ step, output }) {
    if (isFirst) await step('A', () => {})
    isFirst = false
    await output.write('between')
    await step('B', () => {})
  }
  await expect(runJob(jobOf(perform), {}, { interruptEvery: 1 })).rejects.toThrow('Write within steps')
})

test.each([[[]], [['A', 'A']], [[{ name: 'A', weight: 0 }]], [['']]])('the steps %j are refused', (steps) => {
  expect(() => jobOf(() => {}, { steps })).toThrow('steps')
})

test('a step whose error the job caught is not run again, and throws alike after resuming', async () => {
  let tries = 0
  const job = defineJob({
    name: 'a',
    steps: ['Fetch', 'Fall back', 'Finish'],
    async perform({ step }) {
      const fetched = await step('Fetch', () => Promise.reject(new RangeError(`Try ${++tries}`))).catch(
        String,
      )
      await step('Fall back', () => {})
      return step('Finish', () => fetched)
    },
  })
  expect((await runJob(job, {}, { interruptEvery: 1 })).result.data).toBe('RangeError: Try 1')
})
