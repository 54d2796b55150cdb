import type { JobLogger } from '../../../base/log.js'
import type { Draft } from '../../../files/draft.js'
import { splitAt } from '../../json-lines.js'
import type { Warn } from '../../output.js'
import { type Cell, Digits } from '../cells.js'
import type { Column } from '../columns.js'
import { joinTables, Table, type TableState } from '../table.js'
import type { Worksheet } from './assemble.js'
import { type Block, Blocks } from './blocks.js'
import { Links, type SavedLinks, urlOf } from './links.js'
import { RowXml, SHEET_COLUMNS, SHEET_ROWS } from './row-xml.js'
import { STYLE, type Styles } from './styles.js'
import {
  addToTally,
  type Counted,
  newTally,
  type Tally,
  type TotalCell,
  totalsXml,
  totalValue,
} from './totals.js'
import { columnWidth, widthOf } from './widths.js'
import { columnName } from './xml.js'

const MEASURED_ROWS = 1000
/** A partition cannot know its rows' final numbers, so it writes this placeholder, which the join replaces. */
const UNNUMBERED = '\0'
/** In a partition's piece, this character separates a row's `Extras`, written as JSON, from the XML that follows. */
const AFTER_EXTRAS = '\x01'
const ROW_END = '</row>'

type Urls = (string | null)[]

/** What a row adds to the totals, and its links, each in the order of the columns that have one. */
type Extras = [counted: Counted[], urls: Urls]

/** What a checkpoint keeps of a sheet. */
export type SavedSheet = TableState & {
  /** Whether the sheet has a header row. The first row settles this, because rows are numbered as they are written. */
  headed: boolean
  blocks: Block[]
  /** The width of each column's widest cell among the first rows. It also covers cells beyond the declared columns. */
  measured: number[]
  /** For each worksheet, the tally of each column with a total. */
  tallies?: Tally[][]
  /** The indexes of the totalled columns that have held a date or a time, so that their totals are shown as dates too. */
  timeColumns?: number[]
  links?: SavedLinks
}

/** What all sheets of one workbook share. */
export interface Book {
  draft: Draft
  styles: Styles
  timeZone: string | undefined
  isPiece: boolean
  log: JobLogger
  warn: Warn
}

export interface SheetSettings {
  name: string
  columns: Column[] | undefined
}

export function spoolNameOf(index: number): string {
  return index === 0 ? 'rows' : `rows${index}`
}

/** The state in which a sheet begins its join, before the pieces' rows are appended. */
export function joinSheets({ columns }: SheetSettings, pieces: SavedSheet[]): SavedSheet {
  const measured: number[] = []
  for (const piece of pieces)
    for (const [at, width] of piece.measured.entries()) measured[at] = Math.max(measured[at] ?? 0, width)
  const table = joinTables(pieces)
  const timeColumns = pieces.flatMap((piece) => piece.timeColumns ?? [])
  return { ...table, headed: Boolean(columns ?? table.keys), blocks: [], measured, timeColumns }
}

/** One sheet as the job sees it. It becomes several worksheets of the file if it has more rows than Excel takes. */
export class Sheet {
  readonly #table: Table
  readonly #xml: RowXml
  readonly #columnStyles: number[]
  readonly #rows: Blocks
  readonly #links: Links | undefined
  /** The indexes of the columns that have a total, and of those that have a link. */
  readonly #totalColumns: number[]
  readonly #linkColumns: number[]
  readonly #tallies: Tally[][]
  readonly #timeColumns: Set<number>
  readonly #measured: number[]
  #headed: boolean

  constructor(
    private readonly book: Book,
    private readonly settings: SheetSettings,
    index: number,
    saved: SavedSheet | null,
  ) {
    const { draft, styles, timeZone, isPiece, log, warn } = book
    const { columns } = settings
    this.#table = new Table({ columns, timeZone }, saved, log)
    this.#columnStyles = styles.ofColumns[index] as number[]
    this.#xml = new RowXml(this.#table, this.#columnStyles, log, warn)
    this.#rows = new Blocks(draft.spool(spoolNameOf(index)), saved?.blocks, isPiece)
    this.#totalColumns = (columns ?? []).flatMap(({ total }, at) => (total ? at : []))
    this.#linkColumns = (columns ?? []).flatMap(({ link }, at) => (link ? at : []))
    this.#links =
      this.#linkColumns.length > 0 && !isPiece
        ? new Links(draft, spoolNameOf(index), saved?.links, warn)
        : undefined
    this.#tallies = structuredClone(saved?.tallies ?? [])
    this.#timeColumns = new Set(saved?.timeColumns)
    this.#measured = [...(saved?.measured ?? [])]
    this.#headed = saved?.headed ?? columns !== undefined
  }

