import {
  type Check,
  integer,
  mapOf,
  matching,
  oneOf,
  optional,
  refuse,
  shape,
  text,
  when,
} from '../base/checks.js'
import type { Json } from '../base/json.js'

export type DateFormat = 'DMY' | 'MDY' | 'YMD'
export type NumberFormat = '1,234.56' | '1.234,56'

/** The first two of each kind are in the order in which a column's tally counts them. */
export const FORMATS: { date: DateFormat[]; number: NumberFormat[] } = {
  date: ['DMY', 'MDY', 'YMD'],
  number: ['1,234.56', '1.234,56'],
}

/** What a column of yes and no says for each, in any case, beside the words that are always known. */
export interface Words {
  yes: string[]
  no: string[]
}

export interface ColumnReading {
  /** The file's column, counted from 1; or `null` if the file lacks it. */
  at: number | null
  /** It is `null` if no value of the column needs one. */
  format: DateFormat | NumberFormat | null
  /** Of a boolean column. It is absent if the column needs none. */
  words?: Words
}

/** How an uploaded file is to be read. Rows are numbered as a spreadsheet shows them. */
export interface Reading {
  /** Of a workbook. */
  sheet: string | null
  /** Of a text file. Its delimiter is `''` if it has only one column. */
  encoding: string | null
  delimiter: string | null
  /** It is `null` if the file has no headings. */
  headerRow: number | null
  /** It is `null` if the rows go on to the end of the file. */
  lastRow: number | null
  /** Rows between those two that are no records, such as subtotals. It is absent if there are none. */
  leaveOut?: number[]
  /** By the keys of the job's columns. */
  columns: Record<string, ColumnReading>
}

/** Any parts of a reading. A sheet may also be given by its position from 1. */
export interface ReadingChanges extends Partial<Omit<Reading, 'sheet' | 'columns'>> {
  sheet?: string | number | null
  columns?: Record<string, Partial<ColumnReading>>
}

/** Something that a file leaves open, or that its reading leaves out. */
export interface Doubt {
  /** Such as `column`, `sheet`, `format` or `total`. Later releases may add kinds. */
  kind: string
  text: string
  /** The key of the job's column that it is about. */
  column: string | null
  row: number | null
}

/** One row as it will be read. */
export interface ReviewRow {
  row: number
  /** By key. A cell that cannot be read is `null` here, and is named in `problems`. */
  values: Record<string, Json>
  /** Why the row will be skipped, if it will. */
  problems: { column: string | null; text: string }[]
  leftOut: boolean
}

/** What would happen if an import that waits for review were confirmed. */
export interface Review {
  reading: Reading
  /** The names of a workbook's sheets. */
  sheets: string[]
  headings: string[]
  doubts: Doubt[]
  /** The first rows, the last ones, the doubted ones and some bad ones. */
  rows: ReviewRow[]
  /** How many rows will go in, and how many will be skipped. It may be `null` for changes to a large file. */
  counts: { good: number; bad: number } | null
}

export type ReviewMode = boolean | 'on-doubt'

export const checkReviewMode: Check<ReviewMode | undefined> = optional(
  when((value) => typeof value === 'boolean' || value === 'on-doubt', "true, false or 'on-doubt'"),
)

/** So many rows can be listed as doubted. There is room to leave out as many again. */
export const MOST_DOUBTED = 1000
const MOST_LEFT_OUT = 2 * MOST_DOUBTED

function orNull<T>(check: Check<T>): Check<T | null | undefined> {
  return (value, path) => (value === null || value === undefined ? value : check(value, path))
}

export const checkSheet: Check<string | number> = (value, path) =>
  (typeof value === 'number' ? integer(1) : matching(/^.{1,255}$/s, "a sheet's name or position"))(
    value,
    path,
  )

const checkWords: Check<string[]> = (value = [], path) =>
  Array.isArray(value) && value.length <= 20
    ? value.map((word) => matching(/^.{1,100}$/s, 'a word')(word, path))
    : refuse(path, 'a list of up to 20 words')

export const checkChanges: Check<ReadingChanges> = shape<ReadingChanges>({
  sheet: orNull(checkSheet),
  encoding: orNull(matching(/^[\w-]{1,30}$/, "a name such as 'utf-8' or 'windows-1252'")),
  delimiter: orNull(matching(/^[^"\r\n]?$/, "one character, or '' for a file of one column")),
  headerRow: orNull(integer(1)),
  lastRow: orNull(integer(1)),
  leaveOut: optional((value, path) =>
    Array.isArray(value) && value.length <= MOST_LEFT_OUT
      ? value.map((row) => integer(1)(row, path))
      : refuse(path, `a list of up to ${MOST_LEFT_OUT} row numbers`),
  ),
  columns: optional(
    mapOf(
      text,
      shape<Partial<ColumnReading>>({
        at: orNull(integer(1)),
        format: orNull(oneOf(...FORMATS.date, ...FORMATS.number)),
        words: optional(shape<Words>({ yes: checkWords, no: checkWords })),
      }),
    ),
  ),
})
