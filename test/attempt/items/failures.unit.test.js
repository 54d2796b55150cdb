import { csvFile, defineEnumerableJob, PermanentError, rawFile, xlsxFile } from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import { runJob } from 'fastify-waiter/testing'
import { describe, expect, test } from 'vitest'
import { isConnectionError } from '../../../src/attempt/items/outages.ts'
import { oneRun } from '../../support/executions.js'
import { sheetsOf } from '../../support/outputs.js'

const upTo = (count) => Array.from({ length: count }, (_, n) => n + 1)
const refused = () => Object.assign(new Error('connect ECONNREFUSED'), { code: 'ECONNREFUSED' })
const numbersIn = (text) => (text.match(/^\d+/gm) ?? []).map(Number)

/** A job that writes each of `count` numbers once `attempt` has let it through. */
function jobOf(count, attempt, { batchSize, ...more } = {}) {
  async function forBatch(items, { output }) {
    await null
    for (const n of items) attempt(n)
    for (const n of items) output.write(`${n}\n`)
  }
  return defineEnumerableJob({
    name: 'a',
    output: rawFile({ name: 'a' }),
    onItemError: 'skip',
    enumerable: ({ cursor = 0 }) => upTo(count).slice(cursor),
    cursor: (n) => n,
    ...(batchSize ? { batchSize, forBatch } : { forEach: (n, context) => forBatch([n], context) }),
    ...more,
  })
}

/** A service that goes away at one item, and is back once the run has waited for it and tried twice more. */
function awayAt(item, run, alsoThrow = () => {}) {
  let tries = 0
  let isAway = false
  return (n) => {
    alsoThrow(n)
    isAway ||= n === item && tries === 0
    if (run.waits.length > 0 && ++tries > 2) isAway = false
    if (isAway) throw refused()
  }
}

// These run at once, because they spend their time in the job's backoff.
describe.concurrent.each([{}, { concurrency: 4 }, { batchSize: 16 }, { batchSize: 16, concurrency: 3 }])(
  'with %j',
  (how) => {
    const inOrder = (numbers) => (how.concurrency ? numbers.toSorted((a, b) => a - b) : numbers)

    test('an outage is waited out, and nothing is skipped', async () => {
      const run = oneRun()
      const { text, progress } = await run.go(jobOf(200, awayAt(40, run), how))
      expect(inOrder(numbersIn(text))).toEqual(upTo(200))
      expect(progress).toMatchObject({ done: 200, skipped: null })
      expect(run.waits).toEqual([true, false])
    })

    test('bad rows and dead hosts in the midst of an outage are skipped, and only they', async () => {
      const run = oneRun()
      const bad = upTo(200).filter((n) => n % 7 === 0 || n === 40)
      const attempt = awayAt(41, run, (n) => {
        if (bad.includes(n)) throw n === 40 ? refused() : new Error('Bad')
      })
      const { text, skipped } = await run.go(jobOf(200, attempt, how))
      expect(inOrder(numbersIn(skipped))).toEqual(bad)
      expect(numbersIn(text).sort((a, b) => a - b)).toEqual(upTo(200).filter((n) => !bad.includes(n)))
    })

    test('a few dead hosts, also at the very end, and a thousand bad rows in a row are skipped without a wait', async () => {
      const run = oneRun()
      const isDead = (n) => n % 50 < 3 || n > 1195
      const isBad = (n) => n > 105 && n <= 1105
      function attempt(n) {
        if (isBad(n) || isDead(n)) throw isBad(n) ? new Error('Bad') : refused()
      }
      const { skipped, progress } = await run.go(jobOf(1200, attempt, how))
      expect(inOrder(numbersIn(skipped))).toEqual(upTo(1200).filter((n) => isBad(n) || isDead(n)))
      expect(progress.done).toBe(1200)
      expect(run.waits).toEqual([])
    })

    test('an outage that lasts too long fails the run, and a later attempt has every item once', async () => {
      const run = oneRun()
      const away = jobOf(200, (n) => n >= 40 && refuse(), how)
      await expect(run.go(away, { outageWait: 150 })).rejects.toMatchObject({ kind: 'outage' })
      const { text, progress } = await run.go(jobOf(200, () => {}, how))
      expect(inOrder(numbersIn(text))).toEqual(upTo(200))
      expect(progress.skipped).toBe(null)
    })

    test('a pause does not wait for the outage, and keeps what was done', async () => {
      const run = oneRun()
      const away = jobOf(200, (n) => n >= 40 && refuse(), how)
      expect((await run.go(away, { shouldStop: () => run.waits.length > 0 })).kind).toBe('stopped')
      if (!how.concurrency)
        expect(run.checkpoints.at(-1)).toMatchObject({ done: 39, cursor: 39, skipped: null })
      expect(inOrder(numbersIn((await run.go(jobOf(200, () => {}, how))).text))).toEqual(upTo(200))
    })

    test('a function has the last word, on each item by itself', async () => {
      const tries = new Map()
      function attempt(n) {
        if (n === 5) throw new PermanentError('Skip me')
        if (n >= 20 && n < 40) throw refused()
        if (n === 50 && !tries.has('waited')) throw new Error('Too many requests')
      }
      function onItemError(error, n) {
        if (n === 50) tries.set('waited', error.message)
        return n === 50 ? 'wait' : 'skip'
      }
      const { skipped, file } = await runJob(jobOf(60, attempt, { ...how, onItemError }))
      expect(inOrder(numbersIn(skipped.text()))).toEqual([5, ...upTo(39).slice(19)])
      expect(numbersIn(file.text())).toContain(50)
      await expect(runJob(jobOf(60, attempt, { ...how, onItemError: async () => 'fail' }))).rejects.toThrow(
        /Skip me|REFUSED/,
      )
      await expect(runJob(jobOf(60, attempt, { ...how, onItemError() {} }))).rejects.toThrow('must return')
    })
  },
)

