import type { ReadingChanges } from '../../jobs/reading.js'
import type { Control, Preview, ReviewPage } from '../../jobs/reviewer.js'
import { columnName } from '../../outputs/tables/xlsx/xml.js'
import type { MessageKey, Translator } from '../../texts/translate.js'
import { formatsOf } from '../look/choose-format.js'
import { type FullDoubt, meaningOf } from '../look/doubts.js'
import { idOf } from '../look/look.js'
import type { Proposal } from '../look/propose.js'
import { clip } from '../table.js'
import { USUAL_DELIMITERS } from '../text/dialect.js'
import { ENCODINGS } from '../text/encoding.js'
import type { PlacedColumn } from '../values/cells.js'

// The review page's form: its controls, and the changes that their values stand for.

type Option = Control['options'][number]
type Form = Record<string, unknown>

/** The controls that choose the table. All others choose within it, and mean nothing for another table. */
const TABLE_CONTROLS = ['sheet', 'encoding', 'delimiter', 'headerRow']
const DELIMITER_NAMES: Record<string, MessageKey> = {
  '': 'review.noDelimiter',
  ',': 'review.comma',
  ';': 'review.semicolon',
  '\t': 'review.tab',
}
/** A list of more of the file's columns than this would make the page too heavy. */
const MOST_OPTIONS = 500

function control(name: string, label: string, value: unknown, options: Option[]): Control {
  return { name, label, value: String(value ?? ''), options }
}

/** The controls for the sheet, encoding, delimiter and header row, keyed by the kind of doubt that each can answer. */
function fileControls({ layout }: Proposal, t: Translator): Map<string, Control> {
  const { sheet, sheets, encoding, spellings, delimiter, headerRow, firstRows } = layout
  const controls = new Map<string, Control>()
  if (sheets.length > 1)
    controls.set(
      'sheet',
      control(
        'sheet',
        t('review.sheet'),
        sheet,
        sheets.map((name) => ({ value: name, label: name })),
      ),
    )
  if (encoding !== null && delimiter !== null) {
    const spelt = new Map(
      spellings?.choices.map((choice) => [choice.encoding, `${choice.word} (${choice.encoding})`]),
    )
    const encodings = [...new Set([...spelt.keys(), ...ENCODINGS, encoding])]
    const encodingOptions = encodings.map((value) => ({ value, label: spelt.get(value) ?? value }))
    controls.set('encoding', control('encoding', t('review.encoding'), encoding, encodingOptions))
    const delimiterOptions = [...new Set([...USUAL_DELIMITERS.toReversed(), delimiter])].map((value) => {
      const name = DELIMITER_NAMES[value]
      return { value, label: name ? t(name) : value }
    })
    controls.set('delimiter', control('delimiter', t('review.delimiter'), delimiter, delimiterOptions))
  }
  const rows = new Map([
    [headerRow, ''],
    ...firstRows.map(({ number, text }): [number, string] => [number, text]),
  ])
  rows.delete(null)
  const rowOptions = [...rows]
    .sort(([a], [b]) => Number(a) - Number(b))
    .map(([row, reason]) => ({ value: String(row), label: t('import.row', { row: String(row), reason }) }))
  const none = { value: '', label: t('review.noHeader') }
  return controls.set('header', control('headerRow', t('review.headerRow'), headerRow, [none, ...rowOptions]))
}

function placeControl({ key, header, at }: PlacedColumn, { layout }: Proposal, t: Translator): Control {
  const places = new Set([...layout.samples.keys()].slice(0, MOST_OPTIONS)).add(at ?? 0)
  const options = [...places].map((place) => {
    const name = clip(layout.headings[place] ?? '', 60) || t('review.column', { letter: columnName(place) })
    const samples = layout.samples[place]?.join(' · ')
    return { value: String(place + 1), label: samples ? `${name}: ${samples}` : name }
  })
  return control(`at:${key}`, header, at === undefined ? '' : at + 1, [
    { value: '', label: t('review.noColumn') },
    ...options,
  ])
}

function formatControl(
  column: PlacedColumn,
  { layout, survey }: Proposal,
  t: Translator,
): Control | undefined {
  const { key, at, format, header } = column
  const { shortDate, hasYearLast, example = hasYearLast ? undefined : shortDate } = survey.tallies[key] ?? {}
  if (!example) return undefined
  const options = formatsOf(column)
    .filter((value) => value !== 'YMD' || !hasYearLast || value === format)
    .map((value) => ({ value, label: meaningOf(example.text, column, value, layout, t) ?? '' }))
    .filter(({ label }) => label !== '')
  // The name has the place, so that a format chosen for one of the file's columns is never applied to another.
  return control(
    `format:${(at as number) + 1}:${key}`,
    t('review.format', { column: header, value: example.text }),
    format,
    options,
  )
}

