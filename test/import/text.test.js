import { Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'
import iconv from 'iconv-lite'
import { expect, test } from 'vitest'
import { imported } from '../support/imports.js'

const columns = [{ key: 'email', aliases: ['mail address'], required: true }, 'fullName']
const rows = [
  { email: 'a@example.com', fullName: 'Zoë, "Z"\nMüller' },
  { email: 'b@example.com', fullName: null },
]
const NAME = '"Zoë, ""Z""\nMüller"'
const clean = `email,fullName\r\na@example.com,${NAME}\r\nb@example.com,\r\n`
const withDelimiter = (sign) => clean.replace(/(?<=email|com),/g, sign)

test.each(
  Object.entries({
    ...Object.fromEntries(
      ['utf-8', 'utf-16le', 'utf-16be'].flatMap((encoding) => [
        [encoding, iconv.encode(clean, encoding)],
        [`marked ${encoding}`, iconv.encode(clean, encoding, { addBOM: true })],
      ]),
    ),
    ...Object.fromEntries(
      ['windows-1252', 'macintosh', 'cp850'].map((name) => [name, iconv.encode(clean, name)]),
    ),
    ...Object.fromEntries(
      [';', '\t', '|', ', ', '^'].map((sign) => [JSON.stringify(sign), withDelimiter(sign)]),
    ),
    gzip: gzipSync(clean),
    'a sep line': `sep=;\n${withDelimiter(';')}`,
    'line feeds': clean.replaceAll('\r\n', '\n').trim(),
    'carriage returns': clean.replaceAll('\r\n', '\r'),
    'carriage returns, and a last line feed': `${clean.replaceAll('\r\n', '\r')}\n`,
    'carriage returns after a header with a line feed': clean.replace('\r\n', '\n').replaceAll('\r\n', '\r'),
    'a space after some commas only': clean.replace('email,', 'email, '),
    'a space before a quoted cell only': clean.replace('com,"', 'com,  "'),
    'the marked header of a second file': clean.replace(
      'b@',
      '\ufeff"email",fullName\r\n\ufeffemail,fullName\nb@',
    ),
    'filling at the end': `${clean}\x1a\r\n\0\0\0`,
    'mixed line ends': clean.replace('\r\n', '\n'),
    'a title, and empty lines and rows': `\nEmail\nCustomers; March, 2026\n,\n${clean.replace('b@', '\n , \nb@')},\n\x1a`,
    'other headings, in another order': `Age,FULL NAME ,E-Mail *,\n1,${NAME}, a@example.com ,\n2,,b@example.com`,
    'an alias, and a short row': `Mail Address,full_name\na@example.com,${NAME}\nb@example.com`,
    'the header twice': clean.replace('b@', 'email,fullName\r\nb@'),
  }),
)('a file with %s gives the same rows', async (_, data) => {
  expect(await imported(data, columns)).toMatchObject({ rows, skipped: undefined })
})

test.each([
  ['windows-1252', ['José', '12 m² for 5 €', 'O’Brien', 'Ångström', 'Straße']],
  ['windows-1250', ['Paweł', 'Łódź']],
  ['windows-1250', ['Dvořák']],
  ['windows-1250', ['Győr', 'Kovács']],
  ['windows-1252', ['Simões', 'Müller', 'Sørensen']],
  ['windows-1252', ['Muñoz', 'Peña', 'Nº 5', 'Mª José']],
  ['windows-1252', ['Guðrún Sigurðardóttir', 'Þórður Jónsson']],
  ['windows-1252', ['O´Brien', 'Tom´s', 'Müller']],
  ['windows-1250', ['estoński', 'Węgry']],
  ['windows-1252', ['Pick’n Pay', 'McDonald’s', 'Rock’n’Roll', 'Il l’a payé', 'Paris–est']],
  ['windows-1252', ['Muñoz', 'Peña', 'Calle Mayor 4ºdcha']],
  ['macintosh', ['Martínez', 'Rodríguez', 'Ibañez', 'Castañeda']],
  ['macintosh', ['José', 'María', 'Muñoz', 'García']],
  ['iso-8859-2', ['Śląsk', 'Dąbrowski', 'Wiśniewski', 'Łódź']],
  ['windows-1251', ['ООО «Ромашка»', 'МосЭнерго', 'г.Москва', '№5']],
  ['cp866', ['Иван Петров', 'Москва']],
  ['windows-1254', ['Yılmaz', 'Şahin']],
  ['windows-1251', ['Иван Петров', 'Москва']],
  ['windows-1253', ['Γιώργος Παπαδόπουλος', 'Αθήνα']],
  ['windows-1255', ['דוד כהן', 'ירושלים']],
  ['windows-1256', ['محمد عبد الله', 'القاهرة']],
  ['shift_jis', ['山田 さくら', '東京']],
  ['euc-kr', ['김민준', '서울특별시']],
  ['gbk', ['王小明', '北京市朝阳区', '中国上海']],
  ['big5', ['陳小明', '台北市大安區', '中華電信']],
])('%s is told by a few names, even late in the file: %j', async (encoding, names) => {
  const data = iconv.encode(['name', ...Array(20_000).fill('plain'), ...names].join('\n'), encoding)
  expect((await imported(data, ['name'])).rows.slice(20_000).map(({ name }) => name)).toEqual(names)
})

test('a code page in doubt is refused, unless `locale` settles it', async () => {
  const data = iconv.encode('name\n北京', 'gbk')
  await expect(imported(data, ['name'])).rejects.toThrow('encoding is not clear')
  expect((await imported(data, ['name'], { locale: 'zh' })).rows).toEqual([{ name: '北京' }])
})

test.each([
  ['\ufeffname\nBär\n', ['Bär', 'plain']],
  ['name\nBär\nGröße\n', ['Bär', 'Größe', 'plain']],
])('in UTF-8, only the row with a cut letter is skipped, until it is mended: %j', async (start, names) => {
  const data = Buffer.concat([Buffer.from(start), Buffer.from('Gr\xc3\nplain', 'latin1')])
  const { rows, skipped } = await imported(data, ['name'], { locale: 'ja' })
  expect(rows.map(({ name }) => name)).toEqual(names)
  expect((await imported(skipped, ['name'])).skipped).toContain('“name” has a damaged character.')
})

test('a code page whose common letters are also UTF-8 is not taken for that', async () => {
  const names = ['台', '只', '支', '件']
  const data = iconv.encode(['name', ...names].join('\n'), 'gbk')
  for (const locale of ['zh', undefined])
    expect((await imported(data, ['name'], { locale })).rows.map(({ name }) => name)).toEqual(names)
})

test.each([
  [',', '\r\n'],
  [',', '\r'],
  [', ', '\n'],
])('letters, quotes and line ends may lie across any chunk: %j, %j', async (comma, end) => {
  const many = Array.from({ length: 20_000 }, (_, n) => ({
    a: '請'.repeat(1 + (n % 7)),
    b: `😀"é\r\n${n}\r, "`,
  }))
  const text = `a,b${end}${many.map(({ a, b }) => `"${a}"${comma}"${b.replaceAll('"', '""')}"${end}`).join('')}`
  expect((await imported(Readable.from([text]), ['a', 'b'])).rows).toEqual(many)
})

test('quotes within a cell are text, whatever the spaces and line ends around them', async () => {
  const { rows } = await imported('a, b, c\r5" nail,, "two\nlines"\rx, "Big" Joe,\r', ['a', 'b', 'c'])
  expect(rows).toEqual([
    { a: '5" nail', b: null, c: 'two\nlines' },
    { a: 'x', b: '"Big" Joe', c: null },
  ])
})

test('a quote after a space that does not close its cell is text, wherever a chunk ends', async () => {
  const names = [...Array(20_000).fill('"Big" Joe Smith'), '"Big Joe', ...Array(20_000).fill('plain')]
  const { rows } = await imported(`n, name, x\n${names.map((name, n) => `${n}, ${name}, 1\n`).join('')}`, [
    'name',
  ])
  expect(rows.map(({ name }) => name)).toEqual(names)
})

test('a stray carriage return in a file of other line ends is text', async () => {
  const read = async (text) => (await imported(text, ['a', 'b'])).rows
  expect(await read('a\r,b\n1\r,2\n')).toEqual([{ a: '1', b: '2' }])
  expect((await read(`a,b\n${'1,2\n'.repeat(5)}one\rtwo,3`)).at(-1)).toEqual({ a: 'one\rtwo', b: '3' })
  expect(await read('a,b\r,2\r3,4')).toEqual([
    { a: null, b: '2' },
    { a: '3', b: '4' },
  ])
})

test('carriage returns end lines, whatever the first cell is', async () => {
  const read = async (text) => (await imported(text, ['a', 'b'])).rows
  expect(await read('a,b\r,Ann')).toEqual([{ a: null, b: 'Ann' }])
  expect(await read('a,b\r,Ann\r,Bo\r\n')).toHaveLength(2)
  expect(await read(`a,b\r${'"1\n2\n3\n4\n5\n6",Ann\r'.repeat(20)}`)).toHaveLength(20)
})

test('a padded cell in quotes may begin with a delimiter or a line break', async () => {
  expect((await imported('a, b\n1, ","\n2, "\nhi"', ['b'])).rows).toEqual([{ b: ',' }, { b: 'hi' }])
})

test('an empty cell too many skips its row, since a comma may have moved the others, unless most rows have one', async () => {
  const read = (...lines) => imported(['a,b,c', ...lines].join('\n'), ['a', 'b', 'c'])
  expect(await read('1,Lee, Ann,', '2,Bo,Oslo')).toMatchObject({
    rows: [{ a: '2' }],
    skipped: expect.stringContaining('1,Lee, Ann,2,It has more cells'),
  })
  expect((await read('1,Al,Rome,', '2,Bo,Oslo,', '3,Cy,Bern')).rows).toHaveLength(3)
})

test('a sign in a heading counts where it tells columns apart', async () => {
  const read = async (line, ...columns) => (await imported(`${line}\n1,2,3`, columns)).rows[0]
  expect(await read('Order #,Order,Price €', 'order', 'price')).toEqual({ order: '2', price: '3' })
  const off = { key: 'share', header: 'discount (%)' }
  expect(await read('Discount,Discount %,x', off, 'discount')).toEqual({ share: '2', discount: '1' })
  expect(await read('Cost,Price ($),x', { key: 'price', aliases: ['Cost'] })).toEqual({ price: '2' })
  expect(await read('価格（￥）,b,c', { key: 'price', header: '価格(¥)' })).toEqual({ price: '1' })
  const parts = [
    { key: 'item', aliases: ['Description'] },
    { key: 'sku', aliases: ['Item #'] },
  ]
  expect(await read('Item #,Description,x', ...parts)).toEqual({ item: '2', sku: '1' })
  const price = { key: 'price', header: 'Price $', required: true }
  expect(await read('a,b,Price', price)).toEqual({ price: '3' })
  await expect(read('a,b,Price €', price)).rejects.toThrow('Missing columns: Price $')
})

test('in a file of one column, a comma is text', async () => {
  expect((await imported('name\nLee, Ann\n"x"\n="007"', ['name'])).rows.map(({ name }) => name)).toEqual([
    'Lee, Ann',
    'x',
    '007',
  ])
})

const OLD = Buffer.from('d0cf11e0a1b11ae1', 'hex')

test.each(
  [
    ['nothing', ' \n', 'The file is empty.'],
    [
      'no required column',
      'Title\nfullName;Phone\nAnn;1',
      'Missing columns: email. The file has: fullName, Phone.',
    ],
    ['no header', 'a@example.com,Ann', 'Missing columns: email. The file has: a@example.com, Ann.'],
    ['a column twice', 'Email,E-mail\na,b', 'More than one column could be “email”'],
    ['an open quote', 'email,fullName\na,b\nc,"d\ne,f\n', 'Row 3 has a quotation mark'],
    ['a stray quote', 'email,fullName\na,"Big Joe\nc,"d"\n', 'Row 2 has a quotation mark'],
    ['an old workbook', OLD, '.xls'],
    [
      'a password',
      Buffer.concat([OLD, Buffer.from('EncryptedPackage', 'utf16le')]),
      'protected with a password',
    ],
    [
      'a picture',
      Buffer.from('89504e470d0a1a0a0000000d49484452000000010000000108060000001f15c489', 'hex'),
      'not a table',
    ],
    ['a PDF', '%PDF-1.7\n1 0 obj', 'not a table'],
    ['a web page', '<html><table><tr><td>email</td></tr></table>', 'not a table'],
    ['JSON', '[{"email":"a@example.com"}]', 'not a table'],
    ['a broken zip', 'PK\x03\x04 and no more', 'damaged'],
    ['too many rows', 'email\na\nb\nc\nd', 'more rows than the limit of 3'],
    ['too many columns', `email${',x'.repeat(16_384)}`, 'more columns than the limit of 16,384'],
    ['a long cell', `email\n${'a'.repeat(1_000_001)}`, 'Row 2 is too long'],
    ['a row without end', `email\n"${'a\n'.repeat(2_100_000)}`, 'Row 2 is too long'],
  ].map(([name, ...rest]) => [name, rest]),
)('a file with %s is refused before any row', async (_, [data, message]) => {
  const before = () => expect.unreachable()
  await expect(imported(data, columns, { before, maxRows: 3 })).rejects.toThrow(message)
})
