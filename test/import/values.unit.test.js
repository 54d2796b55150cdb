import fc from 'fast-check'
import { expect, test } from 'vitest'
import { columnOf, imported } from '../support/imports.js'

test.each([
  [
    ['1,234.50', '1,234', '.5', '1e3', '-7'],
    [1234.5, 1234, 0.5, 1000, -7],
  ],
  [
    ['1.234,50', '1.234', '0,5', '1,5E+03'],
    [1234.5, 1234, 0.5, 1500],
  ],
  [
    ['1\u202f234,5', '1 234 567', '1\u00a0000'],
    [1234.5, 1234567, 1000],
  ],
  [
    ["1'234.5", '12,34,567.5', '１２．５', '١٢٫٥'],
    [1234.5, 1234567.5, 12.5, 12.5],
  ],
  [
    ['(12.50)', '12.5-', '−3', '+4', '-$5.25', '$-1', '7.5 €', 'R$ 2', '7%'],
    [-12.5, -12.5, -3, 4, -5.25, -1, 7.5, 2, 0.07],
  ],
  [
    ['12.–', "1'200.-", "CHF 1'234.50", 'Fr. 5.--', '$ (5.00)', '$(1,234.50)', ' $ -   ', '12.50 EUR'],
    [12, 1200, 1234.5, 5, -5, -1234.5, 0, 12.5],
  ],
  [
    ['5,-', '€ 1.200,-', '12,50 zł', '-3,5 kr.'],
    [5, 1200, 12.5, -3.5],
  ],
  [['50 ¢', 'SKU 12', '12345678901234567.00'], Array(3).fill(undefined)],
  [
    ['0,123', '1234,567'],
    [0.123, 1234.567],
  ],
  [
    ['1.5', '2,5'],
    [1.5, 2.5],
  ],
  [
    [...Array(9).fill('1.5'), '2,5'],
    [...Array(9).fill(1.5), undefined],
  ],
  [
    ['12 kg', '1,2,3', '0x10', '+', '1.2.3', '--1', 'Infinity', '1e999', '9007199254740993', '1 23', '2²'],
    Array(11).fill(undefined),
  ],
])('the numbers %j', async (texts, values) => {
  expect(await columnOf('number', texts)).toEqual(values)
})

test('the usual spellings of a date', async () => {
  const texts =
    `2026-03-25|2026/3/25|2026.03.25|20260325|25.03.2026|25.3.26|25/03/2026|25-03-2026|25. 3. 2026|25-Mar-26|25 March 2026
    |March 25th, 2026|Wednesday, March 25, 2026|25. März 2026|mer. 25 mars 2026|25 de marzo de 2026|2026年3月25日|2026. 3. 25.|2026-03-25 00:00:00
    |2026-03-25T23:30:00-05:00| 2026-03-25 |25Mar2026|Mar-25-2026|25 - Mar - 2026`.split(/\s*\|/)
  expect(await columnOf('date', texts)).toEqual(texts.map(() => '2026-03-25'))
  const wrong = [
    '2026-02-30',
    '31/04/2026',
    '2026-13-01',
    'March 2026',
    '25/03',
    'soon',
    '2026',
    '25 Foo 2026',
    'March 10-12',
    'Jan 5 - Feb 10',
    '2026-03-25 09:00-17:00',
  ]
  expect(await columnOf('date', wrong)).toEqual(wrong.map(() => undefined))
  expect(await columnOf('date', ['03/04/2026', '3/25/99'])).toEqual(['2026-03-04', '1999-03-25'])
  expect(await columnOf('date', ['03.04.2026'])).toEqual(['2026-04-03'])
})

test('times are in their own zone, else in `timeZone`', async () => {
  const texts = [
    '2026-07-01T12:30:00Z',
    '2026-07-01 14:30',
    '7/1/2026 2:30 PM',
    '1 Jul 2026 08:30:00 -0400',
    '2026-07-01 14:30:00,000',
  ]
  expect(await columnOf('datetime', texts, { timeZone: 'Europe/Berlin', locale: 'en-US' })).toEqual(
    texts.map(() => new Date('2026-07-01T12:30Z')),
  )
  expect(await columnOf('datetime', ['2026-07-01 12:05 am', '2026-07-01 25:00'])).toEqual([
    new Date('2026-07-01T00:05Z'),
    undefined,
  ])
})

