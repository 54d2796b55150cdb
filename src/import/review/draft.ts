import { unescape as unescapeWord } from 'node:querystring'
import type { Preview, ReviewDraft } from '../../jobs/reviewer.js'

// A draft has only the controls that the person has changed, so that an untouched default stays a guess. The controls
// within a table are stored under that table's name, so that their answers are there again when the person returns to it.

type Form = Record<string, unknown>

/** What a page showed. It comes back in the form's hidden field `shown`. */
export interface Shown {
  /** Each control's value, by name. `leaveOut` has the rows that are left out. */
  values: Record<string, string>
  doubts: string[]
  /** The number on the button. */
  good: number | undefined
}

const FILE_CONTROLS = ['sheet', 'encoding', 'delimiter']
const TABLE_CONTROLS = [...FILE_CONTROLS, 'headerRow']
/** A draft is part of the run's record. Past this size, the answers about other tables are dropped. */
const MOST_DRAFT_LETTERS = 40_000

function jsonIn(form: Form, name: string): Record<string, never> {
  try {
    return Object(JSON.parse(form[name] as string))
  } catch {
    return {}
  }
}

/** The prefixes of the answers about this sheet and this table. Names that begin with `first ` hold the initial proposal. */
function prefixesIn(draft: ReviewDraft): { sheet: string; table: string } {
  const chosen = (name: string): string => draft[name] ?? draft[`first ${name}`] ?? ''
  const sheet = `${JSON.stringify([chosen('sheet'), chosen('delimiter')])} `
  return { sheet, table: `${sheet}${draft[`${sheet}headerRow`] ?? draft[`${sheet}first headerRow`] ?? ''} ` }
}

/** The rows whose boxes are ticked or whose numbers are typed, as in "4, 7-9". A mistake is kept, so that it can be refused. */
function rowsIn({ leaveOut = [], otherRows = '' }: Form): string {
  const typed = String(otherRows)
    .replace(/\s*[-–]\s*/g, '-')
    .split(/[\s,;]+/)
  const rows = [leaveOut, typed]
    .flat()
    .join()
    .split(',')
    .filter(Boolean)
    .flatMap((text) => {
      const [from = 0, to = 0] = /^\d+-\d+$/.test(text) ? text.split('-').map(Number) : []
      return from > 0 && to >= from && to - from < 5000
        ? Array.from({ length: to - from + 1 }, (_, n) => String(from + n))
        : text
    })
  return [...new Set(rows)].sort((a, b) => Number(a) - Number(b)).join()
}

export function draftIn(form: Form, stored?: ReviewDraft): ReviewDraft {
  let draft: ReviewDraft = Object.fromEntries(
    Object.entries(jsonIn(form, 'draft')).map(([name, value]) => [name, String(value)]),
  )
  const shown: Shown['values'] = Object(jsonIn(form, 'shown').values)
  const posted = { ...form, ...(('leaveOut' in form || 'otherRows' in form) && { leaveOut: rowsIn(form) }) }
  const changed = Object.entries(posted).filter(
    ([name, value]) => value !== shown[name] || name === form.touched,
  )
  for (const name of FILE_CONTROLS) if (name in shown) draft[`first ${name}`] ??= String(shown[name])
  if ('headerRow' in shown) draft[`${prefixesIn(draft).sheet}first headerRow`] ??= String(shown.headerRow)
  // A form without `shown` comes from a program, whose answers are about the table that it chooses.
  const shownPrefixes = form.shown ? prefixesIn(draft) : undefined
  // Answers that were given in another tab are kept, if they are about the table that this page shows.
  if (stored && prefixesIn(stored).table === shownPrefixes?.table) draft = { ...draft, ...stored }
  for (const [name, value] of changed) if (FILE_CONTROLS.includes(name)) draft[name] = String(value)
  for (const [name, value] of changed)
    if (name === 'headerRow') draft[(shownPrefixes ?? prefixesIn(draft)).sheet + name] = String(value)
  for (const [name, value] of changed)
    if (/^(at:|format:|word:|leaveOut$|lastRow$)/.test(name))
      draft[(shownPrefixes ?? prefixesIn(draft)).table + name] = String(value)
  // Once a box has changed, `leaveOut` replaces the proposed `lastRow`.
  if (shownPrefixes && changed.some(([name]) => name === 'leaveOut'))
    draft[`${shownPrefixes.table}lastRow`] = String(form.fixedLastRow ?? '')
  if (JSON.stringify(draft).length <= MOST_DRAFT_LETTERS) return draft
  const { table } = prefixesIn(draft)
  return Object.fromEntries(
    Object.entries(draft).filter(([name]) => name.startsWith(table) || !/^\[.*:|leaveOut$/.test(name)),
  )
}

/** `undefined` if the control is not in the draft, and `null` if its choice is "none". */
function numberOf(text: string | undefined): number | null | undefined {
  return text === undefined ? text : text ? Number(text) : null
}

/** The answers are named `at:<key>`, `format:<place>:<key>` and `word:<place>:<the word, URL-encoded>:<key>`. */
function columnsIn(answers: ReviewDraft): unknown {
  const columns = new Map<string, { at?: unknown; format?: string; words?: Record<string, string[]> }>()
  for (const [name, value] of Object.entries(answers)) {
    const [kind, ...rest] = name.split(':')
    const at = kind === 'at' ? value : rest.shift()
    const word = kind === 'word' ? unescapeWord(rest.shift() ?? '') : ''
    const key = rest.join(':')
    // A format or a word was chosen for one of the file's columns, and is never applied to another.
    if (!key || at !== (answers[`at:${key}`] ?? at)) continue
    const column = { ...columns.get(key), at: numberOf(at) }
    if (kind === 'format') column.format = value
    if (word && value) column.words = { ...column.words, [value]: [...(column.words?.[value] ?? []), word] }
    columns.set(key, column)
  }
  return Object.fromEntries(columns)
}

export function changesOf(draft: ReviewDraft): unknown {
  const prefixes = prefixesIn(draft)
  const given = Object.fromEntries(
    Object.entries(draft)
      .filter(([name]) => name.startsWith(prefixes.table))
      .map(([name, value]) => [name.slice(prefixes.table.length), value]),
  )
  const { sheet, encoding, delimiter } = draft
  return {
    sheet,
    encoding,
    delimiter,
    headerRow: numberOf(draft[`${prefixes.sheet}headerRow`]),
    lastRow: numberOf(given.lastRow),
    leaveOut: given.leaveOut?.split(',').filter(Boolean).map(Number),
    columns: columnsIn(given),
  }
}

export function needsAnotherLook(form: Form, { confirmation, review }: Preview): boolean {
  const { values, doubts, good } = jsonIn(form, 'shown') as Partial<Shown>
  if (!Array.isArray(doubts)) return false
  return (
    TABLE_CONTROLS.some((name) => name in form && form[name] !== values?.[name]) ||
    confirmation.acceptedDoubts.some((id) => !doubts.includes(id)) ||
    (good !== undefined && good !== review.counts?.good)
  )
}
