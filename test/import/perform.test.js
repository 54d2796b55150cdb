import { xlsxFile } from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { imported, workbookOf } from '../support/imports.js'
import { tableOf } from '../support/outputs.js'

const columns = [
  { key: 'sku', required: true },
  { key: 'price', type: 'number' },
  { key: 'from', type: 'date' },
]
const LIST =
  'Prices\n\nSKU;Price;From;Note\nA;1,5;25/03/2026;"two\nlines"\n;1,250;03/04/2026;=1+1\n\nC;free;soon;007\nD;2;;\nE;1;;x;y\n'

test.each([undefined, 1])(
  'bad rows come back with their own cells, number and reason (interrupted every %s)',
  async (interruptEvery) => {
    const { rows, skipped, progress } = await imported(LIST, columns, { run: { interruptEvery } })
    expect(rows).toEqual([
      { sku: 'A', price: 1.5, from: '2026-03-25' },
      { sku: 'D', price: 2, from: null },
    ])
    expect(progress.at(-1)).toMatchObject({ done: 5, total: 5, skipped: 3 })
    expect(skipped.split('\r\n')).toEqual([
      'SKU;"Price (1.234,56)";From (DD/MM/YYYY);Note;Row in the upload;Reason for skipping',
      `;"1,250";03/04/2026;'=1+1;5;“SKU” is empty.`,
      'C;free;soon;"007";7;“Price” is not a number. It says “free”. “From” is not a date such as 2026-03-25. It says “soon”.',
      'E;1;;x;9;It has more cells than there are headings.;y',
      '',
    ])
  },
)

test('mended, that file reads as the upload did, and gets no second pair of columns', async () => {
  const mended = (await imported(LIST, columns)).skipped.replace('\n;', '\nB;')
  const { rows, skipped } = await imported(mended, [...columns, 'note'])
  expect(rows[0]).toEqual({ sku: 'B', price: 1.25, from: '2026-04-03', note: '=1+1' })
  expect(skipped.match(/Reason for skipping/g)).toHaveLength(1)
})

test("a workbook's skipped rows keep their values, in the user's language", async () => {
  const { bytes } = await tableOf(
    xlsxFile({ name: 'a', columns: columns.map(({ key, type }) => ({ key, type })) }),
    [{ sku: null, price: 1.234, from: '2026-04-03' }],
  )
  const { skipped } = await imported(bytes, columns, { run: { locale: 'de' } })
  expect(skipped).toContain(';2;„sku“ ist leer.')
  expect((await imported(skipped.replace('\n;', '\nB;'), columns)).rows).toEqual([
    { sku: 'B', price: 1.234, from: '2026-04-03' },
  ])
})

test('a row that is not mended is skipped again, in any language', async () => {
  const cells = (...values) =>
    values.map((value) => `<c t="${value[0] === '#' ? 'e' : 'str'}"><v>${value}</v></c>`).join('')
  const workbook = await workbookOf({
    a: `<row>${cells('sku', 'from')}</row><row>${cells('#REF!')}</row><row>${cells('A')}<c><v>2026</v></c></row>`,
  })
  for (const data of ['sku,price\nA,1,234.50', workbook]) {
    const { skipped } = await imported(data, columns, { run: { locale: 'fr' } })
    // As a spreadsheet saves it, with the header as wide as the rows.
    const again = await imported(skipped.replace(/rejet/, data === workbook ? '$&' : '$&,'), columns)
    expect([again.rows, again.skipped.includes('Motif')]).toEqual([[], false])
  }
})

test('a value in the other form than its column says so', async () => {
  const { skipped } = await imported(`sku;price\n${'A;1.5\n'.repeat(9)}B;2,5`, columns)
  expect(skipped).toContain('B;"2,5";11;"“price” is written differently')
})

test('`row` checks and transforms, and what `forEach` throws is a reason too', async () => {
  const seen = []
  const { skipped } = await imported(
    'Mail\nANN@example.com\nnobody\nbob@example.com',
    [{ key: 'email', header: 'Mail' }],
    {
      row: z.object({ email: z.email('Not an address').transform(async (email) => email.toLowerCase()) }),
      forEach: ({ email }) =>
        email.startsWith('bob') ? Promise.reject(new Error('=Taken')) : seen.push(email),
    },
  )
  expect(seen).toEqual(['ann@example.com'])
  expect(skipped).toContain("nobody,3,Mail: Not an address\r\nbob@example.com,4,'=Taken")
})

test("with `onItemError: 'fail'` the first bad row is the error", async () => {
  await expect(imported(LIST, columns, { onItemError: 'fail' })).rejects.toThrow('Row 5: “SKU” is empty.')
})

test.each([
  [{ columns: ['a', 'a'] }, 'columns with different keys'],
  [{ columns: [{ key: 'a', type: 'int' }] }, 'columns[0].type'],
  [{ partitions: () => [] }, '`defineImportJob.partitions` is not an option'],
  [{ input: false }, 'true or { maxBytes }'],
])('%j is refused', (more, message) => {
  expect(() => defineImportJob({ name: 'a', columns: ['a'], forEach() {}, ...more })).toThrow(message)
})

test.each([undefined, 3])(
  'batches never overlap, and none follows one that has failed (interrupted every %s)',
  async (interruptEvery) => {
    const calls = []
    const job = defineImportJob({
      name: 'a',
      columns: ['n'],
      batchSize: 2,
      onItemError: 'fail',
      async forBatch([{ n }]) {
        calls.push(`start ${n}`)
        await new Promise(setImmediate)
        if (n === '5') throw new Error('No room')
        calls.push(`end ${n}`)
      },
    })
    const input = { name: 'a.csv', data: 'n\n1\n2\n3\n4\n5\n6\n7\n8\n9' }
    await expect(runJob(job, {}, { input, interruptEvery })).rejects.toThrow('No room')
    expect(calls).toEqual(['start 1', 'end 1', 'start 3', 'end 3', 'start 5'])
  },
)