test('a short year is first where the heading or the locale says so', async () => {
  const read = async (heading, locale) =>
    (
      await imported(`${heading};n\n26/03/25;1\n03/04/05;2`, [{ key: 'v', type: 'date' }], { locale })
    ).rows.map(({ v }) => v)
  expect(await read('v (YY/MM/DD)')).toEqual(['2026-03-25', '2003-04-05'])
  expect(await read('v', 'ja-JP')).toEqual(['2026-03-25', '2003-04-05'])
  expect(await read('v', 'zh-HK')).toEqual(['2025-03-26', '2005-04-03'])
  expect(await columnOf('date', ['26. 3. 25.'], { locale: 'ko' })).toEqual(['2026-03-25'])
  expect(await columnOf('date', ['10/12/26', '12/25/26'], { locale: 'ko' })).toEqual([
    '2026-10-12',
    '2026-12-25',
  ])
  expect(await read('v (DD/MM/YYYY)', 'ja')).toEqual(['2025-03-26', '2005-04-03'])
})

test('a moment in UTC has its day in `timeZone`, unless it is midnight', async () => {
  expect(await columnOf('date', ['2026-03-24T23:00:00.000Z'], { timeZone: 'Europe/Berlin' })).toEqual([
    '2026-03-25',
  ])
  expect(await columnOf('date', ['2026-03-25T00:00:00Z'], { timeZone: 'America/Chicago' })).toEqual([
    '2026-03-25',
  ])
})

test('yes and no', async () => {
  expect(await columnOf('boolean', ['Yes', 'TRUE', '1', 'ja', 'x', 'N', 'FALSCH', '0', '', 'maybe'])).toEqual(
    [...Array(5).fill(true), false, false, false, null, undefined],
  )
})

test.each([
  ['date', '03/04/2026', { 'en-GB': '2026-04-03', 'en-US': '2026-03-04' }],
  ['number', '1,234', { de: 1.234, en: 1234 }],
  ['number', '1.234', { de: 1234, en: 1.234 }],
])('the %s %s needs a locale, and fails before any row without one', async (type, text, byLocale) => {
  const forEach = () => expect.unreachable()
  await expect(columnOf(type, ['', text], { forEach, onItemError: 'fail' })).rejects.toThrow(
    `In “v”, ${text} (row 3) is ambiguous`,
  )
  for (const [locale, value] of Object.entries(byLocale))
    expect(await columnOf(type, [text], { locale })).toEqual([value])
})

test('a format is settled by strong evidence, by other columns or by the heading, and these beat the locale', async () => {
  const [early] = await columnOf(
    'date',
    [...Array(3000).fill('03/04/2026'), ...Array(1500).fill('25/04/2026')],
    {
      locale: 'en-US',
    },
  )
  expect(early).toBe('2026-04-03')
  const columns = ['a', 'b'].map((key) => ({ key, type: 'number' }))
  expect((await imported('a;b\n1,234;2,5\n7;3,5', columns, { locale: 'en' })).rows[0]).toEqual({
    a: 1.234,
    b: 2.5,
  })
  expect((await imported('a (1.234,56);b (1,234.56)\n1,234;1,234', columns)).rows).toEqual([
    { a: 1.234, b: 1234 },
  ])
  expect(await columnOf('number', ['1.250'], {}, ',')).toEqual([1.25])
  await expect(columnOf('date', ['25/03/2026', '03/25/2026', '03/04/2026'])).rejects.toThrow('ambiguous')
})

test('plain decimals are the very numbers that JavaScript makes of them', async () => {
  const digits = fc.stringMatching(/^-?\d{1,9}\.\d{1,8}$/)
  const texts = fc.sample(digits, { seed: 1, numRuns: 1000 })
  expect(await columnOf('number', texts)).toEqual(texts.map(Number))
})
