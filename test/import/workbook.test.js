import { expect, test } from 'vitest'
import { imported, workbookOf, zipOf } from '../support/imports.js'

const text = (value, more = '') => `<c ${more} t="inlineStr"><is><t>${value}</t></is></c>`
const sheetOf = (...cells) => [text('v'), ...cells].map((cell) => `<row>${cell}</row>`).join('')
const number = (value, style = 0) => `<c s="${style}"><v>${value}</v></c>`

async function valuesOf(type, cells, options) {
  const { rows, skipped } = await imported(await workbookOf({ a: sheetOf(...cells) }, options), [
    { key: 'v', type },
  ])
  return [rows.map(({ v }) => v), skipped?.split('\r\n').slice(1, -1)]
}

test('text is as the spreadsheet shows it', async () => {
  const texts = ['<r><t>Ri</t></r><r><rPr/><t>ch</t></r><rPh><t>reading</t></rPh>']
  const cells = [
    '<c t="s"><v>0</v></c>',
    text('&#128512; &amp;lt; a_x000D_b _x005F_x0041_'),
    text('<![CDATA[<b>&amp;]]>'),
    '<c t="str"><f>A1</f><v>stored</v></c>',
    number(1234, 1),
    number('0.30000000000000004'),
    number('4.9151234567E+10'),
    number(46106, 2),
    number(1.5, 3),
    '<c t="b"><v>1</v></c>',
  ]
  expect(await valuesOf('text', cells, { texts, formats: ['00000', 'd/m/yy', '[h]:mm'] })).toEqual([
    [
      'Rich',
      '😀 &lt; a\rb _x0041_',
      '<b>&amp;',
      'stored',
      '01234',
      '0.3',
      '49151234567',
      '2026-03-25',
      '36:00:00',
      'TRUE',
    ],
    undefined,
  ])
})

test('both date systems', async () => {
  const formats = ['[$-409]mmm\\ d, yyyy;@']
  const cells = [
    number(46106, 1),
    number(46106),
    number(59, 1),
    number(61, 1),
    '<c t="d"><v>2026-03-25T00:00:00</v></c>',
  ]
  expect((await valuesOf('date', cells, { formats }))[0]).toEqual([
    '2026-03-25',
    '2026-03-25',
    '1900-02-28',
    '1900-03-01',
    '2026-03-25',
  ])
  expect(
    (await valuesOf('datetime', [number(44644.604166666664, 1)], { formats, properties: 'date1904="1"' }))[0],
  ).toEqual([new Date('2026-03-25T14:30Z')])
})

test("a time keeps its offset, and a second's decimals do not make it a number", async () => {
  const cells = ['<c t="d"><v>2026-03-25T14:30:00+02:00</v></c>', number(46106.5, 1)]
  expect((await valuesOf('text', cells, { formats: ['yyyy-mm-dd hh:mm:ss.000'] }))[0][1]).toMatch(
    /^2026-03-25 12/,
  )
  expect((await valuesOf('datetime', cells))[0][0]).toEqual(new Date('2026-03-25T12:30Z'))
})

test.each(['yyyy-mm-dd hh:mm:ss\\.000', 'yyyy-mm-dd hh:00', 'dd/mm/yyyy hh:mm:00'])(
  '%s is a time',
  async (format) => {
    expect((await valuesOf('text', [number(46106.5, 1)], { formats: [format] }))[0]).toEqual([
      '2026-03-25 12:00:00',
    ])
  },
)

test.each(['Rs 0', 'USD 0', 'ID0000'])('%s is a number', async (format) => {
  expect((await valuesOf('text', [number(4500, 1)], { formats: [format] }))[0]).toEqual(['4500'])
})

test('a style that is given twice, for two kinds of program, counts once', async () => {
  const xf = (id) => `<xf numFmtId="${id}"/>`
  const twice = `<mc:AlternateContent><mc:Choice>${xf(14)}</mc:Choice><mc:Fallback>${xf(14)}</mc:Fallback></mc:AlternateContent>`
  const parts = {
    'xl/styles.xml': `<styleSheet><cellXfs>${xf(0)}${twice}${xf(0)}</cellXfs></styleSheet>`,
    'xl/sharedStrings.xml': '',
  }
  const [values] = await valuesOf('text', [number(46106, 1), number(1234, 2)], { parts })
  expect(values).toEqual(['2026-03-25', '1234'])
})

