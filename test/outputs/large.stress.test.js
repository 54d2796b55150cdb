// Files past the limits of their formats, which take too long for the unit tests.
import { randomBytes } from 'node:crypto'
import { Readable } from 'node:stream'
import { defineEnumerableJob, defineJob, xlsxFile, zipFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { filesIn, namespace, startWaiter } from '../support/app.js'
import { unzip } from '../support/archives.js'
import { eventually } from '../support/wait.js'

const SHEET = 'xl/worksheets/sheet1.xml'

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

test('a sheet that passes 1,048,576 rows goes on in a new one, with its own header, totals and links, also after resuming', async () => {
  const link = ([n]) => (n <= 65_531 || n > 1_048_575 ? `https://example.com/${n}` : null)
  const job = defineEnumerableJob({
    name: 'a',
    output: xlsxFile({
      name: 'a',
      sheets: { Orders: { columns: [{ key: 'n', total: 'sum', link }] }, 'orders (2)': {} },
    }),
    *enumerable({ cursor = 0 }) {
      for (let n = cursor + 1; n <= 1_048_576; n++) yield n
    },
    cursor: (n) => n,
    forEach: (n, { output }) => output.write([n]),
  })
  const { file, warnings } = await runJob(job, {}, { interruptEvery: 600_000 })
  const zip = unzip(file.bytes)
  expect(zip.text('xl/workbook.xml')).toMatch(/name="Orders".*name="Orders \(3\)".*name="orders \(2\)"/)
  const first = zip.text(SHEET)
  expect(first.slice(first.lastIndexOf('<row r="1048575"'), first.indexOf('<hyperlinks>'))).toMatch(
    /<v>1048574<\/v>.*"A1048576".*SUBTOTAL\(109,A2:A1048575\)<\/f><v>549754241025<\/v>.*<autoFilter ref="A1:A1048575"/,
  )
  expect([
    first.split('<hyperlink ').length - 1,
    first.includes('<c r="A65532"><v>65531<'),
    warnings,
  ]).toEqual([65_530, true, [expect.stringContaining('65,530')]])
  const second = zip.text('xl/worksheets/sheet2.xml').replace(/<[^>]*?(?: r(?:ef)?="(A\d+)"[^>]*)?>/g, '$1 ')
  expect(second.trim().split(/\s+/)).toEqual([
    'A1',
    'n',
    'A2',
    '1048575',
    'A3',
    '1048576',
    'A4',
    'SUBTOTAL(109,A2:A3)',
    '2097151',
    'A3',
  ])
  expect(zip.text('xl/worksheets/_rels/sheet2.xml.rels').match(/https:[^"]+/g)).toEqual([
    'https://example.com/1048576',
  ])
})

test('past 1,048,576 rows it goes on in a new sheet with the header again, also after resuming', async () => {
  const job = defineEnumerableJob({
    name: 'a',
    output: xlsxFile({ name: 'a', sheet: 'Orders', columns: ['n'] }),
    *enumerable({ cursor = 0 }) {
      for (let n = cursor + 1; n <= 1_048_577; n++) yield n
    },
    cursor: (n) => n,
    forEach: (n, { output }) => output.write([n]),
  })
  const zip = unzip((await runJob(job, {}, { interruptEvery: 600_000 })).file.bytes)
  expect(zip.text('xl/workbook.xml')).toMatch(/name="Orders".*name="Orders \(2\)"/)
  expect(zip.text(SHEET).slice(-400)).toContain(
    '<c r="A1048576"><v>1048575</v></c></row></sheetData><autoFilter ref="A1:A1048576"/>',
  )
  expect(
    zip
      .text('xl/worksheets/sheet2.xml')
      .replace(/<[^>]*?(?: r="(A\d+)"[^>]*)?>/g, '$1 ')
      .trim()
      .split(/\s+/),
  ).toEqual(['A1', 'n', 'A2', '1048576', 'A3', '1048577'])
})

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