function rowsControl(kind: string, { survey, reading }: Proposal, t: Translator): Control | undefined {
  const { ending, subtotals } = survey
  const choice = (name: string, value: unknown, toLeaveOut: unknown): Control =>
    control(name, '', value, [
      { value: String(toLeaveOut), label: t('review.leaveOut') },
      { value: '', label: t('review.keep') },
    ])
  if (ending?.kind === kind) return choice('lastRow', reading.lastRow, ending.lastRecord)
  const isListed = kind === 'subtotals' && subtotals?.rows.length === subtotals?.count
  return isListed ? choice('leaveOut', reading.leaveOut, subtotals?.rows) : undefined
}

export function formOf(proposal: Proposal, t: Translator): Omit<ReviewPage, 'table'> {
  const ofFile = fileControls(proposal, t)
  const tableValues = Object.fromEntries([...ofFile.values()].map(({ name, value }) => [name, value]))
  const ofColumns = new Map<string, Control | undefined>(
    proposal.shape.columns.flatMap((column) => [
      [`column ${column.key}`, placeControl(column, proposal, t)],
      [`format ${column.key}`, formatControl(column, proposal, t)],
    ]),
  )
  /** A control that answers a doubt stands beside it, and not in its usual place. */
  function takeControl(doubt: FullDoubt): Control | undefined {
    const id = doubt.column === null ? doubt.kind : `${doubt.kind} ${doubt.column}`
    const found = ofFile.get(id) ?? ofColumns.get(id) ?? rowsControl(doubt.kind, proposal, t)
    ofFile.delete(id)
    ofColumns.delete(id)
    return found
  }
  const questions = proposal.doubts.map((doubt) => ({ text: doubt.text, control: takeControl(doubt) }))
  // Rows that the page shows as left out must stay so, even if another choice has made the doubt about them go.
  const { lastRow, leaveOut } = proposal.reading
  const unasked = Object.entries({ lastRow, leaveOut }).filter(
    ([name, value]) => value && !questions.some(({ control }) => control?.name === name),
  )
  return {
    questions,
    fileControls: [...ofFile.values()],
    columnControls: [...ofColumns.values()].filter((one) => one !== undefined),
    hidden: {
      ...Object.fromEntries(unasked.map(([name, value]) => [name, String(value)])),
      shownTable: JSON.stringify(tableValues),
      shownDoubts: JSON.stringify(proposal.doubts.map((doubt) => idOf(doubt, proposal))),
    },
  }
}

function hiddenValue(form: Form, name: string): unknown {
  try {
    return JSON.parse(form[name] as string)
  } catch {
    return undefined
  }
}

/** The first of the controls that choose the table whose value is not the one that the page showed. */
function changedTableControl(form: Form): string | undefined {
  const shown = Object(hiddenValue(form, 'shownTable'))
  return TABLE_CONTROLS.find((name) => name in shown && name in form && form[name] !== shown[name])
}

/** The result has yet to be checked, because anything can be posted. */
export function changesIn(form: Form): Record<keyof ReadingChanges, unknown> | object {
  const numberIn = (name: string): number | null | undefined =>
    name in form ? (form[name] ? Number(form[name]) : null) : undefined
  const { sheet, encoding, delimiter } = form
  const changed = changedTableControl(form)
  if (changed === 'sheet' || changed === 'delimiter') return { sheet, encoding, delimiter }
  const table = { sheet, encoding, delimiter, headerRow: numberIn('headerRow') }
  if (changed === 'headerRow') return table

  const columns = new Map<string, { at?: number | null; format?: unknown }>()
  for (const name of Object.keys(form)) {
    const [, key] = /^at:(.+)/s.exec(name) ?? []
    const at = numberIn(name)
    // After a change of encoding, "no column" is not kept, because the missing heading may now be found.
    if (key && (at !== null || !changed)) columns.set(key, { at, format: form[`format:${at}:${key}`] })
  }
  const leaveOut =
    typeof form.leaveOut === 'string' ? form.leaveOut.split(',').filter(Boolean).map(Number) : undefined
  return { ...table, lastRow: numberIn('lastRow'), leaveOut, columns: Object.fromEntries(columns) }
}

export function needsAnotherLook(form: Form, { confirmation }: Preview): boolean {
  const shown = hiddenValue(form, 'shownDoubts')
  if (!Array.isArray(shown)) return false
  return (
    changedTableControl(form) !== undefined || confirmation.acceptedDoubts.some((id) => !shown.includes(id))
  )
}
