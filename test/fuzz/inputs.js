// Makes ordinary files, and damages them in seeded ways.
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import iconv from 'iconv-lite'
import { rowsXml, workbookOf } from '../support/imports.js'

const VALUES =
  `Ann|Zoë Müller|山田|1,250|1.5|-3,50|(5)|7%|03/04/2026|25.3.48|2026-03-25T14:30Z|25 March 2026 09:00-11:00|46106|4.00638E+12|'007|yes|N/A|Total|---||=1+1`.split(
    '|',
  )
const HEADINGS = ['name', 'Amount (1.234,56)', 'day', 'At (UTC)', 'ok', 'Nmae', '', 'amount']
const TEXT_TOKENS = [
  '"',
  '""',
  ',',
  ';',
  '\t',
  '\r',
  '\n',
  '\r\n',
  ' "',
  '\0',
  '\x1a',
  '\xef\xbb\xbf',
  '\xff\xfe',
  'sep=;\n',
  '\x80',
  '9'.repeat(400),
]
const XML_TOKENS =
  `< > </ /> " & &#0; &#x110000; _xD800_ <![CDATA[ ]]> <!-- <?x <!DOCTYPE <row> </row> <c> </c> <v> </v> <f> <is> <t> </si> </sheetData> -1 1e999 NaN 4294967296 0.5 XFD ZZZZZZZZ $ : .. % __proto__`.split(
    ' ',
  )
const FORM_TOKENS = [
  '--b',
  '--b--',
  '\r\n',
  '\r\n\r\n',
  'filename=',
  "filename*=utf-8''%",
  'name="__proto__"',
  '; charset=x',
  '"',
  '\\',
  ':',
]
const PARTS = {
  'xl/_rels/s0.xml.rels':
    '<Relationships><Relationship Id="t" Type="a/table" Target="t.xml"/></Relationships>',
  'xl/t.xml': '<table ref="A1:C4" totalsRowCount="1"/>',
  'xl/workbook.xml':
    '<workbook><workbookPr date1904="0"/><sheets><sheet name="a" r:id="r0"/><sheet name="b" r:id="r1"/></sheets><calcPr fullCalcOnLoad="1"/></workbook>',
  'xl/sharedStrings.xml': '<sst><si><t>a &amp; b</t></si><si><r><t>Ri</t></r><rPh><t>x</t></rPh></si></sst>',
  'xl/styles.xml':
    '<styleSheet><numFmts><numFmt numFmtId="200" formatCode="[&lt;=99]00;00\\-00"/></numFmts><cellXfs><xf numFmtId="14"/><xf numFmtId="200"/></cellXfs></styleSheet>',
}
const CELLS = [
  '<c t="s"><v>1</v></c>',
  '<c r="C3" s="1"><v>12345</v></c>',
  '<c><f>SUBTOTAL(9,A1)</f><v>0</v></c>',
  '<c t="d"><v>2026-03-25</v></c>',
  46106.5,
  null,
]

/** Pieces of about a megabyte that repeat the text, up to about `bytes` in all. */
function* repeated(text, bytes) {
  const piece = text.repeat(Math.ceil(1e6 / text.length))
  for (let size = 0; size < bytes; size += piece.length) yield piece
}

