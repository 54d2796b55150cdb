import type { Check } from '../../base/checks.js'
import { callable, listOf, oneOf, optional, shape, text, when } from '../../base/checks.js'
import type { Untyped } from '../../base/types.js'
import type { FileName } from '../output.js'
import { checkFileName } from '../output.js'
import type { CellType } from './cell-types.js'
import type { NoMisspeltColumns } from './misspelling.js'
import { checkTimeZone } from './times.js'

export type Total = 'sum' | 'average' | 'count' | 'min' | 'max'

export interface ColumnOptions {
  /** A key of the row. If it has dots and the row has no such key, it is read as a path, such as `'customer.name'`. */
  key: string
  /** Default: the key. */
  header?: string
  value?: undefined
  /** The type of the column's cells. By default each value keeps its own type, so a string is always text. */
  type?: CellType
  /** For XLSX: one of Excel's number formats, such as `'#,##0.00'`. */
  format?: string
  /** For XLSX: the column's width, in characters. By default it fits the first 1,000 rows. */
  width?: number
  /** For XLSX: adds a total below the column, as a formula that leaves out the rows that a filter hides. Default: none. */
  total?: Total
  /** For XLSX: the `http`, `https` or `mailto` URL that the cell leads to. Anything else leaves it plain. */
  link?(row: Untyped): string | URL | null | undefined
}

/** A column whose value is worked out from the row. It needs a `key` or a `header`. */
export interface ComputedColumn extends Omit<ColumnOptions, 'key' | 'value'> {
  key?: string
  value(row: Untyped): unknown
}

/**
 * A column given as just its key. Strings have a legacy `link` method, which keeps TypeScript from inferring the
 * parameter of a column's `link` function, unless the string type is given the column's `link` too.
 */
type ColumnKey = string & Pick<ColumnOptions, 'link'>

export type ColumnList = readonly (ColumnKey | ColumnOptions | ComputedColumn)[]

export type SheetList = Record<string, { columns?: ColumnList }>

/** The keys that columns take from a row. */
export type KeysOf<Given> = Given extends string
  ? Given
  : Given extends { value(row: never): unknown }
    ? never
    : Given extends { key: infer Key extends string }
      ? Key
      : never

export interface TableOptions<Args, Columns extends ColumnList> {
  name: FileName<Args>
  /** Default: the keys of the first row, or no header if rows are arrays. */
  columns?: Columns
  /** The zone in which times are shown, such as `'Europe/Berlin'`. Default: UTC. */
  timeZone?: string
}

export interface TableWriter<Key extends string = string> {
  /** Appends a row: an object, or an array of cells. Await it, so that memory stays flat. */
  write<Row extends object>(row: Row & NoMisspeltColumns<Key, Row>): Promise<void>
}

export interface Column {
  key: string
  header: string
  /** The header was given, and is not merely the key. Only such a one is translated, as a program may read the keys. */
  hasOwnHeader?: boolean
  value?: (row: unknown) => unknown
  type?: CellType
  format?: string
  width?: number
  total?: Total
  link?: (row: unknown) => unknown
}

/**
 * Matches what a number format may have in brackets: a currency or locale, a condition, elapsed time, a colour, or a
 * numeral system.
 */
const BRACKETED =
  /\[(?:\$[^[\]]*|[<>=]{1,2} ?-?[\d.e+]+|h+|m+|s+|black|blue|cyan|green|magenta|red|white|yellow|color ?(?:[1-4]?\d|5[0-6])|dbnum[1-4]|eng)\]/gi

/** Excel offers to repair a file with a format that it cannot read, so the usual slips are refused here. */
function isNumberFormat(value: unknown): boolean {
  if (typeof value !== 'string' || !/^[^\p{Cc}\p{Cs}\ufffe\uffff]{1,255}$/u.test(value)) return false
  const sections = value
    .replace(/"[^"]*"|[\\_*].|General|AM\/PM|A\/P|e[+-](?=[0#])|(?<=s\]?)\.0{1,3}/gi, '')
    .replace(BRACKETED, '')
    .split(';')
  const isWrong = (section: string): boolean =>
    /["[\]\\_*]|(?![ymdhs])[a-z]/i.test(section) || (/[ymdhs]/i.test(section) && /[0#?]/.test(section))
  return sections.length <= 4 && !sections.some(isWrong)
}

const checkFields = shape<Partial<Omit<Column, 'hasOwnHeader'>>>({
  key: optional(text),
  header: optional(text),
  value: optional(callable()),
  type: optional(oneOf('text', 'number', 'date', 'datetime', 'boolean')),
  format: optional(
    when(isNumberFormat, `one of Excel's number formats, with any words in quotes, such as '#,##0.00 "kg"'`),
  ),
  width: optional(
    when((value) => typeof value === 'number' && value > 0 && value <= 255, 'a number up to 255'),
  ),
  total: optional(oneOf('sum', 'average', 'count', 'min', 'max')),
  link: optional(callable()),
})

const checkColumn: Check<Column> = (given, path) => {
  const column = checkFields(typeof given === 'string' ? { key: given } : given, path)
  const key = text(column.key ?? (column.value && column.header), `${path}.key`)
  return { ...column, key, header: column.header ?? key, hasOwnHeader: column.header !== undefined }
}

export function ownHeadersOf(columns: Column[] = []): string[] {
  return columns.filter(({ hasOwnHeader }) => hasOwnHeader).map(({ header }) => header)
}

export function withHeaders(
  columns: Column[] | undefined,
  other: (text: string) => string,
): Column[] | undefined {
  return columns?.map((column) =>
    column.hasOwnHeader ? { ...column, header: other(column.header) } : column,
  )
}

/** The checks of the options that all tables share. */
export const tableChecks = {
  name: checkFileName,
  columns: optional(listOf(checkColumn)),
  timeZone: optional(checkTimeZone),
}
