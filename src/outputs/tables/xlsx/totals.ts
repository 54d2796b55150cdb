import type { Total } from '../columns.js'
import { columnName } from './xml.js'

/** What is known of one column's cells in one worksheet. A checkpoint stores it. */
export type Tally = {
  filled: number
  numbers: number
  sum: number
  /** The rounding error that has built up in `sum`. It is added back when the total is worked out. */
  lost: number
  /** The sum of the numbers' absolute values, which sets how large the rounding error of `sum` can be. */
  size: number
  min: number
  max: number
}

/** A cell as a total sees it: its number, or else whether it is filled. */
export type Counted = number | boolean

export function newTally(): Tally {
  return { filled: 0, numbers: 0, sum: 0, lost: 0, size: 0, min: 0, max: 0 }
}

/** Adds a cell to a tally. The sum uses Neumaier's method, so that rounding errors do not build up over many rows. */
export function addToTally(tally: Tally, cell: Counted): void {
  if (cell !== false) tally.filled++
  if (typeof cell !== 'number') return
  const sum = tally.sum + cell
  tally.lost += Math.abs(tally.sum) >= Math.abs(cell) ? tally.sum - sum + cell : cell - sum + tally.sum
  tally.sum = sum
  tally.size += Math.abs(cell)
  if (tally.numbers === 0 || cell < tally.min) tally.min = cell
  if (tally.numbers === 0 || cell > tally.max) tally.max = cell
  tally.numbers++
}

/**
 * Returns the sum with as few decimals as its precision allows. Doubles hold decimals such as 0.1 inexactly, so
 * 0.1 + 0.2 - 0.3 would otherwise not give 0.
 */
function sumOf({ sum, lost, size }: Tally): number {
  const exact = sum + lost
  for (let decimals = 0; decimals <= 20; decimals++) {
    const rounded = Number(exact.toFixed(decimals))
    if (Math.abs(rounded - exact) <= size * Number.EPSILON) return rounded
  }
  return exact
}

/**
 * For each kind of total, its function code in Excel's `SUBTOTAL`, which leaves out the rows that a filter hides, and
 * the function that works out the value to store with the formula.
 */
const TOTALS: Record<Total, [code: number, (tally: Tally) => number]> = {
  sum: [109, sumOf],
  average: [101, (tally) => Number((sumOf(tally) / tally.numbers).toPrecision(15))],
  count: [103, ({ filled }) => filled],
  min: [105, ({ min }) => min],
  max: [104, ({ max }) => max],
}

export function totalValue(total: Total, tally: Tally): number {
  return TOTALS[total][1](tally)
}

export interface TotalCell {
  total: Total | undefined
  tally: Tally | undefined
  style: number
}

/** The row of totals, which has the number `row`. Its label takes the first column that has no total. */
export function totalsXml(cells: TotalCell[], row: number): string {
  const labelAt = cells.findIndex(({ total }) => !total)
  const each = cells.map(({ total, tally, style }, at) => {
    const column = columnName(at)
    const start = `<c r="${column}${row}" s="${style}"`
    if (!total || !tally)
      return at === labelAt ? `${start} t="inlineStr"><is><t>Total</t></is></c>` : `${start}/>`
    const subtotal = `SUBTOTAL(${TOTALS[total][0]},${column}2:${column}${row - 1})`
    // An average of no numbers would show as an error.
    const formula = total === 'average' ? `IFERROR(${subtotal},"")` : subtotal
    const value = totalValue(total, tally)
    return Number.isFinite(value)
      ? `${start}><f>${formula}</f><v>${value}</v></c>`
      : `${start} t="str"><f>${formula}</f><v></v></c>`
  })
  return `<row r="${row}">${each.join('')}</row>`
}
