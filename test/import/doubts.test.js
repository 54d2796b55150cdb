// With nobody to ask, each doubt ends in a warning, a skipped row or a refusal.
import fc from 'fast-check'
import { defineImportJob } from 'fastify-waiter/import'
import iconv from 'iconv-lite'
import { describe, expect, test } from 'vitest'
import { columnOf, imported, rowsXml, workbookOf } from '../support/imports.js'

const lines = (text) => text.replaceAll(' / ', '\n')
const times = (count, text) => Array(count).fill(text)
const typed = (types) => Object.entries(types).map(([key, type]) => ({ key, type }))
const read = async (...given) => {
  const { rows, warnings, skipped } = await imported(...given)
  return { rows: rows.map(Object.values), warnings, skipped }
}
const inColumn = (type, texts, more) =>
  read(['v;n', ...texts.map((text) => `${text};`)].join('\n'), typed({ v: type }), more)

describe('formats', () => {
  test.each([
    ['number', '1,250', ['1,25'], 1250],
    ['number', '1,250', ['1,25', '3,5', '2,75'], 1250],
    ['date', '03/04/2026', ['13/04/2026'], '2026-03-04'],
  ])(
    '500 of the %s %s and the typos %j keep to the locale, and are refused without one',
    async (type, usual, typos, value) => {
      const texts = [...typos, ...times(500, usual)]
      const { rows, warnings, skipped } = await inColumn(type, texts, { locale: 'en-US' })
      expect(rows).toEqual(times(500, [value]))
      expect([skipped, ...warnings]).toEqual([
        expect.stringContaining('written differently'),
        expect.stringContaining('could mean'),
      ])
      await expect(inColumn(type, texts)).rejects.toThrow('is ambiguous')
    },
  )

  test('one value does not overturn the locale in a short file, nor from another column', async () => {
    expect(await columnOf('number', ['1,250', '1,25'], { locale: 'en' })).toEqual([1250, undefined])
    const { rows } = await read('a;b\n1,234;2,5', typed({ a: 'number', b: 'number' }), { locale: 'en' })
    expect(rows).toEqual([[1234, 2.5]])
  })

  test('several values against the locale, but too few to be sure, refuse the file', async () => {
    const texts = [...times(30, '03/04/2026'), ...times(5, '25/04/2026')]
    await expect(inColumn('date', texts, { locale: 'en-US' })).rejects.toThrow('is ambiguous')
    expect((await inColumn('date', texts)).warnings).toEqual([
      expect.stringContaining('is read as April 3, 2026'),
    ])
  })

  test('the order of the rows decides nothing', async () => {
    const blocks = fc.array(
      fc.tuple(fc.constantFrom('1.5', '1,5', '1,250', '1.250', '7'), fc.constantFrom(1, 3, 40, 1100)),
      { maxLength: 4 },
    )
    const outcome = (texts, locale) =>
      inColumn('number', texts, { locale }).then(
        ({ rows }) => rows.flat().sort(),
        () => 'refused',
      )
    const holds = async (given, locale) => {
      const texts = given.flatMap(([text, count]) => times(count, text))
      expect(await outcome(texts.toReversed(), locale)).toEqual(await outcome(texts, locale))
    }
    await fc.assert(fc.asyncProperty(blocks, fc.constantFrom(undefined, 'de', 'en'), holds), {
      seed: 1,
      numRuns: 40,
    })
  })

  test('`reading` answers the question up front', async () => {
    const run = { reading: { columns: { v: { format: 'MDY' } } } }
    expect(await inColumn('date', ['03/04/2026'], { run })).toEqual({ rows: [['2026-03-04']], warnings: [] })
  })

  test.each([
    [{ columns: { w: { at: 1 } } }, 'columns.w: the job has no such column'],
    [{ columns: { v: { format: '1,234.56' } } }, 'a date has no such format'],
    [{ columns: { v: { at: 9 } } }, 'Choose the column that has “v”'],
    [{ encoding: 'klingon' }, 'no such encoding'],
    [{ headerRow: 7 }, 'row 7 is empty'],
    [{ heading: 1 }, 'is not an option'],
  ])('the reading %j is refused', async (reading, message) => {
    await expect(inColumn('date', ['2026-03-25'], { run: { reading } })).rejects.toThrow(message)
  })
})

