import type { DateFormat, NumberFormat, Words } from '../../jobs/reading.js'
import { FORMULA } from '../../outputs/tables/csv.js'
import { DAY_MS, dayText, offsetIn, WallTime } from '../../outputs/tables/times.js'
import type { WantedColumn } from '../settings.js'
import { cellText, type FileCell, type FileTraits, Shown } from '../table.js'
import { zoneNamedIn } from './headings.js'
import { readNumber } from './numbers.js'
import { dayOfSerial, readTime, type WrittenTime } from './times.js'

/** One of the job's columns, as the reading places it in the file. */
export interface PlacedColumn extends WantedColumn {
  /** Its place in a row, from 0; `undefined` if the file lacks it. */
  at: number | undefined
  /** What the file calls it. It is the job's own header if the file has no name for it. */
  heading: string
  format: DateFormat | NumberFormat | null
  words?: Words | undefined
}

/** Gives a filled cell's value, or `undefined` if the cell is not of its column's type. */
export type CellReader = (cell: NonNullable<FileCell>) => unknown

/** Upper case is listed too, so that Excel's TRUE needs no `toLowerCase`. */
const spelt = (words: string, value: boolean): [string, boolean][] =>
  `${words} ${words.toUpperCase()}`.split(' ').map((word) => [word, value])
const BOOLEANS = new Map([
  ...spelt(
    'true t yes y 1 on x ✓ ✔ ja j wahr oui vrai sí si sì sim verdadero verdadeiro vero waar tak да はい 是 نعم',
    true,
  ),
  ...spelt(
    'false f no n 0 off nein falsch non faux não nao falso nee onwaar nej nie нет いいえ 否 لا',
    false,
  ),
])

export function readBoolean(text: string): boolean | undefined {
  return BOOLEANS.get(text) ?? BOOLEANS.get(text.toLowerCase())
}

function booleanReader({ yes = [], no = [] }: Partial<Words> = {}): CellReader {
  const own = new Map([...yes, ...no].map((word, at) => [word.trim().toLowerCase(), at < yes.length]))
  return (cell) =>
    (own.size > 0 ? own.get(cellText(cell).toLowerCase()) : undefined) ?? readBoolean(cellText(cell))
}

/** What banks, databases and statistics programs write for "no value". In a text column it is text. */
export const NO_VALUE: RegExp = /^(?:[-–—]{1,3}|\(?(?:null|nil|none|nan|nat)\)?|n\/?a|n\.a\.|k\.a\.|\\N)$/i

/** A spreadsheet shows a number of twelve digits or more like this, and saves a CSV as it shows it. */
const SHORTENED = /^\d(?:[.,]\d{1,9})?E\+(?:1[1-9]|2\d)$/

/** Whether a spreadsheet has taken a long code for a number, and has dropped its last digits. It keeps fifteen. */
export function hasLostDigits(cell: FileCell): boolean {
  if (typeof cell === 'string') return cell.charCodeAt(0) < 58 && SHORTENED.test(cell)
  const value = cell instanceof Shown ? cell.value : cell
  return typeof value === 'number' && value >= 1e15 && (value % 10 === 0 || value > Number.MAX_SAFE_INTEGER)
}

/** Takes off what keeps a CSV's text from being run as a formula, or from losing its zeros. */
export function unescaped(text: string): string {
  if (text[0] === "'") return FORMULA.test(text) ? text.slice(1) : text
  return text[0] === '=' ? (/^="(\d+)"$/.exec(text)?.[1] ?? text) : text
}

/** A day that has lost its format is a number of five digits. */
export function unformattedDay(cell: FileCell, { dateSystem }: FileTraits): WallTime | undefined {
  const isDigits = typeof cell === 'string' && /^\s*\d{5}(?:[.,]\d+)?\s*$/.test(cell)
  const serial = isDigits ? Number(cell.replace(',', '.')) : cell
  if (typeof serial !== 'number' || serial < 10_000 || serial >= 100_000) return undefined
  return dayOfSerial(serial, dateSystem)
}

function timeReader(
  { format, past }: PlacedColumn,
  traits: FileTraits,
): (cell: FileCell) => WrittenTime | undefined {
  const order = format as DateFormat | null
  const tomorrow = Date.now() + DAY_MS
  const thisYear = new Date(tomorrow).getUTCFullYear() % 100
  function readPast(text: string): WrittenTime | undefined {
    const time = readTime(text, order, thisYear + 1)
    return time && time.ms > tomorrow ? readTime(text, order, thisYear) : time
  }
  return (cell) => {
    if (cell instanceof WallTime) return { ms: cell.ms, ahead: undefined }
    const time = past ? readPast(cellText(cell)) : readTime(cellText(cell), order)
    const day = time ? undefined : unformattedDay(cell, traits)
    return day ? { ms: day.ms, ahead: undefined } : time
  }
}

export function cellReader(column: PlacedColumn, traits: FileTraits, timeZone?: string): CellReader {
  const { type, format, heading } = column
  if (type === 'text')
    return (cell) =>
      hasLostDigits(cell) ? undefined : cellText(traits.encoding ? unescaped(cell as string) : cell) || null
  if (type === 'boolean') return booleanReader(column.words)
  if (type === 'number')
    return (cell) => {
      if (typeof cell === 'string') return readNumber(cell, format as NumberFormat | null)
      return typeof cell === 'number' ? cell : cell instanceof Shown ? cell.value : undefined
    }

  const timeOf = timeReader(column, traits)
  const jobOffset = offsetIn(timeZone)
  if (type === 'date')
    return (cell) => {
      const time = timeOf(cell)
      // A UTC timestamp is converted to `timeZone` first. Midnight UTC is not, because programs write plain dates so.
      const isMoment = time?.ahead === 0 && time.ms % DAY_MS !== 0
      return time && dayText(time.ms + (isMoment ? jobOffset(time.ms) : 0))
    }
  const offset = zoneNamedIn(heading)?.offset ?? jobOffset
  return (cell) => {
    const time = timeOf(cell)
    return time && new Date(time.ms - (time.ahead ?? offset(time.ms - offset(time.ms))))
  }
}
