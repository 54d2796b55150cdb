import { parse } from 'csv-parse/sync'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { csvOf } from '../../support/outputs.js'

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

test('decimal changes numbers, also those that came as strings, and leaves text alone', async () => {
  const columns = ['a', { key: 'b', type: 'number' }, 'c', { key: 'd', type: 'datetime' }]
  const row = [1.234, '-0.50', '1.234', new Date(1500)]
  expect((await csvOf([row], { columns, delimiter: ';', decimal: ',' })).text()).toBe(
    'a;b;c;d\r\n1,234;-0,50;1.234;1970-01-01 00:00:01,500\r\n',
  )
  expect((await csvOf([[1.5, 2]], { decimal: ',' })).text()).toBe('"1,5",2\r\n')
})

test('for a program to read, the mark and the apostrophe can be left out', async () => {
  const file = await csvOf([{ '=a': '+12025550100' }], { bom: false, escapeFormulas: false })
  expect(file.bytes.toString()).toBe('=a\r\n+12025550100\r\n')
})

test.each(['.', ' ', ']', '\\', '^', '-', 'e'])(
  'a cell that holds the delimiter %j is quoted',
  async (delimiter) => {
    const cells = [`a${delimiter}b`, -1.5, true, new Date(0)]
    expect(parse((await csvOf([cells], { delimiter })).text(), { delimiter })).toEqual([
      [cells[0], '-1.5', 'true', '1970-01-01T00:00:00.000Z'],
    ])
  },
)

test('a Date without a type is its ISO string, with the offset of any time zone', async () => {
  const dates = fc.sample(fc.date({ noInvalidDate: true }), { seed: 3, numRuns: 300 })
  expect((await csvOf([dates])).text().trim().split(',')).toEqual(dates.map((date) => date.toISOString()))
  const zoned = await csvOf([[new Date('2026-01-01T01:00Z'), new Date('2026-07-01T01:00Z')]], {
    timeZone: 'America/St_Johns',
  })
  expect(zoned.text()).toBe('2025-12-31T21:30:00.000-03:30,2026-06-30T22:30:00.000-02:30\r\n')
})

test('a row of one empty cell is kept, and a formula after any usual delimiter is quoted', async () => {
  const texts = ['', null, 'a;=4+4', 'a\t @b', 'a;b']
  const file = await csvOf(
    texts.map((text) => ({ text })),
    { bom: false },
  )
  expect(String(file.bytes).split('\r\n')).toEqual(['text', '""', '""', '"a;=4+4"', '"a\t @b"', 'a;b', ''])
  expect(String((await csvOf([['a,-1', 'b']], { bom: false, delimiter: ';' })).bytes)).toBe('"a,-1";b\r\n')
})
