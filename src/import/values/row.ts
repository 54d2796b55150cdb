import type { StandardSchemaV1 } from '@standard-schema/spec'
import { shorten } from '../../base/shorten.js'
import type { ReviewRow } from '../../jobs/reading.js'
import type { MessageKey, Translator } from '../../texts/translate.js'
import type { ImportSettings } from '../settings.js'
import { cellText, type FileCell, type FileRow, type FileTraits, isFilled, Shown } from '../table.js'
import { cellReader, NO_VALUE, type PlacedColumn, unescaped } from './cells.js'

type Problem = ReviewRow['problems'][number]

/** A row is skipped for what is in it. It is no `Error`, because taking a stack trace for each bad row is slow. */
export class BadRow {
  constructor(
    readonly problems: Problem[],
    /** The values of those cells that could be read. */
    readonly values: Record<string, unknown>,
    readonly message: string = problems.map(({ text }) => text).join(' '),
  ) {}
}

/** All that it takes to turn a file's rows into values. */
export interface RowShape {
  traits: FileTraits
  columns: PlacedColumn[]
  /** How many cells a row may have. */
  width: number
  /** How many cells a row may have if those beyond `width` are empty. It grows if most rows or the header are padded. */
  paddedWidth: number
  /** If the upload is a file of skipped rows: the place of the two columns that such a file adds. */
  addedAt: number | undefined
}

/** In a file of skipped rows, a workbook's error has become text. */
const ERROR = /^#(N\/A|[A-Z/0]+[!?])$/

/** Gives the function that turns a row into its values, or throws a `BadRow` with all that is wrong. */
export function valuesReader(
  shape: RowShape,
  job: ImportSettings,
  t: Translator,
): (row: FileRow) => Record<string, unknown> {
  const { traits, width, paddedWidth } = shape
  const isSkippedFile = shape.addedAt !== undefined
  const mayBeDamaged = traits.mayBeDamaged || isSkippedFile
  const columns = shape.columns.map((column) => ({
    ...column,
    read: cellReader(column, traits, job.timeZone),
    readInAnyFormat: column.format ? cellReader({ ...column, format: null }, traits) : undefined,
  }))
  const isDamaged = (cell: FileCell): boolean =>
    mayBeDamaged && typeof cell === 'string' && cell.includes('\ufffd')
  const isError = (cell: FileCell): boolean =>
    cell instanceof Shown ? cell.value === undefined : isSkippedFile && ERROR.test(cellText(cell))

  /** Why a cell has no value, or `null` if it only says that it has none. */
  function problemWith(cell: NonNullable<FileCell>, column: (typeof columns)[number]): MessageKey | null {
    if (isDamaged(cell)) return 'import.damaged'
    if (isError(cell)) return 'import.error'
    if (column.type === 'text') return 'import.digits'
    if (NO_VALUE.test(cellText(cell))) return null
    return column.readInAnyFormat?.(cell) === undefined ? `import.${column.type}` : 'import.otherWay'
  }

  const blank: Record<string, unknown> = Object.fromEntries(columns.map(({ key }) => [key, null]))

  return ({ cells, repeats }) => {
    // A delimiter that should have been in quotes has moved the cells after it, of which the last may be empty.
    if (cells.length > width && (cells.length > paddedWidth || cells.slice(width).some(isFilled)))
      throw new BadRow([{ column: null, text: t('import.extraCells') }], {})
    const values = { ...blank }
    let problems: Problem[] | undefined
    let message = ''
    for (const column of columns) {
      let cell = column.at === undefined ? undefined : cells[column.at]
      // A text file's text is unescaped by its column's reader.
      if (isSkippedFile && typeof cell === 'string' && !(traits.encoding && column.type === 'text'))
        cell = unescaped(cell)
      let value: unknown = null
      let problem: MessageKey | null = null
      if (cell !== undefined && isFilled(cell)) {
        value = isDamaged(cell) || isError(cell) ? undefined : column.read(cell)
        if (value === undefined) problem = problemWith(cell, column)
      }
      values[column.key] = value ?? null
      if (column.required && (value === undefined || value === null)) problem ??= 'import.empty'
      if (repeats && Object.hasOwn(repeats, column.key)) problem ??= 'import.repeat'
      if (!problem) continue
      const text = t(problem, { column: column.heading, row: String(repeats?.[column.key]) })
      problems = [...(problems ?? []), { column: column.key, text }]
      message = `${message} ${text}${isFilled(cell) && problem !== 'import.error' ? ` ${t('import.value', { value: shorten(cellText(cell), 60) })}` : ''}`
    }
    if (problems) throw new BadRow(problems, values, message.trim())
    return values
  }
}

/** Passes a row's values through the job's `row` schema, if it has one. Throws or rejects with a `BadRow`. */
export function validated({ row, columns }: ImportSettings, values: Record<string, unknown>): unknown {
  function outputOf(result: StandardSchemaV1.Result<unknown>): unknown {
    if (!result.issues) return result.value
    const problems = result.issues.map(({ path: [step] = [], message }) => {
      const key = String(typeof step === 'object' ? step.key : (step ?? ''))
      const column = columns.find((one) => one.key === key)
      return { column: column?.key ?? null, text: key ? `${column?.header ?? key}: ${message}` : message }
    })
    throw new BadRow(problems, values, problems.map(({ text }) => text).join('; '))
  }
  if (!row) return values
  const result = row['~standard'].validate(values)
  return result instanceof Promise ? result.then(outputOf) : outputOf(result)
}