describe('columns', () => {
  const columns = ['id', { key: 'amount', type: 'number' }]

  test.each(['Amount (EUR)', 'Аmount', 'Amuont'])(
    'the heading %s is told, and `found` lacks its column',
    async (heading) => {
      const result = ({ found, warn }) => warn(found.join())
      expect(await read(`id,${heading}\n1,5`, columns, { result })).toEqual({
        rows: [['1', null]],
        warnings: [expect.stringContaining(`If “${heading}” is meant`), 'id'],
      })
    },
  )

  test('columns can be given by position, and a first row that is a record is kept', async () => {
    const wanted = typed({ day: 'date', payee: 'text', sum: 'number' })
    const places = { day: { at: 1 }, payee: { at: 2 }, sum: { at: 3 } }
    await expect(read('25.03.2026;Shop;-3,50', wanted)).rejects.toThrow('Missing columns')
    for (const [more, warnings] of [
      [{ headerRow: null }, 0],
      [{}, 1],
    ]) {
      const got = await read('25.03.2026;Shop;-3,50', wanted, {
        run: { reading: { columns: places, ...more } },
      })
      expect([got.rows, got.warnings.length]).toEqual([[['2026-03-25', 'Shop', -3.5]], warnings])
    }
  })

  test('skipped rows come back under the headings that were chosen', async () => {
    const run = { reading: { columns: { id: { at: 3 }, amount: { at: 2 } } } }
    const { skipped } = await read('id,Betrag,Nr\nold,x,7', columns, { run })
    expect(await read(skipped.replace(',x,', ',5,'), columns)).toEqual({ rows: [['7', 5]], warnings: [] })
  })

  test('a header of two rows is read, merged or not', async () => {
    const rows = rowsXml(['Email', 'Name', null], [null, 'First', 'Last'], ['a@example.com', 'Ann', 'Lee'])
    const afterRows = '<mergeCells><mergeCell ref="A1:A2"/><mergeCell ref="B1:C1"/></mergeCells>'
    const files = [
      await workbookOf({ a: rows }, { afterRows }),
      lines('Email,Name, / ,First,Last / a@example.com,Ann,Lee'),
    ]
    for (const file of files)
      for (const wanted of [
        ['email', 'first', 'last'],
        ['email', 'firstName', 'lastName'],
      ])
        expect(await read(file, wanted)).toEqual({ rows: [['a@example.com', 'Ann', 'Lee']], warnings: [] })
    expect((await read(files[0], ['email'])).rows).toEqual([['a@example.com']])
  })

  test('records above the header are told', async () => {
    const { rows, warnings } = await read(lines('1,a@example.com,Ann / id,email,name / 2,b@example.com,Bo'), [
      'id',
      'email',
    ])
    expect([rows.length, ...warnings]).toEqual([1, expect.stringContaining('above the headings in row 2')])
  })

  test('`past` is for dates', () => {
    expect(() => defineImportJob({ name: 'a', columns: [{ key: 'a', past: true }], forEach() {} })).toThrow(
      'past',
    )
  })
})

