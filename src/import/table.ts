import { shorten } from '../base/shorten.js'
import { WallTime, wallText } from '../outputs/tables/times.js'

/** How many bytes are parsed at once. That takes about as long as a job may keep the event loop busy. */
export const CHUNK = 32 * 1024

/** A cell takes as much memory as so many characters, even if it is empty. */
export const CELL_LETTERS = 8

/** A workbook cell whose displayed text differs from its value: a padded number, a time of day, or an error (no value). */
export class Shown {
  constructor(
    readonly text: string,
    readonly value?: number,
    /** It is a formula that no spreadsheet has worked out yet. */
    readonly isUncalculated?: true,
  ) {}
}

/** Text is as in the file, untrimmed. A workbook's empty cells are holes. */
export type FileCell = string | number | boolean | WallTime | Shown | undefined

export interface FileRow {
  /** As a spreadsheet shows it. */
  number: number
  cells: FileCell[]
  /** About how much memory it takes, in characters. */
  letters: number
  /** In a copy: whether some of its cells were cut short. */
  isClipped?: boolean
  /** For each `distinct` column whose value an earlier row has, by key: that row's number. */
  repeats?: Record<string, number> | undefined
  /** In a text file: whether a quoted cell goes over several lines. */
  isMultiline?: boolean
  /** In a workbook: whether one of its formulas adds up the cells above it. */
  sumsRowsAbove?: boolean | undefined
}

export interface Sheet {
  /** It is `null` for the only sheet of a text file. */
  name: string | null
  isHidden: boolean
  /** Its rows that are not empty, from the start, a few at a time. */
  batches(): AsyncGenerator<FileRow[]>
}

/** What holds for all of a file's sheets. It is plain data. */
export interface FileTraits {
  /** These two are `null` for a workbook. */
  encoding: string | null
  delimiter: string | null
  /**
   * If the encoding is in doubt: the likely ones, each with a word as it would be spelt. `isUndecided` says that
   * none is likelier.
   */
  spellings?: { isUndecided: boolean; choices: { encoding: string; word: string }[] }
  /** Whether U+FFFD in a cell stands for bytes that were no letter. */
  mayBeDamaged: boolean
  dateSystem: 1900 | 1904
}

/** An uploaded file, whatever its format. */
export interface Spreadsheet {
  traits: FileTraits
  sheets: Sheet[]
  /** Its size in bytes once unpacked. That of a text file is known only when it has been read. */
  size(): number
}

export function isFilled(cell: FileCell): boolean {
  if (typeof cell !== 'string') return cell !== undefined
  const first = cell.charCodeAt(0)
  return (first > 32 && first < 127) || cell.trim() !== ''
}

/** As a spreadsheet shows it, trimmed. */
export function cellText(cell: FileCell): string {
  if (typeof cell === 'string') return cell.trim()
  if (typeof cell === 'number') return String(Number.isInteger(cell) ? cell : Number(cell.toPrecision(15)))
  if (typeof cell === 'boolean') return cell ? 'TRUE' : 'FALSE'
  return cell instanceof WallTime ? wallText(cell) : (cell?.text ?? '')
}

/** The texts of a row's cells that are not empty. */
export function filledTexts({ cells }: FileRow): string[] {
  return cells.filter(isFilled).map(cellText)
}

/** The start of a text, as a copy. A mere slice would keep all of the text that it was cut from in memory. */
export function clip(text: string, longest: number): string {
  return Buffer.from(shorten(text, longest)).toString()
}

/** A copy of a row that is small enough to keep. By default it is small enough to be stored for a review, however wide it is. */
export function clipRow(
  row: FileRow,
  longest: number = Math.min(200, 4 + Math.floor(50_000 / row.cells.length)),
): FileRow {
  const cells = row.cells.map((cell) => (typeof cell === 'string' && cell ? clip(cell, longest) : cell))
  const isClipped =
    row.isClipped || row.cells.some((cell) => typeof cell === 'string' && cell.length > longest)
  const letters = Math.min(row.letters, cells.length * (longest + CELL_LETTERS))
  return { ...row, cells, letters, isClipped }
}

/** Gives a cell that has been through JSON its kind back. */
export function revivedCell(cell: unknown): FileCell {
  if (typeof cell !== 'object') return cell as FileCell
  if (cell === null) return undefined
  const { ms, hasTime, text, value, isUncalculated } = cell as WallTime & Shown
  return text === undefined ? new WallTime(ms, hasTime) : new Shown(text, value, isUncalculated)
}
