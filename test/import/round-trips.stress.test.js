import fc from 'fast-check'
import { csvFile, xlsxFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { imported, rowsXml, workbookOf } from '../support/imports.js'
import { tableOf } from '../support/outputs.js'

test('whatever csvFile and xlsxFile write imports back to the same values', async () => {
  const moment = fc.date({ min: new Date('1850-01-01'), max: new Date('2200-01-01'), noInvalidDate: true })
  const awkward = fc.constantFrom(...`=+-@'",;\t\r\n &<_`, '_x0041_', '007', '1,234', '="1"')
  const values = {
    text: fc
      .string({ unit: fc.oneof(awkward, fc.string({ unit: 'binary', maxLength: 2 })) })
      .map((text) => text.trim() || null),
    number: fc
      .oneof(
        fc.double({ noNaN: true, noDefaultInfinity: true }),
        fc.integer().map((n) => n / 100),
      )
      .map((n) => n + 0),
    date: moment.map((date) => date.toISOString().slice(0, 10)),
    datetime: moment,
    boolean: fc.boolean(),
  }
  const typed = [{ key: 'id', type: 'number' }, ...Object.keys(values).map((type) => ({ key: type, type }))]
  const row = fc.record({
    id: fc.nat(),
    ...Object.fromEntries(Object.entries(values).map(([type, value]) => [type, fc.option(value)])),
  })
  const outputs = [
    xlsxFile({ name: 'a', columns: typed }),
    ...[{}, { delimiter: ';', decimal: ',' }, { delimiter: '\t', bom: false, gzip: true }].map((more) =>
      csvFile({ name: 'a', columns: typed, ...more }),
    ),
  ]
  await fc.assert(
    fc.asyncProperty(fc.array(row, { maxLength: 20 }), fc.constantFrom(...outputs), async (rows, output) => {
      expect((await imported((await tableOf(output, rows)).bytes, typed)).rows).toEqual(rows)
    }),
    { seed: 1, numRuns: 200 },
  )
})

test('a workbook with one wrong bit is refused, or reads as it was written', async () => {
  const values = Array.from({ length: 200 }, (_, n) => n * 7919)
  const data = await workbookOf({ a: rowsXml(['v'], ...values.map((value) => [value])) })
  const [start, end] = [data.indexOf('xl/s0.xml') + 50, data.indexOf('PK\x01\x02') - 50]
  let refused = 0
  for (let at = start; at < end; at += 13) {
    const changed = Buffer.from(data)
    changed[at] ^= 1
    const rows = []
    const forEach = ({ v }) => rows.push(v)
    const error = await imported(changed, [{ key: 'v', type: 'number' }], { forEach }).catch((error) => error)
    if (error instanceof Error) refused++
    expect(rows).toEqual(error instanceof Error ? [] : values)
  }
  expect(refused).toBeGreaterThan(10)
})
