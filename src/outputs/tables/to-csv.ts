import { Readable } from 'node:stream'
import { refuse, shape } from '../../base/checks.js'
import { loggerFrom } from '../../base/log.js'
import type { Awaitable } from '../../base/types.js'
import type { ColumnList, KeysOf } from './columns.js'
import { type CsvFileOptions, lineChecks, lineMaker } from './csv.js'
import type { NoMisspeltColumns } from './misspelling.js'
import { Table } from './table.js'

type Rows<Row> = Awaitable<Iterable<Row> | AsyncIterable<Row>>

const CHUNK_LENGTH = 64 * 1024
const checkOptions = shape(lineChecks)

async function* chunksOf(
  rows: Rows<unknown>,
  format: ReturnType<typeof checkOptions>,
): AsyncGenerator<string> {
  // The table warns of columns that no row has, but no job's log is at hand here.
  const table = new Table(
    format,
    null,
    loggerFrom(() => {}),
  )
  const lineOf = lineMaker(format, table.offset)
  let needsHeader = true
  /** Without declared columns, the header is known at the first object. */
  function headerIfDue(): string {
    if (!needsHeader || !table.columns) return ''
    needsHeader = false
    return lineOf(table.columns.map(({ header }) => header))
  }
  let chunk = (format.bom ? '\ufeff' : '') + headerIfDue()
  for await (const row of await rows) {
    const cells = table.cellsOf(row)
    chunk += headerIfDue() + lineOf(cells)
    if (chunk.length < CHUNK_LENGTH) continue
    yield chunk
    chunk = ''
  }
  yield chunk
}

/** A stream of the CSV that `csvFile` would make of these rows, as for an entry of a zip. The rows are pulled lazily. */
export function toCsv<Row extends object, const Columns extends ColumnList = ColumnList>(
  rows: Rows<Row> & NoInfer<NoMisspeltColumns<KeysOf<Columns[number]>, Row>>,
  options: Omit<CsvFileOptions<never, Columns>, 'name' | 'gzip'> = {},
): Readable {
  const format = checkOptions(options, 'toCsv')
  const isRows = [Symbol.iterator, Symbol.asyncIterator, 'then'].some((key) => key in Object(rows))
  if (!isRows || typeof rows === 'string') refuse('toCsv(rows)', 'an array, an iterable or a stream of rows')
  // A promise that rejects, or a stream that fails, before anyone reads would otherwise end the process.
  if (rows instanceof Promise) rows.catch(() => {})
  if (!(rows instanceof Readable)) return Readable.from(chunksOf(rows, format), { objectMode: false })
  rows.on('error', () => {})
  return Readable.from(chunksOf(rows, format), { objectMode: false }).once('close', () => rows.destroy())
}
