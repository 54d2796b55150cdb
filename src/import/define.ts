import type { StandardSchemaV1 } from '@standard-schema/spec'
import type { Awaitable, Untyped } from '../base/types.js'
import {
  checkItemOptions,
  type EnumerableContext,
  type EnumerableJobOptions,
  type ItemErrorFunction,
} from '../jobs/enumerable.js'
import type { FieldList, WithForm } from '../jobs/form.js'
import { type Job, makeJob } from '../jobs/job.js'
import type { CellType } from '../outputs/tables/cell-types.js'
import { importStrategy } from './perform.js'
import { reviewerOf } from './review/reviewer.js'
import { checkImportOptions } from './settings.js'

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
  /** For dates such as birthdays: a year of two digits is never taken to be in the future. Default: false. */
  past?: boolean
  /** A row that repeats an earlier row's value is skipped. Empty cells do not count. Default: false. */
  distinct?: boolean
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
> & {
  /** The keys of the columns that the file has. The others are `null` in every row, so an upsert can leave them alone. */
  found: string[]
}

type AfterContext<Args, Writer, State> = EnumerableContext<Args, Writer, State> & Pick<ImportContext, 'found'>

type Shared<Input, Args, Writer, State> = Omit<
  EnumerableJobOptions<Input, Args, Writer, State, never, never, never, never>,
  | 'partitions'
  | 'enumerable'
  | 'itemsCount'
  | 'cursor'
  | 'forEach'
  | 'forBatch'
  | 'before'
  | 'after'
  | 'result'
  | 'onItemError'
  | 'label'
  | 'input'
>

export interface ImportJobOptions<
  Input,
  Args,
  Writer,
  State,
  Columns extends readonly (string | ImportColumn)[],
  Row,
  Result,
> extends Shared<Input, Args, Writer, State> {
  /** The columns to read. A string is the key of a text column. The file's other columns are left out. */
  columns: Columns
  /** Any Standard Schema validator, for each row. What it gives is what `forEach` gets. Default: none. */
  row?: StandardSchemaV1<unknown, Row>
  /** Runs once before the first row, and after any review. What it returns is `context.state`. */
  before?(context: Omit<ImportContext<Args, Writer>, 'state'>): Awaitable<State>
  /** Does several rows at once, and must succeed or fail for all of them. If it throws, the rows to blame are found and skipped. */
  forBatch?(
    rows: (unknown extends Row ? Values<Columns> : Row)[],
    context: ImportContext<Args, Writer, State>,
  ): unknown
  /** Does one row. If it throws, the row is skipped with that reason. Give either this or `forBatch`. */
  forEach?(
    row: unknown extends Row ? Values<Columns> : Row,
    context: ImportContext<Args, Writer, State>,
  ): unknown
  /** Runs after the last row. */
  after?(context: AfterContext<Args, Writer, State>): unknown
  /** Gives the run's result: a URL, a path or any other JSON value. Default: none. */
  result?(context: AfterContext<Args, Writer, State>): Result
  /**
   * Whether a person checks how the file will be read before anything is imported. Default: `'on-doubt'` from the
   * waiter's own upload page, and `false` from code and the API.
   */
  review?: boolean | 'on-doubt'
  /** A function is also asked about a row that cannot be read, and is then given those of its values that could. Default: `'skip'`. */
  onItemError?: 'fail' | 'skip' | ItemErrorFunction<unknown extends Row ? Values<Columns> : Row>
  /** Names a row that the job refused, beside its number. Default: the number alone. */
  label?(row: unknown extends Row ? Values<Columns> : Row): string | number | null | undefined
  /** Default: 100 MB. */
  input?: true | { maxBytes?: number }
  /** Settles what a file leaves open: `03/04/2026`, `1,234` or a code page. Default: the user is asked, or the file is refused. */
  locale?: string
  /** The zone of times that name none. Default: UTC. */
  timeZone?: string
  /** A workbook's sheet, by its name or its position from 1. Default: the first visible one that is no cover or notes. */
  sheet?: string | number
  /** Default: 10,000,000. */
  maxRows?: number
}

/** A job over the rows of an uploaded CSV, TSV or XLSX file. It counts them, resumes, and gives the bad ones back. */
export function defineImportJob<
  const Columns extends readonly (string | ImportColumn)[],
  Row = unknown,
  Args = Untyped,
  Input = Args,
  Writer = undefined,
  State = Untyped,
  const Fields extends FieldList = FieldList,
  FormArgs = unknown,
  Result = unknown,
>(
  options: ImportJobOptions<Input, Args, Writer, State, Columns, Row, Result> &
    WithForm<Input, Fields, FormArgs>,
): Job<Input, Awaited<Result>> {
  const job = checkImportOptions(options, 'defineImportJob')
  checkItemOptions(job, options, 'defineImportJob')
  return makeJob(Object.assign(job, { strategy: importStrategy(job), reviewer: reviewerOf(job) }), {
    kind: 'import',
    resumable: true,
    writesFiles: true,
  })
}
