import type { MessageKey } from '../texts/translate.js'

export const LIMITS = {
  columns: 16_384,
  cellLetters: 1_000_000,
  rowLetters: 4_000_000,
  /** Empty rows may outnumber filled ones by this many, because a spreadsheet may save its million empty rows too. */
  blankRows: 2_000_000,
  /** Also the most characters that a sheet's cells may hold in all, with each use of a shared text counted. */
  unpackedBytes: 1_000_000_000,
  /** A workbook's shared texts are held in memory, outside the JavaScript heap. */
  sharedBytes: 128_000_000,
  sharedTexts: 5_000_000,
  sheets: 256,
  zipEntries: 10_000,
  /** For the parts that list a workbook's styles, sheets and links. */
  listBytes: 32_000_000,
  listElements: 200_000,
  mergedRanges: 200_000,
  xmlDepth: 100,
  /** The heap of the process that makes the first pass. It is the wall behind all the limits above. */
  readerMb: 256,
  /** The file of skipped rows ends here, and the user is told. */
  skippedLetters: 50_000_000,
} as const

type Problem = MessageKey extends infer Key ? (Key extends `file.${infer Name}` ? Name : never) : never

/** The whole file is refused. It is put into the user's language where it is caught. */
export class Unreadable extends Error {
  constructor(
    readonly problem: Problem,
    readonly values: Record<string, string | number> = {},
    options?: ErrorOptions,
  ) {
    super(problem, options)
  }
}

export function damaged(cause: unknown): Unreadable {
  return cause instanceof Unreadable ? cause : new Unreadable('damaged', {}, { cause })
}

export function tooLong(row: number): Unreadable {
  return new Unreadable('longCell', { row: String(row), count: LIMITS.cellLetters, limit: LIMITS.rowLetters })
}

export function tooWide(): Unreadable {
  return new Unreadable('manyColumns', { count: LIMITS.columns })
}

export function tooLarge(bytes: number): Unreadable {
  return new Unreadable('tooLarge', { count: bytes / 1_000_000 })
}

export function checkBlankRows(all: number, filled: number): void {
  if (all - filled > filled + LIMITS.blankRows)
    throw new Unreadable('manyBlanks', { count: LIMITS.blankRows })
}
