import type { Strategy } from '../../attempt/strategy.js'
import { ByteFile } from '../../outputs/byte-file.js'
import { CSV_TYPE, delimiterFor, escapedFormula } from '../../outputs/tables/csv.js'
import type { Translator } from '../../texts/translate.js'
import { formatOfLocale } from '../look/choose-format.js'
import { placesIn } from '../look/matching.js'
import type { Proposal } from '../look/propose.js'
import { type ImportSettings, isDateColumn } from '../settings.js'
import { cellText, type FileCell, type FileRow, isFilled } from '../table.js'
import { hasLostDigits, type PlacedColumn, unescaped, unformattedDay } from '../values/cells.js'
import { FORMAT_NOTES, withoutFormatNote, wordsNote, zoneNamedIn } from '../values/headings.js'

/** A spreadsheet may split at any usual delimiter. It may also be set to keep a quoted code such as 01067 as text. */
const NEEDS_QUOTES = /[",;|\t\r\n]|^0\d+$|^\d{12,}$/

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

/** Makes the CSV of skipped rows. Once it is mended it reads as the upload did, with no question asked again. */
export class SkippedLines {
  readonly #delimiter: string
  /** The indexes of the columns to copy. If the upload is itself a file of skipped rows, its two added ones are dropped. */
  readonly #places: number[]
  readonly #columnAt: Map<number | undefined, PlacedColumn>

  constructor(
    private readonly proposal: Proposal,
    private readonly job: ImportSettings,
    private readonly t: Translator,
  ) {
    const { traits, addedAt, width, columns } = proposal.shape
    this.#delimiter = (traits.delimiter ?? delimiterFor(t.locale)) === ';' ? ';' : ','
    this.#places = Array.from({ length: width }, (_, at) => at).filter(
      (at) => at !== addedAt && at - 1 !== addedAt,
    )
    this.#columnAt = new Map(columns.map((column) => [column.at, column]))
  }

  start(): string {
    const { t, job } = this
    const { headings } = this.proposal.layout
    const named = placesIn(headings, job.columns)
    const names = this.#places.map((at) => {
      const column = this.#columnAt.get(at)
      const heading = headings[at] ?? ''
      const namedColumn = job.columns[named.findIndex((places) => places.includes(at))]
      // An unused heading that matches one of the job's columns is numbered, so that the next upload does not match it.
      if (!column) return namedColumn ? `${heading} (${at + 1})` : heading
      const zone = column.type === 'datetime' ? zoneNamedIn(heading) : undefined
      const ownName = zone ? `${column.header} (${zone.name})` : column.header
      return this.#withFormat(namedColumn?.key === column.key ? heading : ownName, column)
    })
    return `\ufeff${this.#line([...names, t('import.rowHeading'), t('import.reasonHeading')])}`
  }

  of({ cells, number }: FileRow, reason: string): string {
    // Cells beyond the headings stay beyond them, so that the row is skipped again until it is mended.
    const beyond = cells.slice(this.proposal.shape.width).filter(isFilled).map(cellText)
    return this.#line([
      ...this.#places.map((at) => this.#text(cells[at], at)),
      String(number),
      reason,
      ...beyond,
    ])
  }

  #line(cells: string[]): string {
    const quoted = cells
      .map(escapedFormula)
      .map((text) => (NEEDS_QUOTES.test(text) ? `"${text.replaceAll('"', '""')}"` : text))
    return `${quoted.join(this.#delimiter)}\r\n`
  }

  /** The few rows of this file may not show their format, so the heading names it, unless it would be assumed anyway. */
  #withFormat(heading: string, { key, type, format, words }: PlacedColumn): string {
    const { locale } = this.job
    const isCustomary =
      format === '1,234.56' && this.#delimiter === ',' && !this.proposal.survey.tallies[key]?.ambiguous
    const isAssumed = locale
      ? format === formatOfLocale(type === 'number' ? 'number' : 'date', locale, true)
      : isCustomary
    const note = words ? wordsNote(words) : format && !isAssumed && FORMAT_NOTES[format]
    return note ? `${withoutFormatNote(heading)} ${note}` : heading
  }

  #text(cell: FileCell, at: number): string {
    const { traits, addedAt } = this.proposal.shape
    const column = this.#columnAt.get(at)
    if (typeof cell === 'string') return traits.encoding || addedAt !== undefined ? unescaped(cell) : cell
    if (typeof cell !== 'number' || !column) return cellText(cell)
    if (isDateColumn(column)) return cellText(unformattedDay(cell, traits) ?? cell)
    // A code that has lost digits is written with an exponent. Written in full, it would be imported as a valid code.
    if (column.type === 'text' && hasLostDigits(cell)) return cell.toExponential(5).toUpperCase()
    if (column.type !== 'number') return cellText(cell)
    // A number such as 1.234 gets a trailing zero, so that the next upload cannot read it as 1234.
    const digits = String(cell).replace(/^-?[1-9]\d{0,2}\.\d{3}$/, '$&0')
    return column.format === '1.234,56' ? digits.replace('.', ',') : digits
  }
}