function refuse() {
  throw refused()
}

test.each([1, 3])(
  'an item that has written is not tried again in place, at concurrency %i',
  async (concurrency) => {
    const run = oneRun()
    async function forEach(n, { output }) {
      await output.write(`${n}\n`)
      if (n >= 20 && run.waits.length === 0) throw refused()
    }
    const job = jobOf(60, undefined, { forEach, concurrency })
    await expect(run.go(job)).rejects.toMatchObject({ kind: 'unreachable' })
    expect(numbersIn((await run.go(job)).text)).toEqual(upTo(60))
  },
)

test.each([
  ['a sheet kept from `before`', 'before', 1],
  ['a sheet kept from `before`, among concurrent batches', 'before', 3],
  ['a sheet kept from the first batch', 'batch', 1],
])('a batch that throws after writing through %s is refused', async (_, from, concurrency) => {
  let sheet
  const job = defineEnumerableJob({
    name: 'a',
    output: xlsxFile({ name: 'a', sheets: { A: { columns: ['n'] } } }),
    onItemError: 'skip',
    concurrency,
    batchSize: 100,
    before({ output }) {
      if (from === 'before') sheet = output.sheet('A')
    },
    enumerable: ({ args }) => upTo(args.count),
    async forBatch(items, { output }) {
      sheet ??= output.sheet('A')
      for (const n of items) await sheet.write(n === 515 ? undefined : { n })
    },
  })
  await expect(runJob(job, { count: 1000 })).rejects.toThrow('Write last')
  sheet = undefined
  expect((await sheetsOf((await runJob(job, { count: 500 })).file.bytes)).A).toHaveLength(501)
})

test('a batch that throws after writing through a stream is refused too', async () => {
  let stream
  function forBatch(items, { output }) {
    stream ??= output.stream()
    stream.write(`${items}`)
    throw new Error('Late')
  }
  await expect(runJob(jobOf(4, undefined, { forEach: undefined, forBatch }))).rejects.toThrow('Write last')
})

