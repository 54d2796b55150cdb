import fc from 'fast-check'
import { expect, test } from 'vitest'
import { imported, rowsXml, workbookOf } from '../support/imports.js'

const COLUMNS = ['item', { key: 'price', type: 'number' }]
const csvOf = (values) => ['item;price', ...values.map((value, at) => `Item ${at};${value}`)].join('\n')

/** The first row and the count of each doubt about totals. */
async function doubted(data, columns = COLUMNS, more = {}) {
  const { warnings } = await imported(data, columns, more)
  return warnings.flatMap((text) => {
    const [, row, count = 1] = /^Row (\d+) looks like a (?:sub)?total(?:.*kind: ([\d,]+))?/.exec(text) ?? []
    return row ? `${row}×${count}` : []
  })
}

test.each([
  ['two groups', [10, 20, 30, 5, 7, 12], ['4×1', '7×1']],
  ['groups and a grand total', [10, 20, 30, 5, 7, 12, 42], ['4×1', '7×1']],
  ['equal items, and a group of one', [10, 10, 20, 45, 45, 15, 18, 33], ['4×2', '9×1']],
  ['a small coincidence within a group', [1, 2, 3, 40, 46, 15, 18, 33], ['6×1', '9×1']],
  ['groups within groups', [11, 12, 23, 14, 15, 29, 52, 21, 22, 43, 24, 25, 49, 92, 7], ['4×6']],
  ['one exact sum of amounts with cents', ['12,50', '7,49', '19,99', '3,10'], ['4×1']],
  ['thousands that could be decimals', ['1.250', '951', '2.201', '17', '18', '35'], ['4×1', '7×1']],
  ['negative amounts', [-120, 45, -75, 31, -60, -29], ['4×1', '7×1']],
  ['an inexact last row', ['10,20', '20,30', '30,10', 61], ['5×1']],
  ['a last row far out of scale', [12, 15, 9, 11, 4000], ['6×1']],
  ['small numbers', [1, 2, 3], []],
  ['round ones', [10, 20, 30], []],
  ['round ones that go on', [100, 200, 300, 400, 500], []],
  ['a pattern', [1, 2, 3, 1, 2, 3, 1, 2, 3], []],
  ['a pattern of round ones', [10, 20, 30, 10, 20, 30, 10, 20, 30], []],
  ['one number', Array(50).fill(25), []],
  ['Fibonacci', [1, 1, 2, 3, 5, 8, 13, 21, 34], []],
])('with labels that say nothing: %s', async (_, values, expected) => {
  expect(await doubted(csvOf(values), COLUMNS, { locale: 'de' })).toEqual(expected)
})

test('a product with a word for a total is no total, and a total is found in a column that the job does not read', async () => {
  expect(await doubted('item;price\nColgate Total 75 ml;3\nSoap;2\nComb;4')).toEqual([])
  expect(await doubted('item;qty\nA;31\nB;27\nC;45\nYhteensä;103', ['item'])).toEqual(['5×1'])
})

test('more subtotals than can be listed are counted', async () => {
  const values = Array.from({ length: 1200 }, (_, n) => [100 + n, 50, 150 + n]).flat()
  expect(await doubted(csvOf([...values, 1]))).toEqual(['4×1,200'])
})

test.each([
  ['SUBTOTAL(9,B2:B3)', true],
  ['ROUND(SUM($B$2:B3),2)', true],
  ['B2+B3', true],
  ['SUM(C2:C4)', false],
  ['SUM(B2:B4)', false],
  ['SUM(Other!B2:B3)', false],
  ['B3*2', false],
])('the formula %s makes its row a total: %s', async (formula, isTotal) => {
  const rows = rowsXml(
    ['item', 'price'],
    ['A', 1],
    ['B', 2],
    ['C', `<c><f>${formula}</f><v>3</v></c>`],
    ['D', 1],
  )
  expect(await doubted(await workbookOf({ a: rows }))).toEqual(isTotal ? ['4×1'] : [])
})

test.each([5, 30, 1000])(
  'fewer than one in fifty lists of random numbers up to %d are doubted',
  async (max) => {
    const lists = fc.sample(
      fc.noBias(fc.array(fc.integer({ min: 1, max }), { minLength: 5, maxLength: 40 })),
      { seed: 31, numRuns: 300 },
    )
    let count = 0
    for (const values of lists) count += Number((await doubted(csvOf(values))).length > 0)
    expect(count).toBeLessThan(6)
  },
)