test('an attribute with a `>` may lie across any chunk', async () => {
  const formats = Array(3000).fill(`[>=100]0${'>'.repeat(100)}`)
  expect((await valuesOf('number', [number(5, 3000)], { formats }))[0]).toEqual([5])
})

test('a formula counts by its stored value, and one without a result skips its row', async () => {
  const cells = [
    '<c><f>1+1</f><v>2</v></c>',
    number(5, 1),
    '<c t="e"><f>1/0</f><v>#DIV/0!</v></c>',
    '<c><f>1+1</f><v/></c>',
    text('1,5'),
    '<c t="str"><f>A1</f></c>',
    '<c t="str"><f>""</f><v></v></c>',
    '<c><v> </v></c>',
    number(1234, 2),
  ]
  expect(
    await valuesOf('number', cells, { formats: ['0.0 &quot;days&quot;;[Red]0', '#,##0.00 CHF'] }),
  ).toEqual([
    [2, 5, 1.5, 1234],
    [
      '#DIV/0!,4,"“v” has an error, or a formula without a result."',
      '#N/A,5,"“v” has an error, or a formula without a result."',
      '#N/A,7,"“v” has an error, or a formula without a result."',
    ],
  ])
})

test('the first visible sheet with the table, or the one that is named', async () => {
  const data = await workbookOf({
    hidden: sheetOf(text('h')),
    blank: '<row><c s="0"/></row>',
    notes: `<row>${text('Read me')}</row>`,
    Prices: `<row r="2">${text('Title', 'r="A2"')}</row><row r="4">${text('V', 'r="C4"')}</row><row r="9">${text('p', 'r="C9"')}</row>`,
    more: sheetOf(text('m')),
  })
  const read = async (sheet) => (await imported(data, ['v'], { sheet })).rows
  expect([await read(), await read('MORE'), await read(1)]).toEqual([
    [{ v: 'p' }],
    [{ v: 'm' }],
    [{ v: 'h' }],
  ])
  await expect(read('x')).rejects.toThrow('has no sheet “x”. It has: hidden, blank, notes, Prices, more.')
  expect((await imported(data, [{ key: 'v', type: 'number' }])).skipped).toContain(',,p,9,')
})

test('a cover that has one of the headings is passed over', async () => {
  const sheet = (...rows) =>
    rows.map((row) => `<row>${row.map((value) => text(value)).join('')}</row>`).join('')
  const data = await workbookOf({
    cover: sheet(['Name', 'Q1'], ['Author', 'Bob']),
    data: sheet(['name', 'email'], ['a', 'b']),
  })
  expect((await imported(data, ['name', 'email'])).rows).toEqual([{ name: 'a', email: 'b' }])
  expect((await imported(data, ['q1', 'other'])).rows).toEqual([{ q1: 'Bob', other: null }])
})

test('other zips, and workbooks that are cut off or swell, are refused', async () => {
  const refuses = async (data, message) => expect(imported(await data, ['v'])).rejects.toThrow(message)
  await refuses(zipOf({ 'a.csv': 'v\n1' }), 'not a table')
  await refuses(zipOf({ 'content.xml': '' }), '.ods')
  await refuses(workbookOf({ a: '<row><c></row>' }), 'damaged')
  await refuses(workbookOf({ a: sheetOf(text('a'.repeat(5_000_000))) }), 'Row 2 is too long')
  await refuses(workbookOf({ a: sheetOf(text('a', 'r="ZZZZZZ2"')) }), 'more columns')
  // The size that the zip's directory gives for the sheet: too large, and a lie.
  for (const [size, message] of [
    [1_500_000_000, 'too large'],
    [10, 'damaged'],
  ]) {
    const data = await workbookOf({ a: sheetOf(text('a')) })
    data.writeUInt32LE(size, data.lastIndexOf('PK\x01\x02') + 24)
    await refuses(data, message)
  }
})
