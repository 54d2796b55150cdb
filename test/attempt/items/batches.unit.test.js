import fc from 'fast-check'
import { csvFile, defineEnumerableJob, PermanentError, xlsxFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { oneRun } from '../../support/executions.js'
import { sheetsOf } from '../../support/outputs.js'

const upTo = (count) => Array.from({ length: count }, (_, n) => n + 1)
const jobOf = (count, more) =>
  defineEnumerableJob({
    name: 'a',
    itemsCount: () => count,
    enumerable: ({ cursor = 0 }) => upTo(count).slice(cursor),
    cursor: (n) => n,
    ...more,
  })

test('batches are full but for the last, and checkpoints fall between them', async () => {
  const sizes = []
  const run = oneRun()
  const job = jobOf(1200, { checkpointEvery: 0, forBatch: (items) => sizes.push(items.length) })
  expect((await run.go(job, { stopAt: 7 })).kind).toBe('stopped')
  await run.go(job)
  expect(sizes).toEqual([500, 500, 200])
  expect(run.checkpoints.map(({ done, cursor }) => [done, cursor])).toEqual([
    [500, 500],
    [1000, 1000],
  ])
})

test('however a run is cut up, each item is done once or skipped under its own number', async () => {
  const story = fc.record({
    count: fc.nat(60),
    batchSize: fc.integer({ min: 1, max: 20 }),
    concurrency: fc.integer({ min: 1, max: 3 }),
    interruptEvery: fc.option(fc.integer({ min: 1, max: 25 }), { nil: undefined }),
    bad: fc.uniqueArray(fc.integer({ min: 1, max: 60 }), { maxLength: 6 }),
  })
  const holds = async ({ count, bad, interruptEvery, ...more }) => {
    async function forBatch(items, { output, state }) {
      await null
      if (items.some((n) => bad.includes(n))) throw new Error('bad')
      state.count = (state.count ?? 0) + items.length
      for (const n of items) output.write({ n })
    }
    const output = csvFile({ name: 'a', columns: ['n'] })
    const result = ({ state }) => state.count ?? 0
    const job = jobOf(count, { ...more, output, forBatch, result, onItemError: 'skip' })
    const ran = await runJob(job, {}, { interruptEvery })
    const firsts = (file) => (file?.text().match(/^\d+/gm) ?? []).map(Number).sort((a, b) => a - b)
    const good = upTo(count).filter((n) => !bad.includes(n))
    expect([firsts(ran.file), ran.result.data]).toEqual([good, good.length])
    expect(firsts(ran.skipped)).toEqual(upTo(count).filter((n) => bad.includes(n)))
    expect(ran.progress.at(-1)).toMatchObject({ done: count, skipped: count - good.length || null })
  }
  await fc.assert(fc.asyncProperty(story, holds), { seed: 1, numRuns: 150 })
})

test.each([
  [{}, new Error('down')],
  [{ onItemError: 'skip' }, new PermanentError('down')],
])('a batch that fails the run is not halved (%j)', async (more, error) => {
  const sizes = []
  function forBatch(items) {
    sizes.push(items.length)
    throw error
  }
  await expect(runJob(jobOf(10, { ...more, forBatch }))).rejects.toThrow('down')
  expect(sizes).toEqual([10])
})

test('a batch that throws after writing is not written twice', async () => {
  function forBatch(items, { output }) {
    output.write({ n: items[0] })
    throw new Error('late')
  }
  const job = jobOf(4, { onItemError: 'skip', output: csvFile({ name: 'a' }), forBatch })
  await expect(runJob(job)).rejects.toThrow('Write last')
})

test('asking for a sheet is not a write, and writing to one is', async () => {
  const output = xlsxFile({ name: 'a', sheets: { Due: { columns: ['n'] } } })
  const jobThatThrows = (when) =>
    jobOf(4, {
      onItemError: 'skip',
      output,
      async forBatch(items, { output }) {
        const due = output.sheet('Due')
        if (when === 'before' && items.includes(3)) throw new Error('bad')
        for (const n of items) await due.write({ n })
        if (when === 'after') throw new Error('late')
      },
    })
  const { file } = await runJob(jobThatThrows('before'))
  expect((await sheetsOf(file.bytes)).Due).toEqual([['n'], [1], [2], [4]])
  await expect(runJob(jobThatThrows('after'))).rejects.toThrow('Write last')
})

test('a source that is slow, or throws, does not keep the items before it from being saved', async () => {
  for (const stall of [() => new Promise(() => {}), () => Promise.reject(new Error('gone'))]) {
    const batches = []
    const run = oneRun()
    async function* enumerable() {
      yield* upTo(3)
      await stall()
    }
    await run
      .go(jobOf(9, { enumerable, forBatch: (items) => batches.push(items) }), { stopAt: 3 })
      .catch(() => {})
    expect([batches, run.checkpoints.at(-1).done]).toEqual([[[1, 2, 3]], 3])
  }
})

test('batches work in partitions', async () => {
  const batches = []
  const more = { partitions: () => [3, 2], enumerable: ({ partition }) => upTo(partition), batchSize: 2 }
  const { progress } = await runJob(jobOf(5, { ...more, forBatch: (items) => batches.push(items) }))
  expect([batches, progress.at(-1).done]).toEqual([[[1, 2], [3], [1, 2]], 5])
})

test.each([
  [{}, 'unless the job has `forBatch`'],
  [{ forEach() {}, forBatch() {} }, 'left out if the job has `forBatch`'],
  [{ forEach() {}, batchSize: 5 }, 'batchSize'],
])('a job with %o is refused', (more, message) => {
  expect(() => jobOf(1, more)).toThrow(message)
})