  get room(): Promise<void> {
    return this.#links ? this.#links.roomAfter(this.#rows.room) : this.#rows.room
  }

  /** How many of the job's rows fit into one worksheet. */
  get #capacity(): number {
    return SHEET_ROWS - Number(this.#headed) - Math.sign(this.#totalColumns.length)
  }

  write(row: object): Promise<void> {
    const table = this.#table
    const hadColumns = table.columns !== undefined
    const urls = this.#linkColumns.length > 0 ? this.#urlsOf(row) : undefined
    const cells = table.cellsOf(row, SHEET_COLUMNS)
    if (table.rows === 1) this.#headed = table.columns !== undefined
    // If the first object comes after rows that were arrays, it is too late for a header, so its keys become an ordinary
    // row, as in a CSV. A partition leaves that row out, because the join writes the header.
    else if (!hadColumns && table.columns && !this.book.isPiece)
      this.#addCells(
        table.columns.map(({ key }) => key),
        table.rows++,
      )
    this.#addCells(cells, table.rows, urls)
    return this.room
  }

  /** Adds the rows of partitions' pieces. */
  async append(bytes: AsyncIterable<Buffer>): Promise<void> {
    for await (const stored of splitAt(ROW_END, bytes)) {
      const end = stored.startsWith('<') ? -1 : stored.indexOf(AFTER_EXTRAS)
      const ordinal = ++this.#table.rows
      const xml = stored.slice(end + 1).replaceAll(UNNUMBERED, String(this.#numberOf(ordinal))) + ROW_END
      this.#addXml(xml, ordinal, end < 0 ? undefined : JSON.parse(stored.slice(0, end)))
      await this.room
    }
  }

  async flush(): Promise<SavedSheet> {
    const blocks = await this.#rows.flush()
    const links = await this.#links?.flush()
    const totals = { tallies: structuredClone(this.#tallies), timeColumns: [...this.#timeColumns] }
    return {
      ...this.#table.save(),
      headed: this.#headed,
      blocks,
      measured: [...this.#measured],
      ...totals,
      ...(links && { links }),
    }
  }

  /** Ends the writing. Only now are the worksheets' sizes, widths and totals known. */
  async finish(): Promise<Worksheet[]> {
    await this.#rows.finish()
    await this.#links?.finish()
    const table = this.#table
    table.finish()
    const { columns = [], rows: all } = table
    const header = this.#headed
      ? this.#xml.of(
          columns.map(({ header }) => header),
          1,
          STYLE.header,
        )
      : ''
    return Array.from({ length: Math.max(1, Math.ceil(all / this.#capacity)) }, (_, index) => {
      const rows = Math.min(this.#capacity, all - index * this.#capacity)
      const lastRow = rows + Number(this.#headed)
      const totals = this.#totalCells(index)
      return {
        name: this.settings.name,
        isContinued: index > 0,
        lastRow,
        widths: Array.from({ length: Math.max(columns.length, this.#measured.length) }, (_, at) =>
          this.#widthOf(at, totals?.[at]),
        ),
        header,
        rows: this.#rows.take(rows),
        totals: totals ? totalsXml(totals, lastRow + 1) : '',
        links: this.#links?.take(index),
      }
    })
  }

  async close(): Promise<void> {
    await this.#rows.close()
    await this.#links?.close()
  }

  #urlsOf(row: object): Urls {
    return this.#linkColumns.map((at) => {
      try {
        return urlOf(this.settings.columns?.[at]?.link?.(row), this.book.warn)
      } catch (cause) {
        throw this.#table.errorAt(at, cause)
      }
    })
  }

  /** `ordinal` counts the sheet's rows from 1, over all its worksheets. */
  #addCells(cells: Cell[], ordinal: number, urls?: Urls): void {
    const { isPiece } = this.book
    const xml = this.#xml.of(cells, isPiece ? UNNUMBERED : this.#numberOf(ordinal))
    const extras: Extras | undefined =
      urls || this.#totalColumns.length > 0
        ? [this.#totalColumns.map((at) => this.#counted(cells[at], at)), urls ?? []]
        : undefined
    if (isPiece) this.#rows.add(extras ? JSON.stringify(extras) + AFTER_EXTRAS + xml : xml)
    else this.#addXml(xml, ordinal, extras)
    if (ordinal > MEASURED_ROWS && cells.length <= this.#measured.length) return
    for (const [at, cell] of cells.entries())
      this.#measured[at] = Math.max(this.#measured[at] ?? 0, widthOf(cell, this.#table.columns?.[at]?.format))
  }

  #counted(cell: Cell | undefined, at: number): Counted {
    if (cell === undefined || cell === null || cell === '') return false
    if (typeof cell === 'object' && !(cell instanceof Digits)) this.#timeColumns.add(at)
    return this.#xml.numbers[at] ?? true
  }

  /** Adds a numbered row to its worksheet, counts its cells towards that worksheet's totals, and records its links. */
  #addXml(xml: string, ordinal: number, extras: Extras | undefined): void {
    let row = xml
    if (extras) {
      const [counted, urls] = extras
      const worksheet = Math.floor((ordinal - 1) / this.#capacity)
      if (counted.length > 0) this.#tallies[worksheet] ??= counted.map(newTally)
      for (let nth = 0; nth < counted.length; nth++)
        addToTally(this.#tallies[worksheet]?.[nth] as Tally, counted[nth] as Counted)
      for (const [nth, url] of urls.entries())
        if (url)
          row = this.#link(
            row,
            worksheet,
            columnName(this.#linkColumns[nth] as number) + this.#numberOf(ordinal),
            url,
          )
    }
    this.#rows.add(row)
    if (ordinal % this.#capacity === 0) this.#rows.endBlock()
  }

  /**
   * Records a link, and returns the row's XML with the cell styled as one. The XML comes back unchanged if the cell is
   * empty, and so not in the XML, or if the worksheet has reached Excel's limit of links.
   */
  #link(xml: string, worksheet: number, cell: string, url: string): string {
    const start = `<c r="${cell}"`
    const at = xml.indexOf(start)
    if (at < 0 || !this.#links?.add(worksheet, cell, url)) return xml
    const restyle = (_: string, style = 0): string => ` s="${Number(style) + this.book.styles.linkOffset}"`
    return xml.slice(0, at + start.length) + xml.slice(at + start.length).replace(/^(?: s="(\d+)")?/, restyle)
  }

  /** The number that a row has in its worksheet. */
  #numberOf(ordinal: number): number {
    return ((ordinal - 1) % this.#capacity) + 1 + Number(this.#headed)
  }

  /** A worksheet without rows has no totals, because their formulas would have no range. */
  #totalCells(worksheet: number): TotalCell[] | undefined {
    const tallies = this.#tallies[worksheet]
    return (
      tallies &&
      this.settings.columns?.map(({ total, header }, at) => {
        const tally = tallies[this.#totalColumns.indexOf(at)]
        if (tally && total !== 'count' && tally.numbers < tally.filled)
          this.book.warn('warning.total', { column: header })
        const like =
          total && total !== 'count' && tally?.numbers
            ? this.#styleOfNumbers(at, totalValue(total, tally))
            : 0
        return { total, tally, style: this.book.styles.forTotal(like) }
      })
    )
  }

  /** The style that shows a column's total as its cells are shown. Excel would write a long integer as 1.2E+11. */
  #styleOfNumbers(at: number, total: number): number {
    if (this.#columnStyles[at]) return this.#columnStyles[at]
    if (this.#timeColumns.has(at))
      return this.settings.columns?.[at]?.type === 'date' ? STYLE.date : STYLE.datetime
    return Math.abs(total) >= 1e11 && Number.isInteger(total) ? STYLE.integer : 0
  }

  /** A column's width allows for its total, because a sum is often wider than any of the cells above it. */
  #widthOf(at: number, cell: TotalCell | undefined): number {
    const column = this.#table.columns?.[at]
    const total =
      cell?.total && cell.tally ? widthOf(totalValue(cell.total, cell.tally), column?.format) + 1 : 0
    return columnWidth(column, Math.max(this.#measured[at] ?? 0, total))
  }
}
