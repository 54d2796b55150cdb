import {
  type Check,
  flag,
  integer,
  listOf,
  oneOf,
  optional,
  orElse,
  refuse,
  shape,
  text,
} from '../base/checks.js'
import { checkOnItemError, enumerableChecks } from '../jobs/enumerable.js'
import { jobChecks } from '../jobs/job-checks.js'
import { checkReviewMode, checkSheet } from '../jobs/reading.js'
import { checkTimeZone } from '../outputs/tables/times.js'
import { checkLocale } from '../texts/catalogues.js'

const checkColumnFields = shape({
  key: text,
  header: optional(text),
  aliases: (value, path): string[] =>
    value === undefined || (Array.isArray(value) && value.length === 0) ? [] : listOf(text)(value, path),
  required: orElse(flag, false),
  type: orElse(oneOf('text', 'number', 'date', 'datetime', 'boolean'), 'text'),
  past: orElse(flag, false),
  distinct: orElse(flag, false),
})

/** One of the job's `columns`. */
export type WantedColumn = ReturnType<typeof checkColumnFields> & { header: string }

export function isDateColumn({ type }: Pick<WantedColumn, 'type'>): boolean {
  return type === 'date' || type === 'datetime'
}

const checkColumn: Check<WantedColumn> = (value, path) => {
  const column = checkColumnFields(typeof value === 'string' ? { key: value } : value, path)
  if (column.past && !isDateColumn(column))
    refuse(`${path}.past`, "left out unless `type` is 'date' or 'datetime'")
  return { ...column, header: column.header ?? column.key }
}

const checkColumns: Check<WantedColumn[]> = (value, path) => {
  const columns = listOf(checkColumn)(value, path)
  const isUnique = new Set(columns.map(({ key }) => key)).size === columns.length
  return isUnique ? columns : refuse(path, 'columns with different keys')
}

const { partitions, enumerable, itemsCount, cursor, ...sharedChecks } = enumerableChecks
export const checkImportOptions = shape({
  ...sharedChecks,
  input: (value, path) => jobChecks.input(value ?? true, path) ?? refuse(path, 'true or { maxBytes }'),
  onItemError: orElse(checkOnItemError, 'skip'),
  columns: checkColumns,
  row: jobChecks.args,
  review: checkReviewMode,
  locale: optional(checkLocale),
  timeZone: optional(checkTimeZone),
  sheet: optional(checkSheet),
  maxRows: orElse(integer(1), 10_000_000),
})

export type ImportSettings = ReturnType<typeof checkImportOptions>

/** The job with its headers in the language of `shown`. A file may still have the original ones, or those of `alsoMatched`. */
export function inLanguage(
  job: ImportSettings,
  shown: (text: string) => string,
  alsoMatched = shown,
): ImportSettings {
  const columns = job.columns.map((column) => {
    const header = shown(column.header)
    const others = [column.header, alsoMatched(column.header)].filter((other) => other !== header)
    return { ...column, header, aliases: [...new Set([...others, ...column.aliases])] }
  })
  return { ...job, columns }
}

/** The settings by which a file is read. None of the job's own code is among them. */
export type ReadSettings = Pick<ImportSettings, 'columns' | 'locale' | 'sheet' | 'maxRows'>
