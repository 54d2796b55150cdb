import { parse } from 'csv-parse/sync'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { DelimitedParser } from '../../src/import/text/delimited.ts'

function cellsOf(pieces, dialect) {
  const parser = new DelimitedParser(dialect)
  const rows = []
  for (const piece of pieces) parser.push(piece, false, rows)
  parser.push('', true, rows)
  return rows.map(({ cells }) => cells)
}

const textOf = (signs, maxLength) => fc.string({ unit: fc.constantFrom(...signs), maxLength })

test('well-formed CSV gives the cells that csv-parse gives', () => {
  const quoted = textOf('a,;" \r\né', 6).map((text) => `"${text.replaceAll('"', '""')}"`)
  const row = fc
    .array(fc.oneof(quoted, textOf('ab ;', 4)), { maxLength: 4 })
    .map((cells) => ['x', ...cells].join(','))
  const holds = (rows, end) => {
    const text = rows.join(end)
    expect(cellsOf([text], { delimiter: ',', returnsEndLines: end === '\r' })).toEqual(
      parse(text, { relax_column_count: true, record_delimiter: end }),
    )
  }
  fc.assert(fc.property(fc.array(row, { maxLength: 5 }), fc.constantFrom('\n', '\r\n', '\r'), holds), {
    seed: 1,
    numRuns: 1000,
  })
})

test('any text gives the same rows or the same refusal, wherever its pieces end', () => {
  const outcome = (pieces, dialect) => {
    try {
      return cellsOf(pieces, dialect)
    } catch ({ problem, values }) {
      return { problem, values }
    }
  }
  const holds = (pieces, returnsEndLines) => {
    const dialect = { delimiter: ',', returnsEndLines }
    expect(outcome(pieces, dialect)).toEqual(outcome([pieces.join('')], dialect))
  }
  fc.assert(fc.property(fc.array(textOf('a,," \r\n\ufeff', 4), { maxLength: 8 }), fc.boolean(), holds), {
    seed: 1,
    numRuns: 5000,
  })
})
