import type { StandardSchemaV1 } from '@standard-schema/spec'
import type { Check } from '../base/checks.js'
import { flag, integer, listOf, oneOf, optional, orElse, refuse, shape, text } from '../base/checks.js'
import type { Untyped } from '../base/types.js'
import type { EnumerableContext, EnumerableJobOptions } from '../jobs/enumerable.js'
import { enumerableChecks } from '../jobs/enumerable.js'
import type { Job } from '../jobs/job.js'
import { makeJob } from '../jobs/job.js'
import { jobChecks } from '../jobs/job-checks.js'
import type { CellType } from '../outputs/tables/cell-types.js'
import { checkTimeZone } from '../outputs/tables/times.js'
import { checkLocale } from '../texts/catalogues.js'
import { performImport } from './perform.js'
import { openSkipList } from './skipped.js'

export interface ImportColumn {
  /** Its name in the rows that `forEach` gets. */
  key: string
  /** Its heading in the file, in any case and spacing. The key does as well. Default: the key. */
  header?: string
  /** Other headings that it may have. */
  aliases?: readonly string[]
  /** A file must have the column, and a row without a value in it is skipped. Default: false. */
  required?: boolean
  /** A `'date'` is given as `'2026-03-25'`, and a `'datetime'` as a `Date`. Default: `'text'`, which is trimmed. */
  type?: CellType
}

type ValueTypes = { text: string; number: number; date: string; datetime: Date; boolean: boolean }
type ValueOf<Column> =
  | ValueTypes[Column extends { type: infer Type extends CellType } ? Type : 'text']
  | (Column extends { required: true } ? never : null)
type Values<Columns extends readonly (string | ImportColumn)[]> = {
  [Column in Columns[number] as Column extends ImportColumn
    ? Column['key']
    : Column]: ImportColumn extends Column ? Untyped : ValueOf<Column>
}

/** What an import's hooks are given. */
export type ImportContext<Args = Untyped, Writer = undefined, State = Untyped> = Omit<
  EnumerableContext<Args, Writer, State>,
  'partition' | 'states' | 'cursor'
>

type Shared<Input, Args, Writer, State> = Omit<
  EnumerableJobOptions<Input, Args, Writer, State, never, never, never, never>,
  'partitions' | 'enumerable' | 'itemsCount' | 'cursor' | 'forEach' | 'onItemError' | 'input'
>

export interface ImportJobOptions<
  Input,
  Args,
  Writer,
  State,
  Columns extends readonly (string | ImportColumn)[],
  Row,
> extends Shared<Input, Args, Writer, State> {
  /** The columns to read. A string is the key of a text column. The file's other columns are left out. */
  columns: Columns
  /** Any Standard Schema validator, for each row. What it gives is what `forEach` gets. Default: none. */
  row?: StandardSchemaV1<unknown, Row>
  /** Does one row. If it throws, the row is skipped with that reason. */
  forEach(
    row: unknown extends Row ? Values<Columns> : Row,
    context: ImportContext<Args, Writer, State>,
  ): unknown
  /** Default: `'skip'`. */
  onItemError?: 'fail' | 'skip'
  /** Default: 100 MB. */
  input?: true | { maxBytes?: number }
  /** Settles what a file leaves open: `03/04/2026`, `1,234` or a code page. Default: such a file is refused. */
  locale?: string
  /** The zone of times that name none. Default: UTC. */
  timeZone?: string
  /** A workbook's sheet, by its name or its position from 1. Default: the first visible one that is no cover or notes. */
  sheet?: string | number
  /** Default: 10,000,000. */
  maxRows?: number
}

const checkColumn = shape({
  key: text,
  header: optional(text),
  aliases: (value, path): string[] =>
    value === undefined || (Array.isArray(value) && value.length === 0) ? [] : listOf(text)(value, path),
  required: orElse(flag, false),
  type: orElse(oneOf('text', 'number', 'date', 'datetime', 'boolean'), 'text'),
})

export type WantedColumn = ReturnType<typeof checkColumn> & { header: string }

const checkColumns: Check<WantedColumn[]> = (value, path) => {
  const columns = listOf((given, at) => checkColumn(typeof given === 'string' ? { key: given } : given, at))(
    value,
    path,
  )
  if (new Set(columns.map(({ key }) => key)).size < columns.length)
    refuse(path, 'columns with different keys')
  return columns.map((column) => ({ ...column, header: column.header ?? column.key }))
}

const { partitions, enumerable, itemsCount, cursor, ...sharedChecks } = enumerableChecks
const checkOptions = shape({
  ...sharedChecks,
  input: (value, path) => jobChecks.input(value ?? true, path) ?? refuse(path, 'true or { maxBytes }'),
  onItemError: orElse(oneOf('fail', 'skip'), 'skip'),
  columns: checkColumns,
  row: jobChecks.args,
  locale: optional(checkLocale),
  timeZone: optional(checkTimeZone),
  sheet: optional<string | number>((value, path) =>
    (typeof value === 'number' ? integer(1) : text)(value, path),
  ),
  maxRows: orElse(integer(1), 10_000_000),
})

export type ImportSettings = ReturnType<typeof checkOptions>

/** A job over the rows of an uploaded CSV, TSV or XLSX file. It counts them, resumes, and gives the bad ones back. */
export function defineImportJob<
  const Columns extends readonly (string | ImportColumn)[],
  Row = unknown,
  Args = Untyped,
  Input = Args,
  Writer = undefined,
  State = Untyped,
>(options: ImportJobOptions<Input, Args, Writer, State, Columns, Row>): Job<Input> {
  const job = checkOptions(options, 'defineImportJob')
  return makeJob(Object.assign(job, { strategy: { perform: performImport.bind(null, job), openSkipList } }), {
    kind: 'import',
    resumable: true,
    writesFiles: true,
  })
}
