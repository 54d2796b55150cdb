import { shorten } from '../../base/shorten.js'
import { FORMATS } from '../../jobs/reading.js'
import { WallTime } from '../../outputs/tables/times.js'
import { isDateColumn, type WantedColumn } from '../settings.js'
import { cellText, clip, type FileCell, type FileRow, type FileTraits, Shown } from '../table.js'
import { hasLostDigits, NO_VALUE, readBoolean, unformattedDay } from '../values/cells.js'
import { plainly, readBothWays } from '../values/numbers.js'
import { readTime } from '../values/times.js'

/** A kind of value that is read, or skipped, in a way that its writer may not expect. */
export type Oddity = 'digits' | 'apostrophe' | 'serial' | 'century' | 'formula'

export interface Example {
  row: number
  text: string
}

/**
 * What the values of one column show. Each type has two formats: the first has a decimal point, or the day before
 * the month; the second has a decimal comma, or the month first. No count depends on the order of the rows.
 */
export interface Tally {
  at: number
  /** How many values can be read in only the first format, and in only the second. */
  votes: [number, number]
  /** How many can be read in both, with different results; and the first of those. */
  ambiguous: number
  example?: Example
  /** Whether one of those is not written with a point, as `03.04.2026` and `1.234` are. */
  hasOtherSign?: true
  /** Whether some date cannot have its year first. */
  hasYearLast?: true
  /** The first date that could. */
  shortDate?: Example
  /** The first of a workbook's own dates whose day could be a month. */
  swappable?: Example
  /** About how many cells have a value, and how many of those fit no format of the column's type. Release 1.2 stored neither. */
  filled?: number
  unreadable?: number
  /** The first few different ones of those. */
  unreadableValues?: Example[]
  /** The first value of each kind. */
  oddities: Partial<Record<Oddity, Example>>
}

/** A column of yes and no with more unknown words than this is some other kind of column. */
export const MOST_WORDS = 6
const ALL_TRIED = 2000
const NUMERIC_DAY = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)/
const SHORT_YEAR = /^(?!.*\d{4}).*\d.*[^\d:](\d\d)\.?(?: +\d\d?:.*)?$/

export function emptyTally(at: number): Tally {
  return { at, votes: [0, 0], ambiguous: 0, oddities: {} }
}

function note(tally: Tally, oddity: Oddity, cell: FileCell, row: number): void {
  tally.oddities[oddity] ??= { row, text: clip(cellText(cell), 40) }
}

function countAmbiguous(tally: Tally, text: string, row: number, hasPoint: boolean): void {
  tally.ambiguous++
  tally.example ??= { row, text: clip(text, 100) }
  if (!hasPoint) tally.hasOtherSign = true
}

function addNumber(tally: Tally, cell: FileCell, row: number): void {
  if (typeof cell !== 'string' || cell === '') return
  const { votes } = tally
  const [first, second] = readBothWays(cell)
  if (cell.includes('E') && hasLostDigits(cell)) note(tally, 'digits', cell, row)
  if (first === second) return
  if (first === undefined || second === undefined) votes[first === undefined ? 1 : 0]++
  else countAmbiguous(tally, cell.trim(), row, cell.includes('.'))
}

function addDate(tally: Tally, cell: string, row: number, traits: FileTraits, oddYearsFrom: number): void {
  if (cell.charCodeAt(4) === 45 && /^\d{4}-/.test(cell)) return
  const text = plainly(cell.slice(0, 100))
  const [isNumeric, a, sign, b, year = ''] = NUMERIC_DAY.exec(text) ?? []
  const shortYear = year.length === 4 ? 0 : Number(SHORT_YEAR.exec(text)?.[1])
  if (shortYear >= oddYearsFrom && shortYear < 50) note(tally, 'century', cell, row)
  if (!isNumeric) {
    if (unformattedDay(cell, traits)) note(tally, 'serial', cell, row)
    return
  }
  const [first, second] = [Number(a), Number(b)]
  if (first === second || Math.min(first, second) > 12 || Math.min(first, second) === 0) return
  if (year.length === 4 || (!tally.hasYearLast && !readTime(text, 'YMD'))) tally.hasYearLast = true
  if (!tally.hasYearLast) tally.shortDate ??= { row, text: clip(text, 100) }
  if (first > 12 || second > 12) tally.votes[first > 12 ? 0 : 1]++
  else countAmbiguous(tally, text, row, sign === '.')
}

function asSwappable(cell: WallTime, row: number): Example | undefined {
  const date = new Date(cell.ms)
  return date.getUTCDate() <= 12 && date.getUTCDate() !== date.getUTCMonth() + 1
    ? { row, text: cellText(cell) }
    : undefined
}

function isReadable(cell: FileCell, column: WantedColumn, traits: FileTraits): boolean {
  const text = cellText(cell)
  if (cell instanceof Shown && cell.value === undefined) return true
  if (column.type === 'boolean') return readBoolean(text) !== undefined
  if (column.type === 'number')
    return cell instanceof Shown || readBothWays(cell).some((value) => value !== undefined)
  return (
    cell instanceof WallTime ||
    FORMATS.date.some((format) => readTime(text, format)) ||
    Boolean(unformattedDay(cell, traits))
  )
}

/** Counts the cells that cannot be read. After `ALL_TRIED` cells it tries only a share, because that is slow and only a majority matters. */
function countUnreadable(tally: Tally, rows: FileRow[], column: WantedColumn, traits: FileTraits): void {
  const step = (tally.filled ?? 0) < ALL_TRIED ? 1 : Math.min(rows.length, 31)
  for (let index = 0; index < rows.length; index += step) {
    const { cells, number } = rows[index] as FileRow
    const text = cellText(cells[tally.at])
    if (text === '' || NO_VALUE.test(text)) continue
    tally.filled = (tally.filled ?? 0) + step
    if (isReadable(cells[tally.at], column, traits)) continue
    tally.unreadable = (tally.unreadable ?? 0) + step
    tally.unreadableValues ??= []
    const isNew = tally.unreadableValues.every(
      (other) => other.text.toLowerCase() !== shorten(text, 40).toLowerCase(),
    )
    if (isNew && tally.unreadableValues.length <= MOST_WORDS)
      tally.unreadableValues.push({ row: number, text: clip(text, 40) })
  }
}

function addText(tally: Tally, cell: FileCell, row: number): void {
  if (hasLostDigits(cell)) note(tally, 'digits', cell, row)
  else if (typeof cell === 'string' && cell[0] === "'" && /^'\d[^']*$/.test(cell))
    note(tally, 'apostrophe', cell, row)
}

export function addRows(tally: Tally, rows: FileRow[], column: WantedColumn, traits: FileTraits): void {
  // A year of two digits that is this far ahead may well be one of the last century.
  const oddYearsFrom = column.past ? Infinity : (new Date().getUTCFullYear() % 100) + 10
  const [isText, isNumber, isDate] = [column.type === 'text', column.type === 'number', isDateColumn(column)]
  if (!isText) countUnreadable(tally, rows, column, traits)
  for (const { cells, number } of rows) {
    const cell = cells[tally.at]
    if (cell instanceof Shown && cell.isUncalculated) note(tally, 'formula', cell, number)
    else if (isText) addText(tally, cell, number)
    else if (isNumber) addNumber(tally, cell, number)
    else if (!isDate) continue
    else if (typeof cell === 'string') addDate(tally, cell, number, traits, oddYearsFrom)
    else if (cell instanceof WallTime) tally.swappable ??= asSwappable(cell, number)
    else if (unformattedDay(cell, traits)) note(tally, 'serial', cell, number)
  }
}
