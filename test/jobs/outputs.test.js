import { randomBytes } from 'node:crypto'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { crc32 } from 'node:zlib'
import { parse } from 'csv-parse/sync'
import fc from 'fast-check'
import { csvFile, defineEnumerableJob, defineJob, rawFile, zipFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { deflateBlock, LAST_BLOCK } from '../../src/jobs/outputs/deflate.ts'
import { centralHeader, endRecords, localHeader } from '../../src/jobs/outputs/zip-records.ts'
import { filesIn, namespace, startApp, startWaiter, tempDir } from '../support/app.js'
import { gunzip, unzip } from '../support/archives.js'
import { eventually } from '../support/wait.js'

async function fileOf(output, perform) {
  return (
    await runJob(
      defineJob({ name: 'a', output, perform: async (context) => void (await perform(context.output)) }),
    )
  ).file
}

function csvOf(rows, options) {
  return fileOf(csvFile({ name: 'a.csv', ...options }), async (output) => {
    for (const row of rows) await output.write(row)
  })
}

test('a CSV has a byte-order mark, CRLF, quoting and accents, from objects and arrays', async () => {
  const file = await csvOf([{ b: 'Zoë, "Jr."', a: 1, other: 'x' }, [2, 'two\nlines'], { a: null }], {
    columns: ['a', { key: 'b', header: 'Näme' }],
  })
  expect(file.bytes.toString()).toBe('\ufeffa,Näme\r\n1,"Zoë, ""Jr."""\r\n2,"two\nlines"\r\n,\r\n')
  expect(file.type).toBe('text/csv; charset=utf-8')
})

test('formulas stay text, in the header too, and negative numbers stay numbers', async () => {
  const cells = [
    '=1+1',
    '+1',
    '-1+2',
    '@SUM(A1)',
    '\t=1',
    ' =1',
    '＝1',
    -5,
    -5n,
    '-12.50',
    '-1,234.5e-7',
    'a=b',
  ]
  const file = await csvOf([{ '=key': 1 }, cells])
  expect(parse(file.text(), { relax_column_count: true })).toEqual([
    ["'=key"],
    ['1'],
    [
      "'=1+1",
      "'+1",
      "'-1+2",
      "'@SUM(A1)",
      "'\t=1",
      "' =1",
      "'＝1",
      '-5',
      '-5',
      '-12.50',
      '-1,234.5e-7',
      'a=b',
    ],
  ])
})

test('dates, booleans and nested values are readable, with any delimiter', async () => {
  const file = await csvOf([[new Date(0), false, { a: 1 }, 'x;y']], { delimiter: ';' })
  expect(file.text()).toBe('1970-01-01T00:00:00.000Z;false;"{""a"":1}";"x;y"\r\n')
})

test('any text comes back from a CSV parser as it went in, but for the guard on formulas', async () => {
  const cell = fc.string({ unit: fc.constantFrom('a', ',', '"', '\n', '\r', ' ', 'é', '😀', '=') })
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(cell, cell), { minLength: 1 }), async (rows) => {
      const parsed = parse((await csvOf(rows)).text(), { record_delimiter: '\r\n' })
      expect(parsed.map((row) => row.map((text) => text.replace(/^'/, '')))).toEqual(rows)
      expect(parsed.flat().filter((text) => /^\s*=/.test(text))).toEqual([])
    }),
    { seed: 1, numRuns: 100 },
  )
})

test('a row or a buffer may be reused as soon as it is written', async () => {
  const row = { n: 0 }
  const csv = await fileOf(csvFile({ name: 'a' }), (output) => {
    for (row.n = 1; row.n < 3; row.n++) output.write(row)
  })
  const buffer = Buffer.from('a')
  const raw = await fileOf(rawFile({ name: 'a' }), (output) => {
    output.write(buffer)
    output.write('-')
    output.write(buffer.fill('b'))
  })
  expect([csv.text(), raw.text()]).toEqual(['n\r\n1\r\n2\r\n', 'a-b'])
})

test('with no rows, a CSV has its header, a raw file is empty and a gzip is valid', async () => {
  expect((await csvOf([], { columns: ['a'] })).text()).toBe('a\r\n')
  expect((await fileOf(rawFile({ name: 'a' }), () => {})).size).toBe(0)
  expect(gunzip((await fileOf(rawFile({ name: 'a', gzip: true }), () => {})).bytes)).toBe('')
})

test('gzip appends .gz, and many blocks make one member that gzip reads', async () => {
  const line = (n) => `line ${n} of the file\n`
  const file = await fileOf(rawFile({ name: 'a.txt', gzip: true }), async (output) => {
    for (let n = 0; n < 100_000; n++) await output.write(line(n))
  })
  const text = Array.from({ length: 100_000 }, (_, n) => line(n)).join('')
  expect([file.name, file.type]).toEqual(['a.txt.gz', 'application/gzip'])
  expect(gunzip(file.bytes) === text).toBe(true)
  expect(file.bytes.readUInt32LE(file.size - 4)).toBe(text.length)
})

test('writing the wrong kind of value says what is wanted', async () => {
  await expect(fileOf(rawFile({ name: 'a' }), (output) => output.write({}))).rejects.toThrow(
    'a string or a Buffer',
  )
  await expect(csvOf(['text'])).rejects.toThrow('an object or an array')
  await expect(fileOf(zipFile({ name: 'a' }), (output) => output.add('a', 1))).rejects.toThrow(
    'a Buffer or a stream',
  )
})

test('a zip takes text, bytes and streams, keeps names inside it, and loses no entry to a name clash', async () => {
  const file = await fileOf(zipFile({ name: 'a.zip' }), (output) =>
    Promise.all([
      output.add('docs/請求書.txt', 'text'),
      output.add('../../etc/x', Buffer.from('bytes')),
      output.add('C:\\a.txt', Readable.from(['str', Buffer.from('eam')])),
      output.add('A.txt', ''),
    ]),
  )
  const zip = unzip(file.bytes)
  expect(zip.names).toEqual(['docs/請求書.txt', 'etc/x', 'a.txt', 'A (2).txt'])
  expect(zip.text()).toBe('textbytesstream')
})

test('every name in a zip can be extracted', async () => {
  const names = [`${'請'.repeat(90)}.pdf`, 'acme', 'acme/a', 'acme/b', 'dir/a', 'dir', './D:/y.txt']
  const file = await fileOf(zipFile({ name: 'a' }), (output) =>
    Promise.all(names.map((name) => output.add(name, 'x'))),
  )
  expect(unzip(file.bytes).names).toEqual([
    `${'請'.repeat(78)}.pdf`,
    'acme',
    'acme (2)/a',
    'acme (2)/b',
    'dir/a',
    'dir (2)',
    'y.txt',
  ])
})

async function* broken() {
  yield 'half'
  throw new Error('The source broke.')
}

test('an entry whose stream breaks is left out if the job handles that, and fails the run if not', async () => {
  const file = await fileOf(zipFile({ name: 'a' }), async (output) => {
    await output.add('a', broken()).catch(() => {})
    await output.add('b', 'whole')
  })
  expect(unzip(file.bytes).names).toEqual(['b'])
  await expect(fileOf(zipFile({ name: 'a' }), (output) => void output.add('a', broken()))).rejects.toThrow(
    'The source broke.',
  )
})

test('a zip of more than 65,535 entries opens, also after resuming', async () => {
  const job = defineEnumerableJob({
    name: 'a',
    output: zipFile({ name: 'a.zip' }),
    enumerable: ({ cursor = -1 }) => Array.from({ length: 66_000 }, (_, n) => n).slice(cursor + 1),
    cursor: (n) => n,
    forEach: (n, { output }) => output.add(n % 60_000 ? `${n}.txt` : 'same.txt', String(n)),
  })
  const zip = unzip((await runJob(job, {}, { interruptEvery: 40_000 })).file.bytes)
  expect(new Set(zip.names).size).toBe(66_000)
  expect(zip.text('same (2).txt', '65999.txt')).toBe('6000065999')
})

test('an entry that starts past 4 GB is found', async () => {
  const data = Buffer.concat([await deflateBlock(Buffer.from('far')), LAST_BLOCK])
  const sums = { crc: crc32('far'), size: 3, compressedSize: data.length }
  const entry = {
    name: Buffer.from('a'),
    modified: new Date(),
    offset: 5 * 2 ** 30,
    streamed: false,
    ...sums,
  }
  const body = Buffer.concat([localHeader(entry), data])
  const directory = centralHeader(entry)
  const archive = Buffer.concat([
    body,
    directory,
    endRecords(1, entry.offset + body.length, directory.length),
  ])
  // The gigabytes before it are a hole in the file.
  const path = join(tempDir(), 'sparse.zip')
  const file = await open(path, 'w')
  await file.write(archive, 0, archive.length, entry.offset)
  await file.close()
  expect(unzip(path).text('a')).toBe('far')
})

// It takes minutes and 9 GB of disk.
test.runIf(process.env.LARGE)('a zip of more than 4 GB opens', { timeout: 1_200_000 }, async () => {
  const block = randomBytes(2 ** 24)
  const job = defineJob({
    name: 'a',
    output: zipFile({ name: 'a.zip' }),
    async perform({ output }) {
      await output.add('noise', Readable.from(Array(260).fill(block)))
      await output.add('after', 'the end')
    },
  })
  const shared = namespace()
  const waiter = await startWaiter({ jobs: [job], ...shared })
  const { result } = await waiter.finished((await waiter.enqueue(job)).id)
  const [path] = await eventually(() => filesIn(shared).length === 1 && filesIn(shared))
  expect(result.file.size).toBeGreaterThan(2 ** 32)
  expect(unzip(path).text('after')).toBe('the end')
})

test('a column that no row has is warned of', async () => {
  const output = csvFile({ name: 'a', columns: ['id', 'note', 'totl'] })
  const job = defineEnumerableJob({
    name: 'a',
    output,
    enumerable: () => [{ id: 1, total: 2 }, { note: 'x' }],
    forEach: (row, { output }) => output.write(row),
  })
  const { waiter, logs } = await startApp({ jobs: [job] })
  await waiter.finished((await waiter.enqueue(job)).id)
  expect(logs.find(({ columns }) => columns)).toMatchObject({ level: 40, columns: ['totl'] })
})
