import { flag, matching, oneOf, orElse, shape } from '../../base/checks.js'
import { escaped } from '../../base/escaped.js'
import type { Json } from '../../base/json.js'
import type { JobLogger } from '../../base/log.js'
import type { Untyped } from '../../base/types.js'
import type { Spool } from '../../files/draft.js'
import type { StoredFile } from '../../files/storage.js'
import { ByteFile } from '../byte-file.js'
import type { FileName, OpenOutput, Output } from '../output.js'
import { downloadName } from '../output.js'
import type { Cell } from './cells.js'
import { Digits } from './cells.js'
import type { ColumnList, KeysOf, SheetList, TableOptions, TableWriter } from './columns.js'
import { ownHeadersOf, tableChecks, withHeaders } from './columns.js'
import type { TableState } from './table.js'
import { joinTables, Table } from './table.js'
import type { Offset } from './times.js'
import { isoText, WallTime, wallText } from './times.js'

export interface CsvFileOptions<Args, Columns extends ColumnList> extends TableOptions<Args, Columns> {
  /** Compress the file and append `.gz` to its name. Default: false. */
  gzip?: boolean
  /** Default: a comma. Excel expects `';'` where decimals are written with a comma. */
  delimiter?: string
  /** The decimal sign of numbers. Set `','` for the readers who need `delimiter: ';'`. Default: `'.'`. */
  decimal?: '.' | ','
  /** Begin with a byte-order mark, without which Excel reads a legacy code page. Default: true. */
  bom?: boolean
  /** Put an apostrophe before text that a spreadsheet would run as a formula. Default: true. */
  escapeFormulas?: boolean
}

export type CsvWriter<Key extends string = string> = TableWriter<Key>

