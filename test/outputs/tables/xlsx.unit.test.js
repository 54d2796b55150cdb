import { xlsxFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { unzip } from '../../support/archives.js'
import { sheetsOf, tableOf } from '../../support/outputs.js'

const workbook = (rows, options) => tableOf(xlsxFile({ name: 'a.xlsx', ...options }), rows)
const SHEET = 'xl/worksheets/sheet1.xml'

test('numbers, booleans and dates are real, and what Excel would change or run is text', async () => {
  const cells = [
    [-1.5, -1.5],
    [true, true],
    [new Date('2026-07-01T12:00:00.250Z'), new Date('2026-07-01T12:00:00.250Z')],
    [999_999_999_999_999, 999_999_999_999_999],
    [6.02e23, 6.02e23],
    [5n, 5],
    [1_234_567_890_123_456, '1234567890123456'],
    [Number.NaN, 'NaN'],
    [new Date('1899-12-31'), '1899-12-31 00:00:00'],
    ['12', '12'],
    ['=1+1', '=1+1'],
  ]
  const { bytes, type } = await workbook([cells.map(([given]) => given)])
  expect((await sheetsOf(bytes)).Sheet1).toEqual([cells.map(([, read]) => read)])
  expect(unzip(bytes).text(SHEET)).not.toContain('<f>')
  expect(type).toBe('application/vnd.openxmlformats-officedocument.spreadsheetml.sheet')
})

test("type 'number' takes a driver's strings, unless an amount would lose a cent; type 'text' takes a number", async () => {
  const rows = ['12.50', '0.33333333333333333333', '12345678901234567.89', '1e400', ''].map((amount) => [
    amount,
    7,
  ])
  const { bytes } = await workbook(rows, {
    columns: [
      { key: 'amount', type: 'number' },
      { key: 'code', type: 'text' },
    ],
  })
  expect((await sheetsOf(bytes)).Sheet1.slice(1)).toEqual(
    [12.5, 1 / 3, '12345678901234567.89', '1e400', null].map((amount) => [amount, '7']),
  )
})

test('the header is bold and frozen, with filters, and columns have their widths and formats', async () => {
  const columns = ['id', { key: 'total', format: '#,##0.00 "<€>"' }, 'note', { key: 'at', width: 30 }]
  const { bytes } = await workbook([[1, 2, 'x'.repeat(25), new Date(0)], [2]], { columns })
  const zip = unzip(bytes)
  expect(zip.text(SHEET)).toMatch(
    /state="frozen".*width="9".*width="27".*width="30".*<c r="A1" s="1".*<c r="B2" s="9".*<autoFilter ref="A1:D3"/,
  )
  expect(zip.text('xl/styles.xml')).toMatch(/formatCode="#,##0.00 &quot;&lt;€&gt;&quot;".*<b\/>/)
  // Version 2.0 and no data descriptor, as Excel on the web wants.
  for (const header of bytes.toString('latin1').split('PK\x03\x04').slice(1))
    expect(header.slice(0, 4)).toBe('\x14\0\0\x08')
})

test.each([
  ['Q1/Q2: [draft]?', 'Q1 Q2   draft'],
  ["'Ann's & <Bob>'", "Ann's & <Bob>"],
  ['History', 'History_'],
  [`${'x'.repeat(30)}😀`, 'x'.repeat(30)],
  ['???', 'Sheet1'],
])('the sheet %j is named %j', async (sheet, name) => {
  expect(await sheetsOf((await workbook([], { sheet, columns: ['a'] })).bytes)).toEqual({ [name]: [['a']] })
})

test('a workbook without rows or columns opens, and more columns than a sheet has are refused', async () => {
  expect((await sheetsOf((await workbook([])).bytes)).Sheet1.flat()).toEqual([])
  await expect(workbook([Array(16_385).fill(1)])).rejects.toThrow('room for 16384')
})

test('a decimal with an exponent keeps its digits too', async () => {
  const texts = ['1.234567890123456789012e+21', '1234567890123456789E+3']
  const numbers = ['1.5000000000000000e+21', '1.234567890123456789e-3', 2 ** 70]
  const { bytes } = await workbook(
    [...texts, ...numbers].map((value) => [value]),
    { columns: [{ key: 'a', type: 'number' }] },
  )
  expect((await sheetsOf(bytes)).Sheet1.flat()).toEqual(['a', ...texts, ...numbers.map(Number)])
})

test.each([
  '_("$"* #,##0.00_);_("$"* \\(#,##0.00\\);_("$"* "-"??_);_(@_)',
  '[$€-407] #,##0.00;[Red]-0',
  '[>=100][Color10]0.0%;0',
  '[>= 1e6]0.0,,"M";0',
  '[h]:mm:ss.000',
  '0.00E+00',
  'd mmm yyyy h:mm AM/PM',
])("Excel's own format %s is taken", async (format) => {
  const { bytes } = await workbook([[1]], { columns: [{ key: 'a', format }] })
  expect(unzip(bytes).text('xl/styles.xml')).toContain(format.replaceAll('"', '&quot;').replace('>', '&gt;'))
})
