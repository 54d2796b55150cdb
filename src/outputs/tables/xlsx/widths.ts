import type { Cell } from '../cells.js'
import { Digits } from '../cells.js'
import type { Column } from '../columns.js'
import { WallTime } from '../times.js'

const NARROWEST = 9
const WIDEST = 60
/** A header needs this much extra width for the filter's button and for its bold letters. */
const HEADER_EXTRA = 4

/** Estimates a text's width, in digits. Capitals are a little wider, and East Asian letters and emoji twice as wide. */
function textWidth(text: string): number {
  const lines = text.slice(0, 500).split('\n')
  return Math.max(
    ...lines.map(
      (line) =>
        line.length +
        (line.match(/[\u2e80-\ud7ff\uf900-\uff60]/g)?.length ?? 0) +
        (line.match(/[A-Z@mw]/g)?.length ?? 0) * 0.35,
    ),
  )
}

/** Estimates a cell's width. It errs on the wide side, because a number or a date that does not fit shows as ####. */
export function widthOf(cell: Cell, format: string | undefined): number {
  if (cell === null) return 0
  if (typeof cell === 'string') return textWidth(cell)
  if (typeof cell === 'boolean') return 6
  const shown = format
    ?.split(';')[0]
    ?.replace(/\[(?!\$)[^\]]*\]|["\\]/g, '')
    .replace(/mmmm|dddd/gi, 'Donnerstag').length
  if (typeof cell !== 'number' && !(cell instanceof Digits))
    return shown ?? (cell instanceof WallTime && !cell.hasTime ? 10 : 19)
  const digits = typeof cell === 'number' ? String(cell) : cell.text
  const whole = digits.replace(/\..*/, '').length
  return shown === undefined ? Math.max(whole, Math.min(digits.length, 11)) : whole * 1.34 + shown
}

export function columnWidth(column: Column | undefined, measured = 0): number {
  const header = column ? textWidth(column.header) + HEADER_EXTRA : 0
  return column?.width ?? Math.ceil(Math.min(WIDEST, Math.max(NARROWEST, header, measured + 2)))
}