/** The checks of the options that say how lines are written. */
export const lineChecks = {
  columns: tableChecks.columns,
  timeZone: tableChecks.timeZone,
  delimiter: orElse(matching(/^[^"\r\n]$/, "one character, such as ';'"), ','),
  decimal: orElse(oneOf('.', ','), '.'),
  bom: orElse(flag, true),
  escapeFormulas: orElse(flag, true),
}
const checkOptions = shape({ ...tableChecks, gzip: orElse(flag, false), ...lineChecks })

type CsvFormat = Omit<ReturnType<typeof checkOptions>, 'name'>

export const CSV_TYPE = 'text/csv; charset=utf-8'

/**
 * Matches text that a spreadsheet could run as a formula, even after leading apostrophes. Such text always gets one more
 * apostrophe, so an import can always take exactly one off.
 */
export const FORMULA = /^'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/
/** A negative number in a string is not escaped as a formula, because databases hand decimals over as strings. */
const NEGATIVE_NUMBER = /^-[.,]?\d[\d.,]*(?:e[+-]?\d+)?$/i

export function escapedFormula(text: string): string {
  return FORMULA.test(text) && !NEGATIVE_NUMBER.test(text) ? `'${text}` : text
}

/** Text that matches this is quoted, because a spreadsheet that also splits at another delimiter would find a formula in it. */
const FORMULA_AFTER_A_DELIMITER = /[,;\t|]\s*[=+\-@＝＋－＠]/

/** Gives the function that makes a line of cells. */
export function lineMaker(
  { delimiter, decimal, escapeFormulas }: Omit<CsvFormat, 'gzip'>,
  offset: Offset,
): (cells: Cell[]) => string {
  const needsQuotes = new RegExp(
    `["\\r\\n${escaped(delimiter)}]${escapeFormulas ? `|${FORMULA_AFTER_A_DELIMITER.source}` : ''}`,
  )
  // Most text needs neither quotes nor an apostrophe, and this one test lets it skip the other checks.
  const needsCare = new RegExp(`^[\\s'=+\\-@＝＋－＠]|${needsQuotes.source}`)
  const quoted = (text: string): string =>
    needsQuotes.test(text) ? `"${text.includes('"') ? text.replaceAll('"', '""') : text}"` : text
  // Numbers, dates and booleans never contain one of the usual delimiters, so they need no check for quoting.
  const isUsual = ',;\t|'.includes(delimiter) && delimiter !== decimal

  function fromText(text: string): string {
    if (!needsCare.test(text)) return text
    return quoted(escapeFormulas ? escapedFormula(text) : text)
  }

  function fromOther(cell: Exclude<Cell, string | null>): string {
    if (typeof cell === 'boolean') return cell ? 'true' : 'false'
    if (typeof cell === 'object' && !(cell instanceof Digits))
      return cell instanceof WallTime ? wallText(cell, decimal) : isoText(cell, offset)
    const digits = typeof cell === 'number' ? String(cell) : cell.text
    return decimal === '.' ? digits : digits.replace('.', decimal)
  }

  return (cells) => {
    let line = ''
    for (let at = 0; at < cells.length; at++) {
      const cell = cells[at] as Cell
      if (at > 0) line += delimiter
      if (typeof cell === 'string') line += fromText(cell)
      else if (cell !== null) line += isUsual ? fromOther(cell) : quoted(fromOther(cell))
    }
    // Readers drop a blank line, so a row of one empty cell must not be one.
    return line === '' && cells.length === 1 ? '""\r\n' : `${line}\r\n`
  }
}

type Saved = TableState & { file: Json }

class Csv implements OpenOutput<CsvWriter> {
  readonly writer: CsvWriter = { write: (row) => this.#write(row) }
  readonly #lineOf: (cells: Cell[]) => string

  constructor(
    private readonly name: string,
    format: CsvFormat,
    private readonly table: Table,
    private readonly file: ByteFile,
    private needsHeader: boolean,
  ) {
    this.#lineOf = lineMaker(format, table.offset)
    this.#writeHeader()
  }

  caughtUp(): Promise<void> {
    return this.file.caughtUp()
  }

  async flush(): Promise<Json> {
    this.#writeHeader()
    return { ...this.table.save(), file: await this.file.flush() }
  }

  finish(): Promise<StoredFile> {
    this.#writeHeader()
    this.table.finish()
    return this.file.finish(this.name, CSV_TYPE)
  }

  #write(row: object): Promise<void> {
    const cells = this.table.cellsOf(row)
    this.#writeHeader()
    return this.file.write(this.#lineOf(cells))
  }

  /** Writes the header once, as soon as the columns are known. Without declared columns, that is at the first object. */
  #writeHeader(): void {
    if (!this.needsHeader || !this.table.columns) return
    this.needsHeader = false
    this.file.write(this.#lineOf(this.table.columns.map(({ header }) => header)))
  }
}

function beginFile(format: CsvFormat, spool: Spool, saved: Saved | null): ByteFile {
  const file = new ByteFile(spool, format.gzip, saved?.file ?? null)
  if (!saved && format.bom) file.write('\ufeff')
  return file
}

function openCsv(name: string, format: CsvFormat, spool: Spool, resumed: Json, log: JobLogger): Csv {
  const saved = resumed as Saved | null
  return new Csv(name, format, new Table(format, saved, log), beginFile(format, spool, saved), !saved?.keys)
}

/**
 * A checkpoint resumes only if this string is unchanged. The newer options appear in it only if one of them is set,
 * so that a run begun by a release without them still resumes.
 */
function layoutOf({ gzip, delimiter, columns, decimal, bom, escapeFormulas, timeZone }: CsvFormat): string {
  const keys = columns?.map(({ key, type }) => (type ? [key, type] : key))
  const isPlain = decimal === '.' && bom && escapeFormulas && timeZone === undefined
  return JSON.stringify([
    'csv',
    gzip,
    delimiter,
    keys,
    ...(isPlain ? [] : [decimal, bom, escapeFormulas, timeZone]),
  ])
}

/** A CSV result file that opens right in Excel: UTF-8, quoted, and with no live formulas. */
export function csvFile<
  Args = Untyped,
  const Columns extends ColumnList = ColumnList,
  // TypeScript lets a program call `(isExcel ? xlsxFile : csvFile)(…)` only if both have the same type parameters.
  const _Sheets extends SheetList = SheetList,
>(options: CsvFileOptions<Args, Columns>): Output<Args, CsvWriter<KeysOf<Columns[number]>>> {
  const { name, ...format } = checkOptions(options, 'csvFile')
  return csvOutput(name, format)
}

function csvOutput(name: FileName<unknown>, format: CsvFormat): Output<unknown, CsvWriter> {
  return {
    kind: 'csv',
    layout: layoutOf(format),
    headers: {
      texts: ownHeadersOf(format.columns),
      replace: (other) => csvOutput(name, { ...format, columns: withHeaders(format.columns, other) }),
    },
    open: async (args, draft, resumed, log) =>
      openCsv(downloadName(name, args, log), format, draft.spool('file'), resumed, log),
    openPiece(draft, resumed, log) {
      const saved = resumed as Saved | null
      const file = new ByteFile(draft.spool('file'), format.gzip, saved?.file ?? null, true)
      return new Csv('', format, new Table(format, saved, log), file, false)
    },
    async join(args, draft, pieces, log) {
      const table = new Table(format, joinTables(pieces.map(({ output }) => output as Saved)), log)
      const file = beginFile(format, draft.spool('file'), null)
      const csv = new Csv(downloadName(name, args, log), format, table, file, true)
      for (const { output, parts } of pieces) await file.append((output as Saved).file, parts.file)
      return csv.finish()
    },
  }
}

/** Opens a CSV beside the job's own output. */
export function openSideCsv(
  name: string,
  columns: string[],
  spool: Spool,
  resumed: Json,
  log: JobLogger,
): OpenOutput<CsvWriter> {
  return openCsv(name, checkOptions({ name, columns }, name), spool, resumed, log)
}

export function csvLineMaker(delimiter: string): (cells: string[]) => string {
  return lineMaker(checkOptions({ name: 'a', delimiter }, 'csv'), () => 0)
}

export function decimalSignOf(locale: string): '.' | ',' {
  return new Intl.NumberFormat(locale).format(0.5).includes(',') ? ',' : '.'
}

/** Returns the delimiter that Excel expects in a CSV on a computer that is set to `locale`. */
export function delimiterFor(locale: string): string {
  return decimalSignOf(locale) === ',' ? ';' : ','
}