test('the list names an item by its label, else by its cursor, else by its id', async () => {
  const orders = [{ id: 7, number: 'A-7' }]
  async function nameWith(more) {
    const forEach = (order) => Promise.reject(new Error(`No ${order.id}`))
    const job = defineEnumerableJob({
      name: 'a',
      onItemError: 'skip',
      enumerable: () => orders,
      forEach,
      ...more,
    })
    return (await runJob(job)).skipped.text().split('\r\n')[1]
  }
  expect(await nameWith({ label: (order) => `=Order ${order.number}`, cursor: (order) => order.id })).toBe(
    "1,'=Order A-7,No 7",
  )
  expect(await nameWith({ label: (order) => order.customer.name, cursor: (order) => order.number })).toBe(
    '1,A-7,No 7',
  )
  expect(await nameWith({ cursor: () => 0 })).toBe('1,7,No 7')
})

test("an import's function is given each row's values, and may fail the run for one that cannot be read", async () => {
  const asked = []
  const jobWith = (verdict) =>
    defineImportJob({
      name: 'a',
      columns: ['name', { key: 'n', type: 'number' }],
      output: csvFile({ name: 'a' }),
      onItemError: (error, row) => asked.push([error.message, row.name]) && verdict,
      forEach: ({ n }) => n === 0 && Promise.reject(new Error('Zero')),
    })
  const input = { name: 'a.csv', data: 'name,n\nPan,x\nPot,0\nLid,1' }
  expect((await runJob(jobWith('skip'), {}, { input })).progress.at(-1)).toMatchObject({
    done: 3,
    skipped: 2,
  })
  expect(asked).toEqual([
    ['“n” is not a number. It says “x”.', 'Pan'],
    ['Zero', 'Pot'],
  ])
  await expect(runJob(jobWith('fail'), {}, { input })).rejects.toThrow('Row 2: “n” is not a number.')
})

test.each([
  [new TypeError('fetch failed', { cause: new AggregateError([refused()]) }), true],
  [Object.assign(new Error('Wrapped'), { original: { code: '57P01' } }), true],
  [new Error('Connection terminated unexpectedly'), true],
  [{ name: 'MongoServerSelectionError' }, true],
  [{ code: '08P01' }, false],
  [{ code: '23505' }, false],
  [new Error('The customer has no connection with this order.'), false],
  ['ECONNREFUSED', false],
])('whether %o says that a connection failed: %s', (error, says) => {
  expect(isConnectionError(error)).toBe(says)
})

test('a concurrent item that is being tried again is not skipped because another succeeds meanwhile', async () => {
  const run = oneRun()
  const gate = (made = {}) =>
    Object.assign(made, { promise: new Promise((resolve) => Object.assign(made, { resolve })) })
  const gates = { recovered: gate(), retried: gate(), passed: gate() }
  const done = []
  let tries = 0
  async function forEach(n) {
    if (n === 1 && ++tries === 1) await gates.recovered.promise.then(refuse)
    if (n === 1) {
      gates.retried.resolve()
      await gates.passed.promise
    }
    if (n > 1 && run.waits.length === 0) refuse()
    if (n === 20) gates.recovered.resolve()
    if (n === 21) await gates.retried.promise
    if (n === 40) gates.passed.resolve()
    done.push(n)
  }
  const { progress } = await run.go(jobOf(60, undefined, { forEach, concurrency: 2 }))
  expect(done.sort((a, b) => a - b)).toEqual(upTo(60))
  expect(progress.skipped).toBe(null)
})

test("an import's function is asked about an error that the `row` schema threw", async () => {
  const asked = []
  const validate = async (value) => (value.name === 'Pot' ? refuse() : { value })
  const job = defineImportJob({
    name: 'a',
    columns: ['name'],
    row: { '~standard': { version: 1, vendor: 'test', validate } },
    onItemError: (error, row) => asked.push([error.code, row]) && 'skip',
    forEach() {},
  })
  await runJob(job, {}, { input: { name: 'a.csv', data: 'name\nPan\nPot\nLid' } })
  expect(asked).toEqual([['ECONNREFUSED', { name: 'Pot' }]])
})

test('a short outage that ends just after a try leaves the items in their order', async () => {
  // The tenth failure makes it an outage, and the eleventh is the first try again.
  let failures = 0
  const job = jobOf(30, (n) => {
    if (n >= 5 && failures++ < 11) throw refused()
  })
  expect(numbersIn((await runJob(job)).file.text())).toEqual(upTo(30))
})
