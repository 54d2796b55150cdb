import { isDeepStrictEqual } from 'node:util'
import { isMap } from 'node:util/types'
import { isPermanent, PermanentError } from '../../base/errors.js'
import type { JobLogger } from '../../base/log.js'
import { asType } from './cell-types.js'
import type { Cell } from './cells.js'
import { toCell } from './cells.js'
import type { Column } from './columns.js'
import type { Offset } from './times.js'
import { offsetIn } from './times.js'

/** What a checkpoint keeps of a table. Format 1 may have only `keys`. */
export type TableState = { keys: string[] | null; rows?: number; unseen?: string[] }

/** The state of the table that these pieces make together. */
export function joinTables(pieces: TableState[]): TableState {
  const [keys = null, ...others] = pieces.flatMap((piece) => (piece.keys ? [piece.keys] : []))
  if (others.some((other) => !isDeepStrictEqual(other, keys)))
    throw new PermanentError(
      "The partitions' first rows, and any that `before` or `after` write, must have the same keys in the same order. Give the output its `columns`.",
    )
  const [unseen, ...more] = pieces.flatMap((piece) => (piece.unseen ? [piece.unseen] : []))
  return { keys, unseen: unseen?.filter((key) => more.every((other) => other.includes(key))) }
}

type Row = Record<string, unknown>

function hasPath(row: unknown, [first, ...rest]: string[]): boolean {
  // An empty relation says nothing against the path.
  return first === undefined || row === null || (first in Object(row) && hasPath((row as Row)[first], rest))
}

/** Turns rows into cells, the same way for every format. */
export class Table {
  /** Unless they were given, the first row that is an object decides them. */
  columns: Column[] | undefined
  /** The rows written so far. */
  rows: number
  readonly offset: Offset
  readonly #given: boolean
  /** How many columns there are up to the last that works its value out. */
  readonly #computed: number
  /** Columns that no row has had, which are most likely misspelt. */
  #unseen: string[]
  #sawObject: boolean
  #known = new Set<string>()

  constructor(
    options: { columns: Column[] | undefined; timeZone: string | undefined },
    saved: TableState | null,
    private readonly log: JobLogger,
  ) {
    this.offset = offsetIn(options.timeZone)
    this.#given = options.columns !== undefined
    this.#computed = (options.columns ?? []).findLastIndex(({ value }) => value) + 1
    this.columns = options.columns ?? saved?.keys?.map((key) => ({ key, header: key }))
    this.rows = saved?.rows ?? 0
    this.#sawObject = saved?.unseen !== undefined
    this.#unseen =
      saved?.unseen ?? (options.columns ?? []).filter(({ value }) => !value).map(({ key }) => key)
  }

  /** All of a row's cells, or an error that names the row and the column. */
  cellsOf(given: unknown, most = Infinity): Cell[] {
    const row = this.#prepare(given)
    const { columns } = this
    const isArray = Array.isArray(row)
    const cells: Cell[] = new Array(
      isArray ? Math.max(row.length, this.#computed) : (columns as Column[]).length,
    )
    if (cells.length > most)
      throw new TypeError(`Row ${this.rows + 1} has ${cells.length} cells, and there is room for ${most}.`)
    let at = 0
    try {
      for (; at < cells.length; at++) {
        const column = columns?.[at]
        const value = column?.value
          ? column.value(given)
          : isArray
            ? row[at]
            : valueIn(row, (column as Column).key)
        const cell = typeof value === 'string' || typeof value === 'number' ? value : toCell(value)
        cells[at] = column?.type ? asType(cell, column.type, this.offset) : cell
      }
    } catch (cause) {
      throw this.errorAt(at, cause)
    }
    this.rows++
    return cells
  }

  /** The error to throw when a column of the next row has thrown. */
  errorAt(index: number, cause: unknown): unknown {
    if (isPermanent(cause)) return cause
    const reason = String((cause as Error)?.message ?? cause).split('\n')[0]
    return new TypeError(`${this.placeOf(index, this.rows + 1)} cannot be written: ${reason}.`, { cause })
  }

  placeOf(index: number, row: number = this.rows): string {
    const key = this.columns?.[index]?.key
    return `Row ${row}, column ${key === undefined ? index + 1 : `"${key}"`}`
  }

  save(): TableState {
    return {
      keys: this.columns?.map(({ key }) => key) ?? null,
      rows: this.rows,
      ...(this.#sawObject && { unseen: this.#unseen }),
    }
  }

  finish(): void {
    if (this.#sawObject && this.#unseen.length > 0)
      this.log.warn(
        { columns: this.#unseen },
        `No row had these columns, so they are empty: ${this.#unseen.join(', ')}`,
      )
  }

  #prepare(given: unknown): Row | unknown[] {
    if (Array.isArray(given)) return given
    let row = given as Row & { toJSON?(): Row; then?: unknown }
    // A model's own fields are its insides, and its `toJSON` may hide some on purpose.
    if (!this.#given && typeof row?.toJSON === 'function') row = row.toJSON()
    if (typeof row !== 'object' || row === null || typeof row.then === 'function') {
      const kind = row === null ? 'null' : typeof row === 'object' ? 'a promise' : typeof row
      throw new TypeError(`output.write takes an object or an array, not ${kind}.`)
    }
    if (Array.isArray(row)) return row
    if (row.constructor !== Object && isMap(row)) row = Object.fromEntries(row as Map<string, unknown>)
    if (!this.#given) this.#checkKeys(row)
    else if (this.#unseen.length > 0)
      this.#unseen = this.#unseen.filter(
        (key) => !(key in row || hasPath(row, key.split('.')) || valueIn(row, key) !== undefined),
      )
    this.#sawObject = true
    return row
  }

  #checkKeys(row: Row): void {
    const keys = Object.keys(row)
    if (keys.length === 0 && !this.columns && row.constructor && row.constructor !== Object)
      throw new TypeError(
        `A ${row.constructor.name} has no keys to make columns of. Give the output its \`columns\`.`,
      )
    this.columns ??= keys.map((key) => ({ key, header: key }))
    const { columns } = this
    if (keys.every((key, at) => key === columns[at]?.key)) return
    if (this.#known.size === 0) this.#known = new Set(columns.map(({ key }) => key))
    const left = keys.filter((key) => !this.#known.has(key))
    // Rows whose keys are data would fill the log and the memory.
    if (left.length === 0 || this.#known.size > columns.length + 100) return
    for (const key of left) this.#known.add(key)
    this.log.warn(
      { keys: left },
      `The first row lacked these keys, so they are left out: ${left.join(', ')}. Name them in \`columns\``,
    )
  }
}

function valueIn(row: Row, key: string): unknown {
  const value = row[key]
  if (value !== undefined || key in row) return value
  const steps = key.includes('.') ? key.split('.') : []
  if (steps[0] !== undefined && steps[0] in row)
    return steps.reduce<unknown>((inner, step) => (inner as Row | null | undefined)?.[step], row)
  // Sequelize has no getter for what a query adds, such as a count.
  try {
    return (row.toJSON as (() => Row) | undefined)?.()[key]
  } catch {
    // It may need what was not loaded. The log names a column that no row had.
    return undefined
  }
}