/** `random` gives numbers from 0 up to 1. */
export function inputMakers(random) {
  const below = (count) => Math.floor(random() * count)
  const pick = (list) => list[below(list.length)]
  const several = (most, make) => Array.from({ length: 1 + below(most) }, make)
  const table = (values) => [
    HEADINGS.filter(() => random() < 0.8),
    ...several(12, () => several(7, () => pick(values))),
  ]

  function mutated(bytes, tokens) {
    let text = Buffer.from(bytes).toString('latin1')
    for (let left = below(4); left > 0; left--) {
      const at = below(text.length)
      const [before, span, after] = [text.slice(0, at), text.slice(at, at + below(30)), text.slice(at)]
      text = pick([
        () => before + String.fromCharCode(below(256)) + after.slice(1),
        () => before + pick(tokens) + after,
        () => before + after.replace(/\w+/, () => pick(tokens)),
        () => before + after.slice(span.length),
        () => before + (span || 'x').repeat(pick([2, 2, 50, 50, 3000])) + after,
        () => before + pick(tokens).repeat(pick([2, 2, 50, 50, 3000])) + after,
        () => (random() < 0.3 ? before : text),
      ])()
    }
    return Buffer.from(text, 'latin1')
  }

  function workbook(damage) {
    const rows = rowsXml(...table([...VALUES, ...CELLS]))
    const ranges = '<autoFilter ref="A1:C2"/><mergeCells><mergeCell ref="A2:B4"/></mergeCells>'
    const parts = { ...PARTS, 'xl/s0.xml': `<worksheet><sheetData>${rows}</sheetData>${ranges}</worksheet>` }
    const name = random() < 0.6 ? 'xl/s0.xml' : pick(Object.keys(parts))
    return workbookOf(
      { a: '', b: rowsXml(...table(VALUES)) },
      { parts: { ...parts, [name]: damage(parts[name]) } },
    )
  }

  return {
    text() {
      const [delimiter, end] = [pick([',', ';', '\t']), pick(['\n', '\r\n', '\r'])]
      const cell = (text) => (text.includes(delimiter) || random() < 0.1 ? `"${text}"` : text)
      const text = table(VALUES)
        .map((row) => row.map(cell).join(delimiter))
        .join(end)
      const bytes = mutated(
        iconv.encode(text, pick(['utf-8', 'utf-8', 'utf-16le', 'windows-1252', 'shift_jis'])),
        TEXT_TOKENS,
      )
      return random() < 0.1 ? mutated(gzipSync(bytes), TEXT_TOKENS) : bytes
    },
    xml: () => workbook((xml) => mutated(xml, XML_TOKENS)),
    /** One element, or one sign of a text file, a great many times. */
    async flood() {
      const many = (text) => Readable.from(repeated(text, pick([1e6, 2e7, 1.5e8])))
      if (random() < 0.3)
        return gzipSync(
          Buffer.concat([
            Buffer.from('name,amount\n'),
            await buffer(many(pick([...TEXT_TOKENS, 'x', 'x,', '"x",', '1\n,']))),
          ]),
          { level: 1 },
        )
      const parts = {
        ...PARTS,
        'xl/s0.xml': `<worksheet><sheetData>${rowsXml(HEADINGS, CELLS)}</sheetData><autoFilter ref="A1:C2"/><mergeCells><mergeCell ref="A2:B4"/></mergeCells></worksheet>`,
      }
      const name = pick(Object.keys(parts))
      const xml = parts[name]
      // A whole element, an opening tag alone, or one attribute.
      const found = pick([
        ...xml.matchAll(
          pick([/(?=(<(\w+)[^>]*?(\/>|>.*?<\/\2>)))/g, /(<\w[^>]*>)/g, /(?=( [\w:]+="[^"]*"|<t>))/g]),
        ),
      ])
      if (!found) return workbook(String)
      async function* flooded() {
        yield xml.slice(0, found.index)
        yield* many(found[1])
        yield xml.slice(found.index)
      }
      return workbookOf({ a: '', b: '' }, { parts: { ...parts, [name]: Readable.from(flooded()) } })
    },
    zip: async () =>
      mutated(await workbook(String), ['PK\x05\x06', 'PK\x01\x02', '\xff\xff\xff\xff', '\0\0']),
    multipart() {
      const part = (more) => `--b\r\nContent-Disposition: form-data; ${more}\r\n\r\n${pick(VALUES)}\r\n`
      const body = `${several(3, () => part('name="a"')).join('')}${part('name="file"; filename="a.csv"')}--b--\r\n`
      const type = `multipart/form-data${random() < 0.2 ? mutated('; boundary=b', FORM_TOKENS).toString('latin1') : '; boundary=b'}`
      return { type, body: mutated(body, FORM_TOKENS) }
    },
    changes: () =>
      pick([
        {},
        { sheet: 2 },
        { headerRow: pick([null, 1, 2, 5]) },
        { encoding: pick(['utf-8', 'utf-16be', 'big5']), delimiter: pick(['', ',', ' ', '1']) },
        {
          lastRow: 1 + below(5),
          leaveOut: [2],
          columns: { day: { at: 1 + below(8), format: pick(['YMD', null]) } },
        },
      ]),
  }
}
