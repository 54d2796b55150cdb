// Imports one very large or hostile file after another, and prints how each ended. limits.stress.test.js runs it under a small heap.
import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import { imported, rowsXml, workbookOf } from '../support/imports.js'

function* repeated(start, text, count, end = '') {
  yield start
  const perPiece = Math.ceil(1_000_000 / text.length)
  for (let left = count; left > 0; left -= perPiece) yield text.repeat(Math.min(left, perPiece))
  yield end
}

const SHARED = '<c t="s"><v>0</v></c>'
const LONG = { texts: [`<t>${'€'.repeat(900_000)}</t>`] }
const HEADER = rowsXml(['a', 'n'])
const withPart = (name, ...text) =>
  workbookOf({ a: HEADER }, { parts: { [`xl/${name}.xml`]: Readable.from(repeated(...text)) } })
const withSheet = (...text) => withPart('s0', `<worksheet><sheetData>${HEADER}`, ...text)
/** Gzip members can be put end to end, which is far quicker than compressing a gigabyte. */
const gzipOf = (text, count) => Buffer.concat([gzipSync('a,n\n'), ...Array(count).fill(gzipSync(text))])

const FILES = {
  'a row of 400 cells that share a long text': () =>
    workbookOf({ a: `${HEADER}<row>${SHARED.repeat(400)}</row>` }, LONG),
  '300 bad rows that share a long text': () =>
    workbookOf(
      { a: HEADER + `<row><c/>${SHARED}</row>`.repeat(300) },
      { texts: [`<t>${'x'.repeat(900_000)}</t>`] },
    ),
  '2,000 rows that share a long text': () =>
    workbookOf(
      { a: HEADER + `<row>${SHARED}</row>`.repeat(2000) },
      { texts: [`<t>${'x'.repeat(900_000)}</t>`] },
    ),
  '150 rows with the longest cell': () => gzipOf(`€${'x'.repeat(999_999)},1\n`, 150),
  'rows of a million commas': () => gzipOf(`${','.repeat(1_000_000)}\n`, 40),
  'a hundred million blank lines': () => gzipOf('\n'.repeat(1_000_000), 100),
  'more than a gigabyte': () => gzipOf(`${'x'.repeat(999_999)}\n`, 1001),
  'millions of blank rows in a sheet': () => withSheet('<row/>', 3_000_000),
  'XML nested millions deep': () => withSheet('<a><b/>', 3_000_000),
  'a comment without end': () => withSheet(`<!-- <${'x'.repeat(1000)}`, 10_000),
  'a text of endless runs': () =>
    withPart('sharedStrings', '<sst><si>', `<r><t>${'x'.repeat(1000)}</t></r>`, 20_000),
  'one text of eight million runs': () =>
    withPart('sharedStrings', '<sst><si>', '<r><t>x</t></r>', 7_999_999),
  'a million shared texts': () =>
    withPart('sharedStrings', '<sst>', `<si><t>€${'x'.repeat(109)}</t></si>`, 1_000_000, '</sst>'),
  'a million styles': () => withPart('styles', '<styleSheet><cellXfs>', '<xf/>', 1_000_000),
  'a million merged ranges': () => withSheet('<mergeCell ref="A5:A9"/>', 1_000_000),
}

const outcomes = {}
for (const [name, make] of Object.entries(FILES)) {
  const job = { forBatch() {}, input: { maxBytes: 1e8 } }
  outcomes[name] = await imported(await make(), ['a', { key: 'n', type: 'number' }], job).then(
    ({ progress, warnings }) => [`${progress.at(-1).done} rows`, ...warnings].join('. '),
    ({ message }) => message,
  )
  if (process.env.VERBOSE) console.error(name, outcomes[name], Math.round(performance.now()))
}
const WIDE = `a,n${','.repeat(16_382)}\n${`x,1${','.repeat(16_382)}\n`.repeat(1500)}`
const slowly = { forBatch: () => sleep(20) }
const all = await Promise.all(
  [1, 2, 3, 4].map(() => imported(WIDE, ['a', { key: 'n', type: 'number' }], slowly)),
)
outcomes['four files at once, with 16,384 mostly empty columns'] =
  `${all.map(({ progress }) => progress.at(-1).done)} rows`
console.log(JSON.stringify(outcomes))
