import { Readable } from 'node:stream'
import { setImmediate as tick } from 'node:timers/promises'
import fc from 'fast-check'
import { csvFile, defineEnumerableJob, defineJob, rawFile, zipFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { gunzip, unzip } from '../../support/archives.js'

const range = (length) => Array.from({ length }, (_, n) => n)
const define = (options) => defineEnumerableJob({ name: 'a', forEach() {}, ...options })
const resumable = (count, options) =>
  define({ enumerable: ({ cursor = -1 }) => range(count).slice(cursor + 1), cursor: (n) => n, ...options })

test('the smallest example sums 0 to n-1 in its state', async () => {
  const sum = define({
    args: z.object({ n: z.coerce.number() }),
    before: () => ({ sum: 0 }),
    enumerable: ({ args }) => range(args.n),
    forEach: (n, { state }) => (state.sum += n),
    result: ({ state }) => state.sum,
  })
  const { result, progress } = await runJob(sum, { n: '101' })
  expect(result).toEqual({ url: null, data: 5050 })
  expect(progress.at(-1)).toMatchObject({ percentage: 100, done: 101, total: 101 })
})

test('the six hooks run in order, and each may be async', async () => {
  const calls = []
  const hook = (name, value) => async () => calls.push(name) && value
  const hooks = { before: {}, itemsCount: 2, enumerable: [1, 2], forEach: null, after: null, result: '/done' }
  const { result } = await runJob(
    define(Object.fromEntries(Object.entries(hooks).map(([name, value]) => [name, hook(name, value)]))),
  )
  expect(calls).toEqual(['before', 'itemsCount', 'enumerable', 'forEach', 'forEach', 'after', 'result'])
  expect(result.url).toBe('/done')
})

test.each([
  ['no items', { enumerable: () => [] }, { percentage: 0, total: 0 }],
  ['no count', { enumerable: () => Readable.from(range(5)) }, { percentage: null, total: null }],
  [
    'a count that is too low',
    { enumerable: () => new Set(range(5)), itemsCount: () => 2 },
    { percentage: 0, total: 2 },
  ],
  ['a count as a string', { enumerable: () => range(5).values(), itemsCount: () => '50' }, { total: 50 }],
  [
    'a count that is not a number',
    { enumerable: () => range(5), itemsCount: () => Number.NaN },
    { total: null },
  ],
])('%s ends cleanly, and never passes 99 before the end', async (_, options, first) => {
  const job = define({ ...options, forEach: () => new Promise((resolve) => setTimeout(resolve, 20)) })
  const { progress } = await runJob(job)
  expect(progress[0]).toMatchObject(first)
  expect(progress.pop().percentage).toBe(100)
  for (const { percentage } of progress)
    expect(percentage === null || (percentage >= 0 && percentage <= 99)).toBe(true)
})

test('items are drawn lazily, and their source is closed when one fails', async () => {
  const drawn = []
  async function* enumerable() {
    try {
      for (const n of range(10)) yield drawn.push(n)
    } finally {
      drawn.push('closed')
    }
  }
  await expect(
    runJob(define({ enumerable, forEach: (n) => n === 2 && Promise.reject(new Error('two')) })),
  ).rejects.toThrow('two')
  expect(drawn).toEqual([0, 1, 'closed'])
})

test('a loop of synchronous items lets the event loop turn', async () => {
  let turned = false
  function* enumerable() {
    setImmediate(() => (turned = true))
    for (let n = 0; !turned && n < 1e9; n++) yield n
  }
  await runJob(define({ enumerable, result: () => expect(turned).toBe(true) && null }))
})

test('progress merges what it is given, and never throws', async () => {
  const job = defineJob({
    name: 'a',
    perform({ progress }) {
      progress({ done: 1, total: 4, message: 'x'.repeat(5000) })
      for (const nonsense of [
        undefined,
        null,
        'text',
        { percentage: Number.NaN },
        { done: Symbol() },
        { total: Infinity },
      ])
        progress(nonsense)
      progress({ done: 2 })
    },
  })
  const { progress } = await runJob(job)
  expect(progress[0].percentage).toBe(25)
  expect(progress.at(-1)).toMatchObject({ done: 2, total: 4, message: `${'x'.repeat(999)}…` })
})

test('however a job is interrupted, and at any concurrency, its file and state have each item once', async () => {
  const kinds = {
    raw: [rawFile({ name: 'a' }), (output, n) => output.write(`${n}\n`), (file) => file.text()],
    csv: [
      csvFile({ name: 'a' }),
      (output, n) => output.write({ n }),
      (file) => file.text().replace('n\r\n', ''),
    ],
    gzip: [
      rawFile({ name: 'a', gzip: true }),
      (output, n) => output.write(`${n}\n`),
      (file) => gunzip(file.bytes),
    ],
    zip: [
      zipFile({ name: 'a' }),
      (output, n) => output.add('same.txt', `${n}\n`),
      (file) => unzip(file.bytes).text(),
    ],
  }
  const between = (min, max) => fc.integer({ min, max })
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...Object.keys(kinds)),
      between(1, 40),
      between(1, 9),
      between(1, 4),
      async (kind, count, interruptEvery, concurrency) => {
        const [output, write, read] = kinds[kind]
        let befores = 0
        const job = resumable(count, {
          output,
          concurrency,
          before: () => ({ seen: [], befores: ++befores }),
          async forEach(n, context) {
            for (let turns = (n * 7) % 4; turns > 0; turns--) await tick()
            await write(context.output, n)
            context.state.seen.push(n)
          },
          result: ({ state }) => state.seen.toSorted((a, b) => a - b),
        })
        const { file, result, interruptions } = await runJob(job, {}, { interruptEvery })
        expect(
          read(file)
            .trim()
            .split(/\s+/)
            .map(Number)
            .sort((a, b) => a - b),
        ).toEqual(range(count))
        expect([result.data, befores, interruptions]).toEqual([
          range(count),
          1,
          Math.floor(count / interruptEvery),
        ])
      },
    ),
    { seed: 2, numRuns: 60 },
  )
})

