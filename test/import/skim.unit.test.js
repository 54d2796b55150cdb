// Most of a large CSV is only counted before its rows are done. What is unusual must be noticed wherever it stands.
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { imported } from '../support/imports.js'

const COLUMNS = [
  { key: 'id', type: 'number' },
  { key: 'sum', type: 'number' },
  { key: 'day', type: 'date' },
  'note',
]
const HEADER = 'id;sum;day;note'
const plain = (sum) => Array.from({ length: 4000 }, (_, n) => `${n};${sum};2026-03-25;"a; ""b""\nc"`)
const fileOf = (sum, ...late) => [HEADER, ...plain(sum), ...late, ...plain(sum), ''].join('\r\n')

test.each([
  ['1;1,234;2026-03-25;a', /“sum”, 1,234 \(row 4002\) is ambiguous/],
  ['1;"1.234";2026-03-25;a', /“sum”, 1.234 \(row 4002\) is ambiguous/],
  ['1;1;03/04/2026;a', /“day”, 03\/04\/2026 \(row 4002\) is ambiguous/],
  ['1;1;2026-03-25;"a"b', /Row 4002 has a quotation mark/],
])('a late row %s refuses the file', async (line, message) => {
  await expect(imported(fileOf('7', line), COLUMNS)).rejects.toThrow(message)
})

test('a late value in doubt is read as the rest of its column, and the skipped rows say how', async () => {
  const { rows, skipped } = await imported(fileOf('7,5', '1;1,234;2026-03-25;a', 'x;1;;'), COLUMNS)
  expect([rows[4000].sum, skipped]).toEqual([
    1.234,
    expect.stringMatching(/sum \(1\.234,56\).*\nx;1;;;4003;/s),
  ])
})

test('the limit of rows is exact', async () => {
  expect((await imported(fileOf('7'), COLUMNS, { maxRows: 8000 })).rows).toHaveLength(8000)
  await expect(imported(fileOf('7'), COLUMNS, { maxRows: 7999 })).rejects.toThrow('more rows than the limit')
})

test('the rows that were counted are those that are done', async () => {
  const odd = fc.constantFrom(
    '',
    ';;;',
    '"";"";"";""',
    ' ;;;',
    '" ";;;',
    HEADER,
    '"id";"sum";"day";"note"',
    ';;;a',
    '1;2',
    '1;2;;a"b',
    'x;;;',
  )
  const inserts = fc.array(fc.tuple(fc.nat(4000), odd), { minLength: 5, maxLength: 12 })
  await fc.assert(
    fc.asyncProperty(inserts, fc.constantFrom(COLUMNS, HEADER.split(';')), async (all, columns) => {
      const lines = plain('7')
      for (const [at, line] of all) lines.splice(at, 0, line)
      const { done, total } = (await imported([HEADER, ...lines].join('\n'), columns)).progress.at(-1)
      expect(total).toBe(done)
    }),
    { seed: 1, numRuns: 40 },
  )
})
