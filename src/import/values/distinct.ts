import { randomInt } from 'node:crypto'
import { type FileRow, isFilled } from '../table.js'
import { cellReader } from './cells.js'
import type { RowShape } from './row.js'

function mixed(hash: number, multiplier: number): number {
  const product = Math.imul(hash, multiplier)
  return product ^ (product >>> 15)
}

/**
 * The row in which each value first stood. It keeps a 64-bit hash of each value in a table outside the heap, at 15 bytes
 * a row. Among ten million different values, two share a hash once in about 400,000 files.
 */
class FirstRows {
  /** Three numbers for each slot: the two halves of a hash, and a row's number, which is 0 in a free slot. */
  readonly #table: Int32Array
  readonly #slots: number
  #taken = 0
  readonly #seeds: [number, number] = [randomInt(2 ** 31), randomInt(2 ** 31)]

  constructor(rows: number) {
    this.#slots = Math.ceil(rows * 1.25) + 1
    this.#table = new Int32Array(this.#slots * 3)
  }

  /** Notes that this row has the value, unless an earlier one has. Returns the first row that has it. */
  add(text: string, row: number): number {
    const table = this.#table
    let [high, low] = this.#seeds
    for (let at = 0; at < text.length; at++) {
      high = mixed(high ^ text.charCodeAt(at), 0x85ebca6b)
      low = mixed((low + text.charCodeAt(at)) ^ high, 0xc2b2ae35)
    }
    let at = ((mixed(low, 0x27d4eb2f) >>> 0) % this.#slots) * 3
    while (table[at + 2] !== 0 && (table[at] !== high || table[at + 1] !== low)) at = (at + 3) % table.length
    if (table[at + 2] === 0 && ++this.#taken >= this.#slots)
      throw new Error('There are more rows than were counted.')
    if (table[at + 2] === 0) table.set([high, low, row], at)
    return table[at + 2] as number
  }
}

/** Returns the function that sets `repeats` on a row, or `undefined` without `distinct` columns. It must be given each of the `total` records once, in order. */
export function repeatMarker(
  { columns, traits }: RowShape,
  total: number,
  timeZone: string | undefined,
): ((row: FileRow) => void) | undefined {
  const distinct = columns
    .filter((column) => column.distinct && column.at !== undefined)
    .map((column) => ({
      ...column,
      read: cellReader(column, traits, timeZone),
      firstRows: new FirstRows(total),
    }))
  if (distinct.length === 0) return undefined
  return (row) => {
    for (const { key, at, read, firstRows } of distinct) {
      const cell = row.cells[at as number]
      const value = cell !== undefined && isFilled(cell) ? read(cell) : undefined
      if (value === undefined || value === null) continue
      const first = firstRows.add(String(value.valueOf()), row.number)
      if (first !== row.number) row.repeats = { ...row.repeats, [key]: first }
    }
  }
}