test('concurrency is reached and never passed', async () => {
  let now = 0
  let most = 0
  async function forEach() {
    most = Math.max(most, ++now)
    await tick()
    now--
  }
  await runJob(define({ enumerable: () => range(50), concurrency: 4, forEach }))
  expect(most).toBe(4)
})

test('skipped items are counted and listed with their reasons, across interruptions', async () => {
  const job = resumable(9, {
    onItemError: 'skip',
    forEach: (n) => n % 4 === 0 && Promise.reject(new Error(`=bad ${n}`)),
  })
  const { skipped, progress } = await runJob(job, {}, { interruptEvery: 2 })
  expect(skipped.text()).toBe("number,item,reason\r\n1,0,'=bad 0\r\n5,4,'=bad 4\r\n9,8,'=bad 8\r\n")
  expect(progress.at(-1)).toMatchObject({ done: 9, skipped: 3 })
})

test.each([
  [{ cursor: () => new Date() }, '`cursor`: JSON cannot carry a Date'],
  [{ cursor: (n) => n.id }, '`cursor`: it is undefined'],
  [{ before: () => ({ seen: new Set() }) }, '`state.seen`: JSON cannot carry a Set'],
  [{ enumerable: () => 5 }, '`enumerable` must return an array'],
])('a job that could not resume fails in its shortest run (%#)', async (options, message) => {
  await expect(runJob(resumable(1, options))).rejects.toThrow(message)
})

test('runJob exposes a job that ignores its cursor, or has none', async () => {
  const options = { interruptEvery: 2 }
  await expect(runJob(resumable(5, { enumerable: () => range(5) }), {}, options)).rejects.toThrow(
    'the same items again',
  )
  await expect(runJob(define({ enumerable: () => [] }), {}, options)).rejects.toThrow(
    'needs an enumerable job with a `cursor`',
  )
})

test.each([
  ['https://example.com/a?b=1', 'https://example.com/a?b=1'],
  ['/reports/März 1', '/reports/M%C3%A4rz%201'],
  ...[
    'javascript:alert(1)',
    '//host',
    '/\\host',
    '/\t/host',
    'data:text/html,x',
    'https:///x',
    'reports/1',
    'done',
  ].map((text) => [text, null]),
])('the return value %j is the URL %j', async (value, url) => {
  const { result } = await runJob(defineJob({ name: 'a', perform: () => value }))
  expect(result).toEqual({ url, data: url ? null : value })
})

test('a reported error is not forgotten on resuming', async () => {
  const job = resumable(9, { forEach: (n, { progress }) => n === 1 && progress({ error: 'One is wrong' }) })
  await expect(runJob(job, {}, { interruptEvery: 4 })).rejects.toThrow('One is wrong')
})