describe('rows that are no records', () => {
  const columns = ['item', { key: 'qty', type: 'number' }]
  const PARTS = 'item,qty / Bolt,2 / Nut,3'

  test.each([
    [`${PARTS} / Total,5`, 'Row 4 looks like a total: “Total 5”. This is left out.'],
    [`${PARTS} /  / Gesamtsumme:,5.01 / Printed by,Ann`, undefined],
    [`${PARTS} /  / Grand Total,5 /  / Confidential`, 'Row 5 looks like a total'],
    [`${PARTS} /  / Exported on 25 March / Page 1`, 'From row 5 on'],
    [`${PARTS} /  / Exported by the shop,`, 'From row 5 on'],
    [`\`\`\`csv / ${PARTS} / \`\`\``, 'From row 5 on'],
    [
      '| item | qty | / |---|---| / | Bolt | 2 | / | Nut | 3 |',
      'Row 2 looks like a subtotal or a dividing line',
    ],
  ])('in %s they are told', async (text, warning) => {
    const { rows, warnings } = await read(lines(text), columns)
    expect(warnings).toEqual([expect.stringContaining(warning ?? 'total')])
    if (warning) expect(rows.flat()).toEqual(['Bolt', 2, 'Nut', 3])
  })

  test.each([
    `${PARTS} / ,5`,
    `${PARTS} / Pin,4 / Cap,1 / Yhteensä,10`,
    `${PARTS} / East total,5`,
    'item,qty / Bolt,2 / Subtotal,2 / Nut,3',
    `${PARTS} / (2 rows affected)`,
  ])('in %s, a row that may be a record after all is kept, and told', async (text) => {
    const { rows, warnings } = await read(lines(text), columns)
    expect([rows.length, ...warnings]).toEqual([
      text.split(' / ').length - 1,
      expect.stringContaining('read like any other row'),
    ])
  })

  test.each([
    'item,qty,mail / Shell,2,a@example.com / Total,5,b@example.com / Esso,1,c@example.com',
    'item,qty / A,1 / B,2 / C,3',
    'item,qty /  / Bolt,2 /  / Nut,3 /  / Pin,',
    'item,qty / Bolt,2 /  / Nut,3',
  ])('in %s there is no doubt', async (text) => {
    expect(await read(lines(text), columns)).toMatchObject({ warnings: [], skipped: undefined })
  })

  test('the count is of the records, and a resumed import keeps its reading', async () => {
    const text = lines('item,qty,note / Bolt,2,a / Subtotal,2, / Nut,3,b / Pin,1,c / Total,6,')
    const { rows, progress, warnings } = await imported(text, columns, { run: { interruptEvery: 1 } })
    expect([rows.length, progress.at(-1).total, warnings.length]).toEqual([3, 3, 2])
  })

  test("a table's declared totals row is left out without a word, but not a record beside it", async () => {
    const parts = {
      'xl/_rels/s0.xml.rels':
        '<Relationships><Relationship Id="t" Type="a/table" Target="t.xml"/></Relationships>',
      'xl/t.xml': '<table ref="A1:B3" totalsRowCount="1"/>',
    }
    const file = await workbookOf({ a: rowsXml(['item', 'qty'], ['Bolt', 2], ['Alles', 2]) }, { parts })
    expect(await read(file, columns)).toEqual({ rows: [['Bolt', 2]], warnings: [] })
    const beside = await workbookOf(
      { a: rowsXml(['a', 'b', 'item'], [1, 1, 'Bolt'], [1, 1, 'Nut']) },
      { parts },
    )
    expect((await read(beside, ['item'])).rows).toEqual([['Bolt'], ['Nut']])
  })

  test.each([
    'a,b,c / 1,x,p / 2,",q / 3,y,r / 4,",s',
    'a,b,c / 1,x," / 2,y,"',
    'a,b,c / 1,"5 inch,p / 2,y,q / 3,6",r',
  ])('quotes that swallow the rows of %s are told', async (text) => {
    expect((await read(lines(text), ['a'])).warnings).toEqual([expect.stringContaining('join several lines')])
  })

  test('an address of several lines is no doubt', async () => {
    expect((await read('a,b\n1,"12 Main St\nSpringfield, IL"', ['a', 'b'])).warnings).toEqual([])
  })
})

describe('values', () => {
  test('signs for "no value" are null, but text stays text', async () => {
    const text = lines('Date,Debit,Credit,Note / 27.05.2026,-,500.00,- / NULL,N/A,–,NULL')
    expect(
      await read(text, typed({ date: 'date', debit: 'number', credit: 'number', note: 'text' })),
    ).toEqual({
      rows: [
        ['2026-05-27', null, 500, '-'],
        [null, null, null, 'NULL'],
      ],
      warnings: [],
    })
    expect((await read('a,b\n-,1', [{ key: 'a', type: 'number', required: true }])).skipped).toContain(
      '“a” is empty',
    )
  })

  test.each([
    ['Created (UTC)', '12:00', 0],
    ['created_utc', '12:00', 0],
    ['Created (GMT+02:00)', '10:00', 0],
    ['Created (Asia/Tokyo)', '03:00', 0],
    ['Created (PST)', '16:00', 1],
    ['Created', '16:00', 0],
  ])('noon under the heading %s is %s in UTC', async (heading, clock, warnings) => {
    const got = await read(`${heading}\n2026-07-01 12:00`, typed({ created: 'datetime' }), {
      timeZone: 'America/New_York',
    })
    expect([got.rows, got.warnings.length]).toEqual([[[new Date(`2026-07-01T${clock}Z`)]], warnings])
  })

  test('a span of time is no time with an offset', async () => {
    const spans = [
      '25.03.2026 09:00-11:00',
      '2026-03-25 09:00-11:00',
      '25.03.2026 22:00-06:00',
      '25.03.2026 9:00-11',
    ]
    expect(await columnOf('datetime', spans)).toEqual(times(4, undefined))
    const offsets = ['2026-03-25T09:00-11:00', '2026-03-25 09:00:00-11:00', '2026-03-25 15:00-05:00']
    expect(await columnOf('datetime', offsets)).toEqual(times(3, new Date('2026-03-25T20:00Z')))
  })

  test('a short year is in the past if the column says so, and else told when far ahead', async () => {
    const text = 'v\n3/25/48\n25-Mar-05'
    expect(await read(text, [{ key: 'v', type: 'date', past: true }])).toEqual({
      rows: [['1948-03-25'], ['2005-03-25']],
      warnings: [],
    })
    expect((await read(text, typed({ v: 'date' }))).warnings).toEqual([
      'In “v”, 3/25/48 (row 2) is read as March 25, 2048.',
    ])
  })

  test('a count of days in a CSV is its day, and told', async () => {
    expect(await inColumn('date', ['46106'])).toEqual({
      rows: [['2026-03-25']],
      warnings: [expect.stringContaining('March 25, 2026')],
    })
  })

  test('a code that has lost its digits is skipped until it is mended, and an apostrophe is told', async () => {
    const { rows, warnings } = await inColumn('text', ['4.00638E+12', '4,00638E+12', "'01234", '1E5'])
    expect([rows.flat(), warnings]).toEqual([
      ["'01234", '1E5'],
      [expect.stringContaining('lost digits'), expect.stringContaining('apostrophe')],
    ])
    const { skipped } = await read(await workbookOf({ a: rowsXml(['v'], [9.4001e21], [4111111111111110]) }), [
      'v',
    ])
    expect((await read(skipped, ['v'])).skipped.match(/has lost digits/g)).toHaveLength(2)
  })

  test('a code page on thin evidence is told', async () => {
    const data = iconv.encode('name\nDvořák', 'windows-1250')
    expect((await read(data, ['name'])).warnings).toEqual([expect.stringContaining('“Dvořák”')])
    expect((await read(data, ['name'], { locale: 'cs' })).warnings).toEqual([])
    expect((await read(iconv.encode('name\nMüller\nJosé', 'windows-1252'), ['name'])).warnings).toEqual([])
  })
})

