import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import { defineEnumerableJob, rawFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { oneRun } from '../../support/executions.js'

const range = (length) => Array.from({ length }, (_, n) => n)
const idsIn = (text) => (text.match(/\d+(?=;)/g) ?? []).map(Number).sort((a, b) => a - b)
const output = rawFile({ name: 'a' })

const STORY = fc.record({
  /** Items in groups of these sizes. Those of a group have the same `at`. */
  groups: fc.array(fc.constantFrom(1, 1, 1, 1, 2, 3), { minLength: 1, maxLength: 12 }),
  cursor: fc.constantFrom('id', 'at', 'a pair', 'a part of the item', 'vanishing'),
  source: fc.constantFrom('array', 'generator', 'async', 'async with state'),
  isCounted: fc.boolean(),
  changesItems: fc.boolean(),
  batchSize: fc.constantFrom(undefined, undefined, 2, 5),
  concurrency: fc.constantFrom(1, 1, 3),
  bad: fc.uniqueArray(fc.nat(20), { maxLength: 3 }),
  dead: fc.uniqueArray(fc.nat(20), { maxLength: 2 }),
  /** What happens before an item: a pause, one while the source is slow, or an error of the source. */
  mishaps: fc.array(fc.tuple(fc.nat(20), fc.constantFrom('pause', 'pause', 'throw', 'throw', 'slow pause')), {
    maxLength: 3,
  }),
})

async function play(story) {
  const { groups, cursor: kind, source, batchSize, bad, dead } = story
  const table = groups.flatMap((size, at) => Array(size).fill(at)).map((at, id) => ({ id, at }))
  const mishaps = new Map(story.mishaps)
  const vanished = new Set()
  let isPausing = false
  const [cursorOf, follows] = {
    id: [(row) => row.id, (row, cursor = -1) => row.id > cursor],
    at: [(row) => row.at, (row, cursor = -1) => row.at > cursor],
    'a pair': [(row) => [row.at, row.id], (row, cursor = [-1, -1]) => row.id > cursor[1]],
    'a part of the item': [(row) => row.key, (row, cursor = { id: -1 }) => row.id > cursor.id],
    vanishing: [() => 0, (row) => !vanished.has(row.id)],
  }[kind]
  const rowsAfter = (cursor) =>
    table.filter((row) => follows(row, cursor)).map((row) => ({ ...row, key: { id: row.id } }))
  function mishapAt({ id }) {
    const mishap = mishaps.get(id)
    mishaps.delete(id)
    isPausing ||= mishap?.endsWith('pause')
    if (mishap === 'throw') throw new Error('The source broke')
    return mishap
  }
  function* generator({ cursor }) {
    for (const row of rowsAfter(cursor)) {
      mishapAt(row)
      yield row
    }
  }
  async function* slow(context) {
    for (const row of rowsAfter(context.cursor)) {
      if (source === 'async with state') context.state.asked = row.id
      if (mishapAt(row) === 'slow pause') await sleep(400, undefined, { signal: context.signal })
      yield row
    }
  }
  async function forBatch(rows, context) {
    const ids = rows.map(({ id }) => id)
    await null
    if (ids.some((id) => bad.includes(id))) throw new Error('Bad')
    if (ids.some((id) => dead.includes(id))) throw Object.assign(new Error('Dead'), { code: 'ENOTFOUND' })
    for (const row of rows) {
      vanished.add(row.id)
      context.output.write(`${row.id};`)
      if (source === 'array') isPausing ||= mishaps.delete(row.id)
      if (story.changesItems) Object.assign(row, { id: 1000, at: 1000 }).key.id = 1000
    }
  }
  const job = defineEnumerableJob({
    name: 'a',
    output,
    onItemError: 'skip',
    concurrency: story.concurrency,
    itemsCount: () => (story.isCounted ? table.length : null),
    enumerable:
      source === 'array' ? ({ cursor }) => rowsAfter(cursor) : source === 'generator' ? generator : slow,
    cursor: cursorOf,
    ...(batchSize ? { batchSize, forBatch } : { forEach: (row, context) => forBatch([row], context) }),
  })
  const run = oneRun()
  for (let go = 0; go < 10; go++) {
    isPausing = false
    const outcome = await run.go(job, { shouldStop: () => isPausing }).catch((error) => {
      if (error.message !== 'The source broke') throw error
    })
    if (outcome?.kind === 'finished') return { ...outcome, ids: table.map(({ id }) => id) }
    // Items that vanished after the checkpoint are in no file. Here they come back, as with a transaction for each checkpoint.
    const { done = 0, skipped = 0 } = run.checkpoints.at(-1) ?? {}
    for (const id of [...vanished].slice(done - skipped)) vanished.delete(id)
  }
  throw new Error('The run never ended.')
}

test('whatever the source, the cursor and the mishaps, the file has each item once, or the run says that it may not', async () => {
  async function holds(story) {
    const { text, progress, ids } = await play(story)
    const good = ids.filter((id) => !story.bad.includes(id) && !story.dead.includes(id))
    // Only a source that uses `state` cannot be asked again for the item before a checkpoint.
    if (progress.warnings) return expect(story.source).toBe('async with state')
    expect(idsIn(text)).toEqual(good)
    expect({ done: progress.done, skipped: progress.skipped ?? 0 }).toEqual({
      done: ids.length,
      skipped: ids.length - good.length,
    })
  }
  const stories = fc.sample(STORY, { seed: 28, numRuns: Number(process.env.STORIES ?? 600) })
  for (let at = 0; at < stories.length; at += 100)
    await Promise.all(
      stories
        .slice(at, at + 100)
        .map((story) =>
          holds(story).catch((cause) =>
            Promise.reject(new Error(`${cause.message} in ${JSON.stringify(story)}`, { cause })),
          ),
        ),
    )
})

test('a cursor is taken before the job changes its item in place', async () => {
  const rows = () => range(30).map((id) => ({ id, at: `2026-01-${String(id + 1).padStart(2, '0')}` }))
  const job = defineEnumerableJob({
    name: 'a',
    output,
    enumerable: ({ cursor = '' }) => rows().filter(({ at }) => at > cursor),
    cursor: (row) => row.at,
    forEach(row, { output }) {
      row.at = new Date(row.at).toDateString()
      return output.write(`${row.id};`)
    },
  })
  expect(idsIn((await runJob(job, {}, { interruptEvery: 7 })).file.text())).toEqual(range(30))
})

test.each([
  ['is asked again for the item before, and loses none', false, range(60), undefined],
  [
    'uses `state`, and the run warns',
    true,
    range(60).filter((id) => id !== 20),
    [expect.stringContaining('could not check')],
  ],
])(
  'two items with one cursor lie either side of a slow page during a pause: the source %s',
  async (_, usesState, ids, warnings) => {
    const rows = range(60).map((id) => ({ id, at: id === 20 ? 19 : id }))
    const run = oneRun()
    let isPausing = false
    async function* enumerable(context) {
      for (const row of rows.filter(({ at }) => at > (context.cursor ?? -1))) {
        if (usesState) context.state.last = row.id
        isPausing = row.id === 20 && run.checkpoints.length === 0
        if (isPausing) await sleep(60_000, undefined, { signal: context.signal })
        yield row
      }
    }
    const forEach = ({ id }, { output }) => output.write(`${id};`)
    const job = defineEnumerableJob({
      name: 'a',
      output,
      enumerable,
      cursor: (row) => row.at,
      forEach,
      checkpointEvery: 50,
    })
    expect((await run.go(job, { shouldStop: () => isPausing })).kind).toBe('stopped')
    const { text, progress } = await run.go(job)
    expect(idsIn(text)).toEqual(ids)
    expect(progress.warnings).toEqual(warnings)
  },
)

test('a resumed run that misses its own total says so, and one that was never resumed does not', async () => {
  const more = { itemsCount: () => 10, cursor: (n) => n, forEach() {} }
  const job = defineEnumerableJob({
    name: 'a',
    enumerable: ({ cursor = -1 }) => range(9).slice(cursor + 1),
    ...more,
  })
  const parted = defineEnumerableJob({
    name: 'a',
    partitions: () => [0],
    enumerable: ({ cursor = -1 }) => range(9).slice(cursor + 1),
    ...more,
  })
  for (const one of [job, parted]) {
    expect((await runJob(one)).warnings).toEqual([])
    expect((await runJob(one, {}, { interruptEvery: 4 })).warnings).toEqual([
      expect.stringContaining('9 items where 10'),
    ])
  }
})

test.each([
  ['ids', (n) => ({ id: n }), /^\d+,\d+,No$/],
  ['no ids', (n) => ({ n }), /^\d+,,No$/],
])('skipped items that do not vanish are tried and counted once, with %s', async (_, itemOf, line) => {
  const unsent = new Set(range(100))
  const tried = []
  const job = defineEnumerableJob({
    name: 'a',
    onItemError: 'skip',
    enumerable: () => [...unsent].map(itemOf),
    cursor: () => 0,
    forEach({ id, n = id }) {
      tried.push(n)
      if (n % 10 === 0) throw new Error('No')
      unsent.delete(n)
    },
  })
  const { progress, skipped, warnings } = await runJob(job, {}, { interruptEvery: 7 })
  expect(progress.at(-1)).toMatchObject({ done: 100, skipped: 10 })
  expect({ tried, warnings }).toEqual({ tried: range(100), warnings: [] })
  expect(skipped.text().trim().split('\r\n').slice(1)).toEqual(Array(10).fill(expect.stringMatching(line)))
})

test.each([
  [{ batchSize: 50 }, 'gave an item again'],
  [{ concurrency: 20 }, 'gave an item again'],
  [{ failsAt: 3 }, 'keeps giving'],
])(
  'a source that asks again until no unsent row is left does none twice, and is refused with a remedy: %j',
  async ({ failsAt, batchSize, concurrency }, words) => {
    const unsent = new Set(range(100))
    const sent = []
    async function forBatch(ids) {
      await sleep(1)
      if (ids.includes(failsAt)) throw new Error('No')
      for (const id of ids) unsent.delete(id)
      sent.push(...ids)
    }
    function* enumerable() {
      while (unsent.size > 0) yield* [...unsent].slice(0, 7)
    }
    const how = batchSize ? { batchSize, forBatch } : { concurrency, forEach: (id) => forBatch([id]) }
    const job = defineEnumerableJob({ name: 'a', onItemError: 'skip', enumerable, cursor: () => 0, ...how })
    await expect(runJob(job)).rejects.toThrow(new RegExp(`${words}.*use that as the \`cursor\``))
    expect(new Set(sent).size).toBe(sent.length)
  },
)
