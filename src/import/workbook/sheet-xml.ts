import { checkBlankRows, LIMITS, tooLong, tooWide } from '../limits.js'
import { isFilled } from '../table.js'
import { RichText } from './shared-texts.js'
import { type Attributes, plainText, readXml, type XmlListener } from './xml.js'

/** A cell as the sheet stores it. Its shared text or format has not been looked up yet. */
export type StoredCell = [column: number, type: StoredType, value: string | number, style: number]

/** The values of a cell's `t`, beside two of ours: `text`, and `formula` for one that was never calculated. */
type StoredType = 'n' | 's' | 'b' | 'e' | 'd' | 'text' | 'formula'

export interface StoredRow {
  number: number
  cells: StoredCell[]
  /** Whether one of its formulas is a SUBTOTAL, as in the totals under a filter. */
  hasSubtotal?: boolean
  sumsRowsAbove?: boolean
}

/** The column of a reference such as `AB12`, from 0. */
export function columnOf(reference: string): number {
  let column = 0
  for (let at = 0; reference.charCodeAt(at) >= 65; at++)
    column = column * 26 + (reference.charCodeAt(at) & 31)
  return column - 1
}

/** Whether a formula adds up cells, all of which are above its own in the same column. */
function sumsCellsAbove(formula: string, column: number, row: number): boolean {
  if (
    formula.length > 8192 ||
    !/\b(SUM|SUBTOTAL\(\s*(?:10)?9|AGGREGATE\(\s*9)\b|^\+?(\$?[A-Z]+\$?\d+\+)+\$?[A-Z]+\$?\d+$/.test(formula)
  )
    return false
  const cells = [...formula.matchAll(/(!)?\$?\b([A-Z]{1,3})\$?(\d+)\b(?!\()/g)]
  return (
    cells.length > 0 &&
    cells.every(
      ([, sheet, letters = '', number]) => !sheet && columnOf(letters) === column && Number(number) < row,
    )
  )
}

class SheetReader implements XmlListener {
  rows: StoredRow[] = []
  allRows = 0
  filledRows = 0
  #isOver = false
  #row: StoredRow = { number: 0, cells: [] }
  #letters = 0
  #column = -1
  #cell: Attributes = {}
  #value: string | undefined
  #hasFormula = false
  /** The element whose text is being read. */
  #inside: 'v' | 'f' | undefined
  readonly #rich = new RichText()

  constructor(private readonly isUncalculated: boolean) {}

  open(name: string, attributes: () => Attributes): void {
    if (name === 'c') {
      this.#cell = attributes()
      this.#column = this.#cell.r ? columnOf(this.#cell.r) : this.#column + 1
      this.#value = undefined
      this.#hasFormula = false
    } else if (name === 'v' || name === 'f') {
      this.#inside = name
      if (name === 'v') this.#value = ''
      else this.#hasFormula = true
    } else if (name === 'row') {
      // Numbers must rise, because they are the cursor.
      const given = Number(attributes().r)
      this.#row = {
        number: Math.max(given < 2 ** 31 ? Math.floor(given) : 0, this.#row.number + 1),
        cells: [],
      }
      this.#column = -1
      this.#letters = 0
    } else this.#rich.mark(name, true)
  }

  text(raw: string): void {
    if (this.#isOver) return
    this.#letters += raw.length
    if (this.#letters > LIMITS.rowLetters) throw tooLong(this.#row.number)
    if (this.#inside === 'v') this.#value += raw
    else if (this.#inside !== 'f') this.#rich.add(raw)
    else {
      if (/^(IFERROR\()?SUBTOTAL\(/.test(raw)) this.#row.hasSubtotal = true
      if (sumsCellsAbove(raw, this.#column, this.#row.number)) this.#row.sumsRowsAbove = true
    }
  }

  close(name: string): void {
    if (this.#isOver) return
    if (name === 'c') this.#endCell()
    else if (name === 'v' || name === 'f') this.#inside = undefined
    else if (name === 'sheetData') this.#isOver = true
    else if (name === 'row') this.#endRow()
    else this.#rich.mark(name, false)
  }

  #endCell(): void {
    const [type, value] = this.#typeAndValue()
    if (type !== 'formula' && !isFilled(value)) return
    if (this.#column >= LIMITS.columns || this.#row.cells.length >= LIMITS.columns) throw tooWide()
    const style = Number(this.#cell.s) >>> 0
    if (this.#column >= 0)
      this.#row.cells.push([this.#column, type, value, Math.min(style, LIMITS.listElements)])
  }

  #typeAndValue(): [StoredType, string | number] {
    if (this.#rich.raw !== '') return ['text', this.#rich.take()]
    const { t = 'n' } = this.#cell
    const value = this.#value ?? ''
    const isText = (t === 'str' && this.#value !== undefined) || t === 'inlineStr'
    // Some programs write a formula with no value, or with 0, and leave it to the spreadsheet to work it out.
    if (this.#hasFormula && ((!isText && !isFilled(value)) || (this.isUncalculated && value === '0')))
      return ['formula', '']
    if (isText || !isFilled(value)) return ['text', plainText(value)]
    if (t === 'b' || t === 'e' || t === 'd') return [t, plainText(value)]
    const number = Number(value)
    return Number.isFinite(number) ? [t === 's' ? t : 'n', number] : ['text', plainText(value)]
  }

  #endRow(): void {
    this.allRows++
    if (this.#row.cells.length === 0) return
    this.filledRows++
    this.rows.push(this.#row)
    this.#row = { number: this.#row.number, cells: [] }
  }
}

/** Reads a sheet's XML to its end, where its checksum is tested. `isUncalculated` says that the workbook asks to be calculated on opening. */
export async function* storedRowsOf(
  pieces: AsyncIterable<string>,
  isUncalculated: boolean,
): AsyncGenerator<StoredRow[]> {
  const reader = new SheetReader(isUncalculated)
  for await (const _ of readXml(pieces, reader)) {
    checkBlankRows(reader.allRows, reader.filledRows)
    yield reader.rows.splice(0)
  }
}
