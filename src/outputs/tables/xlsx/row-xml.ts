import type { JobLogger } from '../../../base/log.js'
import { shorten } from '../../../base/shorten.js'
import type { Warn } from '../../output.js'
import { toWallTime } from '../cell-types.js'
import type { Cell } from '../cells.js'
import { Digits } from '../cells.js'
import type { Table } from '../table.js'
import { DAY_MS, wallText } from '../times.js'
import { STYLE } from './styles.js'
import { columnName, ENTITIES } from './xml.js'

/** Excel's limits. */
export const SHEET_ROWS = 1_048_576
export const SHEET_COLUMNS = 16_384
export const CELL_LETTERS = 32_767

/** Excel wrongly takes 1900 for a leap year, so readers agree on a date's serial number only from March 1900 on. */
const FIRST_DAY = Date.UTC(1900, 2, 1)
const AFTER_LAST_DAY = Date.UTC(10_000, 0, 1)
const DAYS_TO_1970 = 25_569

// biome-ignore lint/suspicious/noControlCharactersInRegex: XML cannot hold them
const UNSAFE = /[&<>\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[\da-f]{4})/gi
// biome-ignore lint/suspicious/noControlCharactersInRegex: likewise
const NEEDS_CARE = /[&<>\0-\x1f\ufffe\uffff]|_x|^[ =+\-@]| $/i

/**
 * Escapes a cell's text. Excel spells a character that XML forbids as `_x000B_`, so text that already looks like that
 * has its `_` escaped too, or Excel would decode it.
 */
export function escapeText(text: string): string {
  return text.replace(
    UNSAFE,
    (sign) => ENTITIES[sign] ?? `_x${sign.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}_`,
  )
}

/**
 * Whether a number can be written as a number, given that Excel keeps only 15 digits. Losing a digit up to the second
 * decimal would change an id or an amount, so that is refused. Losing later decimals is only rounding.
 */
function fitsExcel(digits: string, isDouble: boolean): boolean {
  const number = Number(digits)
  if (!Number.isFinite(number) || (Math.abs(number) < 1e-307 && /^[^e]*[1-9]/i.test(digits))) return false
  if (digits.length <= 15) return true
  const [, whole = '', fraction = '', exponent = 0] = /^-?(\d*)\.?(\d*)(?:e(.+))?/i.exec(digits) ?? []
  // A double that prints with an exponent is a measurement and not an id, so rounding it does no harm.
  if (exponent && isDouble) return true
  const toCents = (whole + fraction).slice(0, Math.max(0, whole.length + Number(exponent) + 2))
  const kept = toCents.slice(0, whole.length) + toCents.slice(whole.length).replace(/0+$/, '')
  return kept.replace(/^0+/, '').length <= 15
}

/** Makes the XML of rows. */
export class RowXml {
  /**
   * The numeric value of each cell of the row last given to `of`, for the totals. A date has its serial number, and a
   * cell that is empty, text or boolean has `undefined`.
   */
  readonly numbers: (number | undefined)[] = []
  #cut = false

  constructor(
    private readonly table: Table,
    private readonly styles: number[],
    private readonly log: JobLogger,
    private readonly warn: Warn,
  ) {}

  /** Returns a row's XML. `number` is the row's number in its worksheet, or a placeholder in a partition's piece. */
  of(cells: Cell[], number: number | string, style = 0): string {
    const row = String(number)
    let xml = `<row r="${row}">`
    for (let at = 0; at < cells.length; at++) {
      const cell = cells[at] as Cell
      this.numbers[at] = undefined
      if (cell === null || cell === '') continue
      xml += `<c r="${columnName(at)}${row}"${this.#content(cell, style || (this.styles[at] ?? 0), at)}`
    }
    return `${xml}</row>`
  }

  /** Returns the rest of a cell's XML after `<c r="A1"`: its other attributes, its value and its closing tag. */
  #content(cell: NonNullable<Cell>, style: number, at: number): string {
    if (typeof cell === 'string') return this.#text(cell, style, at)
    if (typeof cell === 'boolean') return ` s="${STYLE.boolean}" t="b"><v>${cell ? 1 : 0}</v></c>`
    if (typeof cell === 'number' || cell instanceof Digits) {
      const number = typeof cell === 'number' ? cell : Number(cell.text)
      const size = Math.abs(number)
      if (size < 1e11 && size > 1e-307) return this.#value(number, style, at)
      const digits = typeof cell === 'number' ? String(cell) : cell.text
      if (!fitsExcel(digits, typeof cell === 'number')) return this.#text(digits, 0, at)
      // From twelve digits on, Excel would show 1.23457E+11.
      return this.#value(
        number,
        style || (size >= 1e11 && size < 1e15 && Number.isInteger(number) ? STYLE.integer : 0),
        at,
      )
    }
    const time = toWallTime(cell, this.table.offset)
    if (time.ms < FIRST_DAY || time.ms >= AFTER_LAST_DAY) return this.#text(wallText(time), 0, at)
    return this.#value(
      time.ms / DAY_MS + DAYS_TO_1970,
      style || (time.hasTime ? STYLE.datetime : STYLE.date),
      at,
    )
  }

  #value(number: number, style: number, at: number): string {
    this.numbers[at] = number
    return `${styled(style)}><v>${number}</v></c>`
  }

  #text(given: string, style: number, at: number): string {
    const text = given.length > CELL_LETTERS ? this.#shortened(given, at) : given
    if (!NEEDS_CARE.test(text)) return `${styled(style)} t="inlineStr"><is><t>${text}</t></is></c>`
    // The quoted style keeps text that looks like a formula from becoming one when someone edits the cell.
    const own = style || (/^[=+\-@]/.test(text) ? STYLE.quoted : text.includes('\n') ? STYLE.wrapped : 0)
    return `${styled(own)} t="inlineStr"><is><t xml:space="preserve">${escapeText(text)}</t></is></c>`
  }

  #shortened(text: string, at: number): string {
    if (!this.#cut)
      this.log.warn(
        `${this.table.placeOf(at)} was cut to Excel's ${CELL_LETTERS} characters, as any later such cell will be`,
      )
    this.#cut = true
    this.warn('warning.longText')
    return shorten(text, CELL_LETTERS)
  }
}

function styled(style: number): string {
  return style === 0 ? '' : ` s="${style}"`
}
