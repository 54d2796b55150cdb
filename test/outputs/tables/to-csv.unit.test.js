import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { csvFile, defineEnumerableJob, defineJob, toCsv, zipFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { unzip } from '../../support/archives.js'

const ROWS = Array.from({ length: 5000 }, (_, n) => ({
  n: n + 0.5,
  text: `=1+${n};"é"\n`,
  at: new Date(n * 1e9),
}))

test.each([
  [ROWS, {}],
  [
    ROWS,
    {
      delimiter: ';',
      decimal: ',',
      bom: false,
      timeZone: 'Asia/Tokyo',
      columns: ['n', { key: 'at', type: 'datetime' }],
    },
  ],
  [[[1, 'a'], { b: 2 }], { escapeFormulas: false }],
  [[], { columns: [{ key: 'n', header: 'Number' }] }],
  [[], {}],
])('it gives the bytes that csvFile does (%#)', async (rows, options) => {
  const job = defineEnumerableJob({
    name: 'a',
    output: csvFile({ name: 'a', ...options }),
    enumerable: () => rows,
    forEach: (row, { output }) => output.write(row),
  })
  const { bytes } = (await runJob(job)).file
  for (const source of [rows, Promise.resolve(rows), Readable.from(rows)])
    expect((await buffer(toCsv(source, options))).equals(bytes)).toBe(true)
})

test('in a zip, a source that fails leaves no entry, even if it fails while it waits for its turn', async () => {
  const job = defineJob({
    name: 'a',
    output: zipFile({ name: 'a.zip' }),
    async perform({ output }) {
      const sources = [
        ROWS,
        new Readable().destroy(new Error('Gone')),
        Promise.reject(new Error('Away')),
        [{ a: Symbol() }],
      ]
      const added = await Promise.allSettled(sources.map((rows, at) => output.add(`${at}.csv`, toCsv(rows))))
      return added.map(({ reason }) => reason?.message.slice(0, 17) ?? null)
    },
  })
  const { result, file } = await runJob(job)
  expect([result.data, unzip(file.bytes).names]).toEqual([
    [null, 'Gone', 'Away', 'Row 1, column "a"'],
    ['0.csv'],
  ])
})

test('it reads rows only as it is read, and lets go of them when it is destroyed', async () => {
  let read = 0
  const rows = Readable.from(
    (function* () {
      for (;;) yield { n: read++ }
    })(),
  )
  for await (const _ of toCsv(rows)) break
  await expect.poll(() => rows.destroyed).toBe(true)
  expect(read).toBeLessThan(100_000)
})

test('a mistake is refused at once', () => {
  expect(() => toCsv({ rows: [] })).toThrow('`toCsv(rows)` must be')
  expect(() => toCsv([], { gzip: true })).toThrow('gzip')
})
