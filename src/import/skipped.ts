import type { Strategy } from '../attempt/strategy.js'
import { ByteFile } from '../outputs/byte-file.js'
import { CSV_TYPE, csvLineMaker, delimiterFor } from '../outputs/tables/csv.js'
import type { Translator } from '../texts/translate.js'
import type { Survey } from './survey.js'
import type { FileCell, FileRow } from './table.js'
import { isFilled } from './table.js'
import { asDay, cellText, unescaped } from './values/row.js'
import { withoutHint } from './values/ways.js'

/** An import's list of skipped rows is made of the lines below, in the columns of the upload. */
export const openSkipList: Strategy['openSkipList'] = ({ draft }, saved) => {
  const file = new ByteFile(draft.spool('skipped'), false, saved)
  return {
    writer: file,
    caughtUp: () => file.caughtUp(),
    flush: () => file.flush(),
    finish: () => file.finish('skipped.csv', CSV_TYPE),
  }
}

/** Makes the CSV of skipped rows, which reads as the upload did once it is mended. */
export class SkippedLines {
  readonly #line: (cells: string[]) => string
  readonly #own: string[]
  /** The places of the upload's cells, less those that an earlier such file added. */
  readonly #places: number[]

  constructor(
    private readonly found: Survey,
    t: Translator,
  ) {
    const { delimiter = delimiterFor(t.locale) } = found.table
    this.#line = csvLineMaker(delimiter === ';' ? ';' : ',')
    this.#own = [t('import.rowHeading'), t('import.reasonHeading')]
    const { added, width } = found
    this.#places = Array.from({ length: width }, (_, at) => at).filter(
      (at) => at !== added && at - 1 !== added,
    )
  }

  start(): string {
    const { headings, columns } = this.found
    const names = this.#places.map((at) => {
      const hint = columns.find((column) => column.at === at)?.hint
      const heading = headings[at] ?? ''
      return hint ? `${withoutHint(heading)} ${hint}` : heading
    })
    return `\ufeff${this.#line([...names, ...this.#own])}`
  }

  of({ cells, number }: FileRow, reason: string): string {
    // Cells beyond the headings stay beyond them, so that the row is skipped again until it is mended.
    const beyond = cells.slice(this.found.width).filter(isFilled).map(cellText)
    return this.#line([
      ...this.#places.map((at) => this.#text(cells[at], at)),
      String(number),
      reason,
      ...beyond,
    ])
  }

  #text(cell: FileCell, at: number): string {
    const { table, columns } = this.found
    if (typeof cell === 'string') return table.delimiter ? unescaped(cell) : cell
    if (typeof cell !== 'number') return cellText(cell)
    const column = columns.find((one) => one.at === at)
    if (column?.type.startsWith('date')) return cellText(asDay(cell, table))
    if (column?.type !== 'number') return cellText(cell)
    // With three decimals it could pass for thousands.
    const digits = String(cell).replace(/^-?[1-9]\d{0,2}\.\d{3}$/, '$&0')
    return column.way === 1 ? digits.replace('.', ',') : digits
  }
}
