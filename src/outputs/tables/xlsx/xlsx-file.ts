import { PermanentError } from '../../../base/errors.js'
import type { Json } from '../../../base/json.js'
import type { Untyped } from '../../../base/types.js'
import type { StoredFile } from '../../../files/storage.js'
import { downloadName, type OpenOutput, type Output } from '../../output.js'
import type { ColumnList, KeysOf, SheetList, TableOptions, TableWriter } from '../columns.js'
import { ownHeadersOf, withHeaders } from '../columns.js'
import { assemble, type Worksheet } from './assemble.js'
import { type Book, joinSheets, type SavedSheet, Sheet, spoolNameOf } from './sheet.js'
import { Styles } from './styles.js'
import { checkXlsxOptions, type XlsxSettings } from './xlsx-options.js'

export interface XlsxFileOptions<Args, Columns extends ColumnList, Sheets extends SheetList = SheetList>
  extends TableOptions<Args, Columns> {
  /** The sheet's name. What Excel forbids in it is left out. Default: `'Sheet1'`. */
  sheet?: string
  /** For several sheets, in place of `columns` and `sheet`: each sheet's columns, by its name. */
  sheets?: Sheets
}

export type XlsxWriter<Key extends string = string> = TableWriter<Key>

/** Writes to a workbook. `write` adds a row to the first sheet, and `sheet(name).write` adds one to the named sheet. */
export interface WorkbookWriter<Sheets extends SheetList = SheetList, Key extends string = string>
  extends TableWriter<Key> {
  sheet<Name extends keyof Sheets>(
    name: Name,
  ): TableWriter<
    Sheets[Name] extends { columns: ColumnList } ? KeysOf<Sheets[Name]['columns'][number]> : string
  >
}

/** The first sheet's state is at the top level, where release 1.1 saved its only sheet, so its checkpoints still resume. */
type Saved = SavedSheet & { others?: SavedSheet[] }

function sheetsIn(saved: Json): SavedSheet[] {
  const first = saved as Saved | null
  return first ? [first, ...(first.others ?? [])] : []
}

/** JavaScript lists keys that are whole numbers first, so with such a name, the order that was declared is lost. */
function hasFirstSheet(sheets: XlsxSettings['sheets']): boolean {
  return sheets.length === 1 || !sheets.some(({ name }) => /^(0|[1-9]\d*)$/.test(name))
}

function refuseToGuessTheSheet(): never {
  throw new PermanentError(
    'Use `output.sheet(name).write`. One sheet is named by a number, which JavaScript sorts first, so it is unclear which sheet you mean.',
  )
}

class Workbook implements OpenOutput<WorkbookWriter> {
  readonly writer: WorkbookWriter
  readonly sheets: Sheet[]
  readonly #book: Book

  constructor(
    private readonly fileName: string,
    { sheets, timeZone }: XlsxSettings,
    book: Omit<Book, 'styles' | 'timeZone'>,
    saved: SavedSheet[],
  ) {
    this.#book = { ...book, timeZone, styles: new Styles(sheets.map(({ columns }) => columns ?? [])) }
    this.sheets = sheets.map((sheet, index) => new Sheet(this.#book, sheet, index, saved[index] ?? null))
    const writers = this.sheets.map((sheet): TableWriter => ({ write: (row) => sheet.write(row) }))
    const byName = new Map(sheets.map(({ name }, index) => [name, writers[index]]))
    this.writer = {
      write: hasFirstSheet(sheets) ? (writers[0] as TableWriter).write : refuseToGuessTheSheet,
      sheet(name) {
        const writer = byName.get(String(name))
        if (writer) return writer
        throw new PermanentError(
          `The workbook has no sheet "${String(name)}". It has: ${[...byName.keys()].join(', ')}.`,
        )
      },
    }
  }

  async caughtUp(): Promise<void> {
    for (const { room } of this.sheets) await room
  }

  async flush(): Promise<Json> {
    const [first, ...others] = await Promise.all(this.sheets.map((sheet) => sheet.flush()))
    return { ...first, others }
  }

  async finish(): Promise<StoredFile> {
    const worksheets: Worksheet[] = []
    try {
      for (const sheet of this.sheets) worksheets.push(...(await sheet.finish()))
      return await assemble(this.#book.draft, this.fileName, worksheets, this.#book.styles)
    } finally {
      for (const sheet of this.sheets) await sheet.close()
    }
  }
}

/**
 * A checkpoint resumes only if this string is unchanged. Totals, links and sheet names appear in it only when they are
 * used, so that a run begun by release 1.1, which had none of them, still resumes.
 */
function layoutOf({ timeZone, sheets }: XlsxSettings): string {
  const each = sheets.map(({ columns }) =>
    columns?.map(({ key, type, format, total, link }) => [
      key,
      type,
      format,
      ...(total || link ? [Boolean(total), Boolean(link)] : []),
    ]),
  )
  return JSON.stringify([
    'xlsx',
    timeZone,
    ...each,
    ...(sheets.length > 1 ? sheets.map(({ name }) => name) : []),
  ])
}

/** An Excel workbook as the result file, with real numbers and dates, and text that stays text. */
export function xlsxFile<
  Args = Untyped,
  const Columns extends ColumnList = ColumnList,
  const Sheets extends SheetList = SheetList,
>(
  given: XlsxFileOptions<Args, Columns, Sheets>,
): Output<Args, WorkbookWriter<Sheets, KeysOf<Columns[number]>>>
export function xlsxFile(given: unknown): Output<unknown, unknown> {
  return xlsxOutput(checkXlsxOptions(given, 'xlsxFile'))
}

function xlsxOutput(settings: XlsxSettings): Output<unknown, unknown> {
  const { name, sheets } = settings
  return {
    kind: 'xlsx',
    layout: layoutOf(settings),
    headers: {
      texts: sheets.flatMap(({ columns }) => ownHeadersOf(columns)),
      replace: (other) =>
        xlsxOutput({
          ...settings,
          sheets: sheets.map((sheet) => ({ ...sheet, columns: withHeaders(sheet.columns, other) })),
        }),
    },
    open: async (args, draft, resumed, log, warn) =>
      new Workbook(
        downloadName(name, args, log),
        settings,
        { draft, log, warn, isPiece: false },
        sheetsIn(resumed),
      ),
    openPiece: (draft, resumed, log, warn) =>
      new Workbook('', settings, { draft, log, warn, isPiece: true }, sheetsIn(resumed)),
    async join(args, draft, pieces, log, warn) {
      const saved = sheets.map((sheet, index) =>
        joinSheets(
          sheet,
          pieces.map(({ output }) => sheetsIn(output)[index] as SavedSheet),
        ),
      )
      const workbook = new Workbook(
        downloadName(name, args, log),
        settings,
        { draft, log, warn, isPiece: false },
        saved,
      )
      for (const [index, sheet] of workbook.sheets.entries())
        await sheet.append(draft.read(pieces.flatMap(({ parts }) => parts[spoolNameOf(index)] ?? [])))
      return workbook.finish()
    },
  }
}
