import type { WantedColumn } from '../settings.js'
import { cellText, type FileCell, type FileRow, filledTexts } from '../table.js'
import { placesIn, typeOfText } from './matching.js'

/** The header is looked for among so many rows that are not empty. */
export const HEADER_WITHIN = 50

export interface Header {
  /** Of a header of two rows, it is the lower. */
  row: FileRow
  headings: string[]
  /** For each of the job's columns, the places of the headings that name it. */
  places: number[][]
  /** How many of the job's columns it has. */
  matches: number
}

function headerWith(row: FileRow, headings: string[], columns: WantedColumn[]): Header {
  const places = placesIn(headings, columns)
  return { row, headings, places, matches: places.filter(({ length }) => length > 0).length }
}

const textsOf = (row: FileRow): string[] => Array.from(row.cells, cellText)

/**
 * The ways to read two rows as one header. A heading in the upper row may stand for a group, as "Name" does above
 * "First" and "Last".
 */
function joinedHeadings(upper: string[], lower: string[]): string[][] {
  let group = ''
  const pairs = Array.from({ length: Math.max(upper.length, lower.length) }, (_, at) => {
    const [above = '', own = ''] = [upper[at], lower[at]]
    group = above || group
    return own === '' || own === above ? [above] : [group, own]
  })
  return [
    pairs.map((pair) => pair.at(-1) as string),
    pairs.map((pair) => pair.join(' ').trim()),
    pairs.map((pair) => pair.toReversed().join(' ').trim()),
  ]
}

/** Reads `row` as the header: alone, or together with the row above it if that names more of the columns. */
export function headerAt(row: FileRow, above: FileRow | undefined, columns: WantedColumn[]): Header {
  const alone = headerWith(row, textsOf(row), columns)
  if (above?.number !== row.number - 1 || alone.matches === columns.length) return alone
  return joinedHeadings(textsOf(above), alone.headings)
    .map((headings) => headerWith(row, headings, columns))
    .reduce((best, joined) => (joined.matches > best.matches ? joined : best), alone)
}

/** Whether a heading is merged down into this row, which is then part of the header too. */
function continues({ row: above, headings, places }: Header, row: FileRow): boolean {
  const isRepeated = (at: number): boolean => cellText(row.cells[at]) === headings[at]
  return row.number === above.number + 1 && headings.length > 1 && places.flat().some(isRepeated)
}

const widthOf = ({ row }: Header): number => filledTexts(row).length

/** The first of the rows that names the most columns; or, if none names any, the first of the widest. */
export function findHeader(rows: FileRow[], columns: WantedColumn[]): Header | undefined {
  let best: Header | undefined
  for (const [index, row] of rows.slice(0, HEADER_WITHIN).entries()) {
    const isContinued = best && continues(best, row)
    // No later row can do better than one that is wide and names every column.
    if (best?.matches === columns.length && widthOf(best) > 1 && !isContinued) break
    const header = headerAt(row, rows[index - 1], columns)
    if (!best || isContinued || header.matches > best.matches) best = header
    // A title may be the same word as a heading.
    else if (header.matches === best.matches && widthOf(header) > widthOf(best)) {
      const isOwnMatch = placesIn(textsOf(row), columns).flat().length > 0
      if (best.matches === 0 || (widthOf(best) === 1 && isOwnMatch)) best = header
    }
  }
  return best
}

/** Headings are words. A row with a number, a date or an address in it is likelier to be a record. */
export function looksLikeRecord(row: FileRow): boolean {
  return filledTexts(row).some((text) => text.includes('@') || typeOfText(text) !== 'text')
}

/** Whether the rows above the header seem to hold records: they are as wide as it is, or have a header of their own. */
export function hasRecordsAbove({ row: header }: Header, rows: FileRow[], columns: WantedColumn[]): boolean {
  const width = filledTexts(header).length
  const above = rows.filter(({ number }) => number < header.number)
  if (above.slice(0, -1).some((row) => headerAt(row, undefined, columns).matches > 1)) return true
  const records = above.filter((row) => filledTexts(row).length >= width && looksLikeRecord(row))
  // Above a narrow table, a line or two such as "Date, 25 March" are as wide as a record.
  return width > 1 && records.length >= (width > 2 ? 1 : 3)
}

/** Gives the test of whether a row is a header whose columns differ from these, as when unlike files were put together. */
export function isOtherHeader(headerCells: string[]): (row: FileRow) => boolean {
  const known = new Set(headerCells.filter(Boolean))
  // A lookup in a Set hashes the whole text, so the first letter is checked first.
  const initials = new Set([...known].map((text) => text.charCodeAt(0)))
  const isKnown = (cell: FileCell): boolean =>
    typeof cell === 'string' && initials.has(cell.charCodeAt(0)) && known.has(cell)
  return (row) => {
    if (!isKnown(row.cells[0]) && !isKnown(row.cells[1])) return false
    const texts = new Set(filledTexts(row))
    return (
      [...texts].filter((text) => known.has(text)).length >= Math.max(2, Math.min(texts.size, known.size) - 1)
    )
  }
}
