import { DAY_MS, WallTime } from '../../outputs/tables/times.js'
import { LIMITS, tooLarge, tooLong } from '../limits.js'
import { CELL_LETTERS, type FileCell, type FileRow, isFilled, Shown } from '../table.js'
import { readTime } from '../values/times.js'
import { type CellFormat, formatted } from './formats.js'
import { applyRanges, type Ranges } from './ranges.js'
import type { SharedTexts } from './shared-texts.js'
import type { StoredCell, StoredRow } from './sheet-xml.js'

/** What a sheet's cells refer to. */
export interface Book {
  texts: SharedTexts
  formats: CellFormat[]
  dateSystem: 1900 | 1904
}

/** Rows are handed on when they hold this many characters. A few bytes of XML can stand for a very long shared text. */
const BATCH_LETTERS = 500_000

function cellOf([, type, value, style]: StoredCell, { texts, formats, dateSystem }: Book): FileCell {
  if (typeof value === 'number')
    return type === 's'
      ? (texts.get(value) ?? new Shown('#REF!'))
      : formatted(value, formats[style], dateSystem)
  if (type === 'b') return /1|true/i.test(value)
  if (type === 'e') return new Shown(value.slice(0, 30))
  if (type === 'formula') return new Shown('#N/A', undefined, true)
  const time = type === 'd' ? readTime(value, null) : undefined
  return time && !time.ahead ? new WallTime(time.ms, time.ms % DAY_MS !== 0) : value
}

function rowOf(number: number, stored: StoredCell[], book: Book): FileRow {
  const cells: FileCell[] = []
  let letters = 0
  for (const one of stored) {
    const cell = cellOf(one, book)
    const length = typeof cell === 'string' ? cell.length : 1
    letters += length
    if (length > LIMITS.cellLetters || letters > LIMITS.rowLetters) throw tooLong(number)
    if (isFilled(cell)) cells[one[0]] = cell
  }
  return { number, cells, letters: letters + cells.length * CELL_LETTERS }
}

/** Turns a sheet's stored rows into what a spreadsheet would show. */
export async function* shownRowsOf(
  batches: AsyncIterable<StoredRow[]>,
  ranges: Ranges,
  book: Book,
): AsyncGenerator<FileRow[]> {
  const cellsOf = applyRanges(ranges)
  let letters = 0
  for await (const batch of batches) {
    const rows: FileRow[] = []
    let handedOn = letters
    for (const stored of batch) {
      const row = rowOf(stored.number, cellsOf(stored), book)
      row.sumsRowsAbove = stored.sumsRowsAbove
      letters += row.letters
      if (letters > LIMITS.unpackedBytes) throw tooLarge(LIMITS.unpackedBytes)
      if (row.cells.length > 0) rows.push(row)
      if (letters - handedOn < BATCH_LETTERS) continue
      handedOn = letters
      yield rows.splice(0)
    }
    yield rows
  }
}
