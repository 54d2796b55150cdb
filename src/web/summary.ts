import { isObject } from '../base/checks.js'
import type { Json } from '../base/json.js'
import { toLabel } from '../base/label.js'
import type { Translator } from '../texts/translate.js'

/** A data result, arranged for reading. `more` counts what is left out. */
export type Summary =
  | { kind: 'text'; text: string; numeric: boolean }
  | { kind: 'list'; items: Summary[]; more: number }
  | { kind: 'fields'; fields: { label: string; value: Summary }[]; more: number }
  | { kind: 'table'; columns: { label: string; numeric: boolean }[]; rows: Summary[][]; more: number }

const MOST_ROWS = 100
const MOST_COLUMNS = 12
const DEEPEST = 4

function toText(value: Json | undefined, t: Translator): string {
  if (value === null || value === undefined) return '–'
  if (typeof value === 'boolean') return t(value ? 'result.yes' : 'result.no')
  if (typeof value !== 'number') return typeof value === 'string' ? value : JSON.stringify(value)
  // Four digits may be a year, and fifteen hide the noise of floating point.
  return Number.isInteger(value)
    ? Math.abs(value) < 10_000
      ? String(value)
      : t.number(value)
    : t.number(Number(value.toPrecision(15)))
}

export function summarize(value: Json | undefined, t: Translator, depth = 0): Summary {
  if (typeof value !== 'object' || value === null || depth >= DEEPEST) {
    return { kind: 'text', text: toText(value, t), numeric: typeof value === 'number' }
  }
  const inner = (item: Json | undefined): Summary => summarize(item, t, depth + 1)
  const count = Object.keys(value).length
  if (count === 0) return inner(null)
  const more = Math.max(0, count - MOST_ROWS)
  if (!Array.isArray(value)) {
    const fields = Object.entries(value).slice(0, MOST_ROWS)
    return {
      kind: 'fields',
      fields: fields.map(([key, item]) => ({ label: toLabel(key), value: inner(item) })),
      more,
    }
  }

  const items = value.slice(0, MOST_ROWS)
  const rows = items.every(isObject) ? (items as Record<string, Json>[]) : []
  const keys = [...new Set(rows.flatMap((row) => Object.keys(row)))]
  if (keys.length === 0 || keys.length > MOST_COLUMNS) return { kind: 'list', items: items.map(inner), more }
  return {
    kind: 'table',
    columns: keys.map((key) => ({
      label: toLabel(key),
      numeric: rows.every((row) => typeof (row[key] ?? 0) === 'number'),
    })),
    rows: rows.map((row) => keys.map((key) => inner(Object.hasOwn(row, key) ? row[key] : null))),
    more,
  }
}