describe('files that were put together, or saved oddly', () => {
  test.each([
    [
      'email,name / a@x,A / email,name,born / c@x,C,2000-01-01',
      ['email', 'name', 'born'],
      'above the headings',
    ],
    ['order,sum / 1001,5 / 1001 Total,5', ['order'], 'looks like a total'],
    ['area,item,sum / East,Bolt,5 / East,Total,5 / West,Nut,3', ['item'], 'looks like a subtotal'],
    ['day / 26-03-25 / 26-04-01', typed({ day: 'date' }), 'could mean March 25, 2026'],
  ])('%s is told', async (text, columns, warning) => {
    expect((await read(lines(text), columns)).warnings).toEqual([expect.stringContaining(warning)])
  })

  test('a second header with other columns refuses the file, unless the reading ends before it', async () => {
    const text = lines('email,name / a@x,A / name,email / B,b@x')
    await expect(read(text, ['email'])).rejects.toThrow('Row 3 has headings again')
    expect((await read(text, ['email'], { run: { reading: { lastRow: 2 } } })).rows).toEqual([['a@x']])
  })

  test('a row with more empty cells than the others has been shifted', async () => {
    expect((await read(lines('a,b,c / A,X,n, / B,Y,n, / Smith, John,Z,,'), ['b'])).rows).toEqual([
      ['X'],
      ['Y'],
    ])
  })

  test('rows in UTF-8 among those of a code page are told', async () => {
    const data = Buffer.concat([
      iconv.encode('name\nJörg\nBär\nGröße\n', 'windows-1252'),
      Buffer.from('Müller'),
    ])
    expect((await read(data, ['name'], { locale: 'de' })).warnings).toEqual([
      expect.stringContaining('MÃ¼ller'),
    ])
  })

  test('a negative amount comes back from the file of skipped rows as it went in', async () => {
    const columns = [{ key: 'id', required: true }, ...typed({ sum: 'number' })]
    const { skipped } = await read('id,sum\n,-$5', columns)
    expect((await read(skipped.replace('\n,', '\n7,'), columns)).rows).toEqual([['7', -5]])
  })
})

