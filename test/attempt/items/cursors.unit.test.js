import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import { defineEnumerableJob, rawFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { oneRun } from '../../support/executions.js'

/** Rows in groups of these sizes. All of a group have the same name. */
const rowsOf = (sizes) =>
  sizes.flatMap((size, name) => Array(size).fill(name)).map((name, id) => ({ id, name }))
const textOf = (rows) => rows.map(({ id }) => `${id} `).join('')
const define = (rows, more) =>
  defineEnumerableJob({
    name: 'a',
    output: rawFile({ name: 'a' }),
    enumerable: ({ cursor = -1 }) => rows.filter(({ name }) => name > cursor),
    cursor: (row) => row.name,
    forEach: ({ id }, { output }) => output.write(`${id} `),
    ...more,
  })

test('a cursor that rows share loses none of them, wherever the run is interrupted', async () => {
  const sources = {
    array: () => ({}),
    pairs: (rows) => ({
      cursor: ({ name }) => [name, 'x'],
      enumerable: ({ cursor = [-1] }) => rows.filter(({ name }) => name > cursor[0]),
    }),
    'one that counts in the state': (rows) => ({
      before: () => ({ asked: 0 }),
      async *enumerable({ cursor = -1, state }) {
        for (const row of rows.filter(({ name }) => name > cursor)) yield ++state.asked && row
      },
      result: ({ state }) => expect(state.asked).toBe(rows.length) && null,
    }),
    'one that writes the rows itself': (rows) => ({
      async *enumerable({ cursor = -1, output }) {
        for (const row of rows.filter(({ name }) => name > cursor))
          yield output.write(`${row.id} `).then(() => row)
      },
      forEach() {},
    }),
  }
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.integer({ min: 1, max: 5 }), { minLength: 1, maxLength: 6 }),
      fc.integer({ min: 1, max: 7 }),
      fc.constantFrom(...Object.keys(sources)),
      fc.constantFrom(1, 3),
      async (sizes, interruptEvery, source, concurrency) => {
        const rows = rowsOf(sizes)
        const job = define(rows, { concurrency, ...sources[source](rows) })
        expect((await runJob(job, {}, { interruptEvery })).file.text()).toBe(textOf(rows))
      },
    ),
    { seed: 19, numRuns: 150 },
  )
})

test('checkpoints wait until the cursor changes, and the log asks once for a unique one', async () => {
  const run = oneRun()
  await run.go(define(rowsOf([20, 20, 20]), { checkpointEvery: 0 }))
  expect(run.checkpoints.map(({ done }) => done)).toEqual([20, 40, 60])
  expect(run.warnings).toEqual([expect.stringContaining('Make it unique')])
})

test.each([
  ['throws', () => Promise.reject(new Error('Lost'))],
  ['stalls', () => sleep(400)],
])('nothing is saved among equal cursors when the source %s there', async (_, trouble) => {
  const rows = rowsOf([3, 3])
  async function* enumerable() {
    for (const row of rows) yield row.id === 5 ? trouble().then(() => row) : row
  }
  const run = oneRun()
  await run.go(define(rows, { enumerable, checkpointEvery: 0 }), { stopAt: 5 }).catch(() => {})
  expect(run.checkpoints.map(({ done }) => done)).toEqual([3])
  expect((await run.go(define(rows))).text).toBe(textOf(rows))
})

test('a source that repeats the item at the cursor fails, rather than write it twice', async () => {
  const rows = rowsOf([1, 1, 1, 1])
  const enumerable = ({ cursor = 0 }) => rows.filter(({ name }) => name >= cursor)
  await expect(runJob(define(rows, { enumerable }), {}, { interruptEvery: 2 })).rejects.toThrow(
    'only what follows',
  )
})

test.each([
  ['another field', (row) => row.id * 10, ({ cursor = -1 }, row) => row.id * 10 > cursor, 'start-over'],
  ['text', (row) => `#${row.id}`, ({ cursor = '' }, row) => `#${row.id}` > cursor, 'start-over'],
  ['the same in other words', ({ name }) => name, ({ cursor = -1 }, row) => row.name > cursor, 'finished'],
])('after a deploy that changes the cursor to %s, the outcome is right', async (_, cursor, follows, kind) => {
  const rows = rowsOf([1, 1, 1, 1, 1])
  const run = oneRun()
  await run.go(define(rows), { stopAt: 3 })
  const enumerable = (context) => rows.filter((row) => follows(context, row))
  expect(await run.go(define(rows, { cursor, enumerable }))).toMatchObject({
    kind,
    text: kind === 'finished' ? textOf(rows) : '',
  })
})

test('rows that were deleted during a pause do not make the run start over', async () => {
  const rows = rowsOf([1, 1, 1, 1, 1])
  const run = oneRun()
  await run.go(define(rows), { stopAt: 3 })
  expect((await run.go(define(rows.toSpliced(3, 1)))).text).toBe('0 1 2 4 ')
})
