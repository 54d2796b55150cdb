import { LIMITS, Unreadable } from '../limits.js'
import type { Package } from './package.js'
import { columnOf, type StoredCell, type StoredRow } from './sheet-xml.js'

interface Range {
  left: number
  right: number
  top: number
  bottom: number
}

/** What a sheet says about ranges of its cells. */
export interface Ranges {
  /** The merged ranges of more than one row, from the top down. */
  merged: Range[]
  /** Excel tables whose last row is their totals. */
  tablesWithTotals: Range[]
  filter: Range | undefined
}

const RANGE_TAG = /<(?:\w+:)?(mergeCell|autoFilter)\s[^<>]*?\bref=["']([\w$:]+)/g
/** Only so many of a sheet's tables are looked at for a totals row. */
const MOST_TABLES = 20

function rangeOf(reference: string): Range {
  const [first = '', last = first] = reference.replaceAll('$', '').split(':')
  const rowOf = (cell: string): number => Number(cell.replace(/^\D+/, '')) || 0
  return { left: columnOf(first), right: columnOf(last), top: rowOf(first), bottom: rowOf(last) }
}

/**
 * Finds a sheet's merged ranges, filter and tables. The XML lists them after the cells, but reading the cells needs them,
 * so a first pass finds them by text search, which is far quicker than parsing.
 */
export async function rangesOf(parts: Package, path: string, signal: AbortSignal): Promise<Ranges> {
  const ranges: Ranges = { merged: [], tablesWithTotals: [], filter: undefined }
  for await (const piece of parts.pieces(path)) {
    signal.throwIfAborted()
    if (!piece.includes('mergeCell') && !piece.includes('autoFilter')) continue
    for (const [, name, reference] of piece.matchAll(RANGE_TAG)) {
      const range = rangeOf(reference as string)
      if (name === 'autoFilter') ranges.filter = range
      else if (range.bottom > range.top && ranges.merged.push(range) > LIMITS.mergedRanges)
        throw new Unreadable('manyMerges', { count: LIMITS.mergedRanges })
    }
  }
  ranges.merged.sort((a, b) => a.top - b.top)
  const tables = (await parts.links(path)).filter(({ kind }) => kind === 'table')
  for (const table of tables.slice(0, MOST_TABLES)) {
    const [{ ref = '', totalsRowCount } = {}] = await parts.elements(table.path, 'table')
    if (Number(totalsRowCount) > 0) ranges.tablesWithTotals.push(rangeOf(ref))
  }
  return ranges
}

/**
 * Returns the function that gives a row's cells as the sheet means them: a merged cell has its value in each of its
 * rows, and a row that is declared to be totals has none. It must be given the rows in order.
 */
export function applyRanges({ merged, tablesWithTotals, filter }: Ranges): (row: StoredRow) => StoredCell[] {
  /** By column: the merged cells that reach down into the next rows. */
  const reaching = new Map<number, { cell: StoredCell; bottom: number }>()
  let next = 0
  let hadSubtotal: boolean | undefined
  return ({ number, cells, hasSubtotal }) => {
    // Records may be numbered by that function too, and Excel then leaves the last of them out of the filter.
    const isTotals = hasSubtotal && !hadSubtotal && filter?.bottom === number - 1
    hadSubtotal = hasSubtotal
    if (isTotals) return []
    for (const [column, { bottom }] of reaching) if (bottom < number) reaching.delete(column)
    let all = reaching.size === 0 ? cells : [...cells, ...[...reaching.values()].map(({ cell }) => cell)]
    for (let range = merged[next]; range && range.top <= number; range = merged[++next]) {
      const { top, left, bottom } = range
      const cell = top === number && cells.find(([column]) => column === left)
      if (cell) reaching.set(left, { cell, bottom })
    }
    // Another table may stand beside this one, and have a record in the same row.
    for (const { left, right, bottom } of tablesWithTotals)
      if (bottom === number) all = all.filter(([column]) => column < left || column > right)
    return all
  }
}
