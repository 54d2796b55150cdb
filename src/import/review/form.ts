import type { Control, Mapped, Question, ReviewPage, RowBox } from '../../jobs/reviewer.js'
import { columnName } from '../../outputs/tables/xlsx/xml.js'
import type { MessageKey, Translator } from '../../texts/translate.js'
import { formatsOf } from '../look/choose-format.js'
import { type FullDoubt, meaningOf } from '../look/doubts.js'
import { idOf } from '../look/look.js'
import { type Proposal, unusedPlaces } from '../look/propose.js'
import { MOST_WORDS } from '../look/tally.js'
import { clip } from '../table.js'
import { USUAL_DELIMITERS } from '../text/dialect.js'
import { ENCODINGS } from '../text/encoding.js'
import type { PlacedColumn } from '../values/cells.js'
import type { Shown } from './draft.js'

// The controls of the review's page.

type Option = Control['options'][number]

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

function nameOf(place: number, { layout }: Proposal, t: Translator): string {
  return clip(layout.headings[place] ?? '', 60) || t('review.column', { letter: columnName(place) })
}

function placeControl({ key, header, at }: PlacedColumn, proposal: Proposal, t: Translator): Control {
  const { samples, headings } = proposal.layout
  const options = [...new Set([...samples.keys()].slice(0, MOST_OPTIONS)).add(at ?? 0)].map((place) => {
    const isNamed =
      headings[place] && headings.indexOf(headings[place]) === headings.lastIndexOf(headings[place])
    const sample = isNamed || !samples[place]?.[0] ? '' : `: ${samples[place][0]}`
    return { value: String(place + 1), label: nameOf(place, proposal, t) + sample }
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

/** For each word of a boolean column that is not known, the choice of what it means. */
function wordControls(
  { key, at, type, words }: PlacedColumn,
  { survey }: Proposal,
  t: Translator,
): Control[] {
  const unknown = survey.tallies[key]?.unreadableValues ?? []
  if (type !== 'boolean' || unknown.length > MOST_WORDS) return []
  return unknown.map(({ text }) => {
    const meaning = (['yes', 'no'] as const).find((one) =>
      words?.[one].some((word) => word.toLowerCase() === text.toLowerCase()),
    )
    return control(
      `word:${(at as number) + 1}:${encodeURIComponent(text.toWellFormed())}:${key}`,
      t('review.word', { value: text }),
      meaning,
      [
        { value: 'yes', label: t('result.yes') },
        { value: 'no', label: t('result.no') },
        { value: '', label: t('review.neither') },
      ],
    )
  })
}

/** The rows that a doubt is about, if they can all be listed. */
function doubtedRows(kind: string, { survey: { ending, subtotals } }: Proposal): Omit<RowBox, 'isLeftOut'>[] {
  if (kind === 'subtotals' && subtotals && subtotals.rows.length === subtotals.count)
    return subtotals.rows.map((row, at) => ({ row, text: subtotals.texts?.[at] ?? '' }))
  return ending?.kind === kind
    ? (ending.rows ?? Array.from({ length: ending.count }, (_, at) => ({ row: ending.row + at, text: '' })))
    : []
}

/** `sample` has the numbers of the rows in the preview, and `good` is the number on the button. */
export function formOf(
  proposal: Proposal,
  sample: number[],
  good: number | undefined,
  t: Translator,
): Omit<ReviewPage, 'table' | 'leftOut'> & { boxesInTable: number[] } {
  const { reading, shape, layout, survey, doubts } = proposal
  const { columns } = shape
  const fileControlsByDoubt = fileControls(proposal, t)
  const formats = new Map(columns.map((column) => [column.key, formatControl(column, proposal, t)]))
  const places = new Map(columns.map((column) => [column.key, placeControl(column, proposal, t)]))
  const all = [...fileControlsByDoubt.values(), ...formats.values(), ...places.values()]
  // A `lastRow` that only cuts off the doubted ending is shown as ticked boxes. Any other was set by a program, and stays.
  const fixedLastRow = reading.lastRow === survey.ending?.lastRecord ? null : reading.lastRow
  const isLeftOut = (row: number): boolean =>
    row > (reading.lastRow ?? Infinity) || Boolean(reading.leaveOut?.includes(row))
  const mayBeKept = (row: number): boolean => row <= (fixedLastRow ?? Infinity)

  /** A control that answers a doubt stands beside it, and not in its usual place. */
  function questionOf({ kind, text, column: key, isAnswered = false }: FullDoubt): Question {
    const column = columns.find((one) => one.key === key)
    const [from, name] = kind === 'format' ? [formats, key as string] : [fileControlsByDoubt, kind]
    const own = from.get(name)
    from.delete(name)
    const words = column && kind === 'unreadable' ? wordControls(column, proposal, t) : []
    const rows = doubtedRows(kind, proposal).filter(({ row }) => mayBeKept(row))
    return {
      text,
      isAnswered: isAnswered && words.every(({ value }) => value),
      controls: own ? [{ ...own, label: text }] : words,
      rows: rows.map((box) => ({ ...box, isLeftOut: isLeftOut(box.row) })),
      pointsTo: kind === 'column' || (kind === 'unreadable' && words.length === 0) ? `at:${key}` : undefined,
    }
  }
  // The optional columns for which there is not even a guess make one question.
  const isMerelyAbsent = ({ kind, column: key }: FullDoubt): boolean =>
    kind === 'column' &&
    columns.some((column) => column.key === key && !column.required && column.at === undefined)
  const absent = doubts
    .filter((doubt) => isMerelyAbsent(doubt) && !doubt.isAnswered)
    .map(({ column }) => places.get(column as string)?.label)
  const questions = doubts.filter((doubt) => !isMerelyAbsent(doubt)).map(questionOf)
  if (absent.length > 0)
    questions.push({
      text: t('review.absent', { columns: absent.join(', ') }),
      isAnswered: false,
      controls: [],
      rows: [],
    })

  const listed = questions.flatMap(({ rows }) => rows.map(({ row }) => row))
  const boxesInTable = sample.filter((row) => mayBeKept(row) && !listed.includes(row))
  const boxes = new Set([...listed, ...boxesInTable])
  const leftOut = [...new Set([...boxes, ...(reading.leaveOut ?? [])])]
    .filter(isLeftOut)
    .sort((a, b) => a - b)
  const controls = [...all, ...questions.flatMap((question) => question.controls)].filter(
    (one) => one !== undefined,
  )
  const shown: Shown = {
    values: {
      ...Object.fromEntries(controls.map(({ name, value }) => [name, value])),
      leaveOut: leftOut.join(),
    },
    doubts: doubts.map((doubt) => idOf(doubt, proposal)),
    good,
  }
  const mapping = columns.map(
    ({ key, header, required, at }): Mapped => ({
      header,
      required,
      place: places.get(key) as Control,
      format: formats.get(key),
      samples: layout.samples[at ?? -1] ?? [],
      isGuess:
        at !== undefined &&
        doubts.some((doubt) => doubt.kind === 'column' && doubt.column === key && !doubt.isAnswered),
      alsoFeeds: columns
        .filter((other) => other.key !== key && at !== undefined && other.at === at)
        .map((other) => other.header),
    }),
  )
  return {
    questions,
    mapping,
    unused: unusedPlaces(layout, columns, shape.addedAt)
      .slice(0, 50)
      .map((at) => nameOf(at, proposal, t)),
    fileControls: [...fileControlsByDoubt.values()],
    otherRows: leftOut.filter((row) => !boxes.has(row)).join(', '),
    boxesInTable,
    hidden: { shown: JSON.stringify(shown), fixedLastRow: String(fixedLastRow ?? '') },
  }
}