describe('workbooks', () => {
  test('a SUBTOTAL under the filter is a totals row, unless the records are numbered by it', async () => {
    const counted = '<c><f>SUBTOTAL(3,B2:B2)</f><v>1</v></c>'
    const afterRows = '<autoFilter ref="A1:B2"/>'
    const itemsOf = async (first) =>
      (
        await read(
          await workbookOf({ a: rowsXml(['n', 'item'], [first, 'Bolt'], [counted, 'Nut']) }, { afterRows }),
          ['item'],
        )
      ).rows.flat()
    expect([await itemsOf(1), await itemsOf(counted)]).toEqual([['Bolt'], ['Bolt', 'Nut']])
  })

  test('a cell that is merged down has its value in each of its rows', async () => {
    const rows = rowsXml(['team', 'name'], ['Reds', 'Ann'], [null, 'Bo'], [null, 'Cy'], [null, 'Di'])
    const file = await workbookOf(
      { a: rows },
      { afterRows: '<x:mergeCells><x:mergeCell ref="A2:A4"/></x:mergeCells>' },
    )
    expect((await read(file, ['team'])).rows.flat()).toEqual(['Reds', 'Reds', 'Reds', null])
  })

  test('another sheet with a table is told, but not notes or a hidden one', async () => {
    const month = rowsXml(['item', 'qty'], ['Bolt', 2])
    const notes = rowsXml(['Read me'], ['Fill in one row for each part'])
    const file = await workbookOf({
      notes,
      Jan: month,
      Feb: month,
      hidden: month,
      rest: rowsXml(['Nut', 1], ['Pin', 2]),
    })
    expect((await read(file, ['item'])).warnings).toEqual([
      'Only the sheet “Jan” is imported. These have data too: Feb, rest.',
    ])
    expect((await read(file, ['item'], { sheet: 'Feb' })).warnings).toEqual([])
  })

  test('a formula that was stored as 0 for a spreadsheet to work out is no 0', async () => {
    const sheet = rowsXml(['v'], ['<c><f>A1*2</f><v>0</v></c>'], [0])
    const columns = typed({ v: 'number' })
    const got = await read(
      await workbookOf({ a: sheet }, { properties: '/><calcPr fullCalcOnLoad="1"' }),
      columns,
    )
    expect([got.rows, got.warnings]).toEqual([[[0]], [expect.stringContaining('save it first')]])
    expect((await read(await workbookOf({ a: sheet }), columns)).rows).toEqual([[0], [0]])
  })

  test.each([
    ['00000\\-0000', 5011234, '00501-1234'],
    ['000-00-0000', 12345678, '012-34-5678'],
    ['[&lt;=9999999]###\\-####;\\(###\\)\\ ###\\-####', 2125550123, '(212) 555-0123'],
    ['&quot;INV-&quot;0000', 123456, 'INV-123456'],
    ['#,##0', 1234, '1234'],
  ])('with the format %s, the text of %d is %s', async (format, value, text) => {
    const file = await workbookOf(
      { a: rowsXml(['v'], [`<c s="1"><v>${value}</v></c>`]) },
      { formats: [format] },
    )
    expect((await read(file, ['v'])).rows).toEqual([[text]])
  })

  test('parts in UTF-16, an encoded name, bytes after the end and Thai dates are read', async () => {
    const sheet = `<worksheet><sheetData>${rowsXml(['é'], ['<c s="0"><v>46106</v></c>'])}</sheetData></worksheet>`
    for (const [encoding, name] of [
      ['utf-16le', 'a b'],
      ['utf-16be', 'a%20b'],
    ]) {
      const parts = {
        'xl/_rels/workbook.xml.rels':
          '<Relationships><Relationship Id="r0" Target="a%20b.xml"/></Relationships>',
        [`xl/${name}.xml`]: iconv.encode(sheet, encoding, { addBOM: true }),
        'xl/styles.xml': '<styleSheet><cellXfs><xf numFmtId="71"/></cellXfs></styleSheet>',
      }
      const file = Buffer.concat([await workbookOf({ a: '' }, { parts }), Buffer.from('\r\n<html>')])
      expect((await read(file, ['é'])).rows).toEqual([['2026-03-25']])
    }
  })
})

test('with `forBatch`, the row that breaks a batch is the one that is skipped, and the list stays in order', async () => {
  const table = []
  function forBatch(rows) {
    if (rows.some(({ n }) => n === 8)) throw new Error('Taken')
    table.push(...rows)
  }
  const text = ['n', ...Array.from({ length: 1200 }, (_, at) => (at === 20 ? 'x' : at + 1))].join('\n')
  const { skipped, progress } = await imported(text, typed({ n: 'number' }), { forBatch })
  expect([table.length, progress.at(-1)]).toMatchObject([1198, { done: 1200, skipped: 2 }])
  expect(skipped).toMatch(/\n8,9,Taken\r\nx,22,/)
  await expect(imported(text, typed({ n: 'number' }), { forBatch, onItemError: 'fail' })).rejects.toThrow(
    'Row 22:',
  )
})
