import { shorten } from '../../base/shorten.js'
import type { Doubt } from '../../jobs/reading.js'
import type { Translator } from '../../texts/translate.js'
import { cellReader, type PlacedColumn } from '../values/cells.js'
import { FORMAT_NOTES, wordsNamedIn, zoneNamedIn } from '../values/headings.js'
import { type Format, type FormatChoice, formatsOf } from './choose-format.js'
import type { Layout } from './layout.js'
import type { Survey } from './survey.js'
import type { Example, Tally } from './tally.js'

/** A doubt, with what becomes of it when there is nobody to ask. Its `text` is for a person who can be asked. */
export interface FullDoubt extends Doubt {
  /** What the user is told instead. With `refuses`, it is why the file is refused; else it is a warning. */
  told: string
  refuses?: boolean
  /** Whether the changes have answered it. */
  isAnswered?: boolean
}

const NAMES_SHOWN = 20

/** A doubt that offers no choice, and so reads the same in a review and as a warning. */
function remark(kind: string, text: string, column: string | null, row: number | null): FullDoubt {
  return { kind, text, told: text, column, row }
}

export function dayInWords(
  day: string,
  { locale }: Translator,
  dateStyle: 'long' | 'medium' = 'long',
): string {
  return new Intl.DateTimeFormat(locale, { dateStyle, timeZone: 'UTC' }).format(new Date(day))
}

/** What a value comes to in a format, in words that leave no doubt. It is `undefined` if the value does not fit the format. */
export function meaningOf(
  text: string,
  column: PlacedColumn,
  format: Format | null,
  layout: Layout,
  t: Translator,
): string | undefined {
  const value = cellReader(
    { ...column, format, type: column.type === 'number' ? 'number' : 'date' },
    layout,
  )(text)
  if (typeof value === 'string') return dayInWords(value, t)
  const digits = { useGrouping: false, maximumFractionDigits: 10 }
  return typeof value === 'number' ? new Intl.NumberFormat(t.locale, digits).format(value) : undefined
}

export function missingColumns(
  missing: string[],
  { headings, headerRow, firstRows }: Layout,
  t: Translator,
): string {
  const names = headings.filter(Boolean).map((name) => shorten(name, 30))
  const listed = names.slice(0, NAMES_SHOWN).join(', ') + (names.length > NAMES_SHOWN ? ', …' : '')
  const found = headerRow === null ? (firstRows[0]?.text ?? '') : listed
  return t('file.missingColumns', { missing: missing.join(', '), found })
}

export function encodingDoubt({ spellings }: Layout, t: Translator): FullDoubt | undefined {
  if (!spellings) return undefined
  const told = spellings.isUndecided
    ? t('file.encoding')
    : t('warning.encoding', { value: spellings.choices[0]?.word ?? '' })
  return {
    kind: 'encoding',
    text: t('doubt.encoding'),
    told,
    refuses: spellings.isUndecided,
    column: null,
    row: null,
  }
}

export function sheetDoubt({ sheet, otherTables }: Layout, t: Translator): FullDoubt | undefined {
  if (otherTables.length === 0) return undefined
  const told = t('warning.sheet', { sheet: sheet as string, others: otherTables.join(', ') })
  return { kind: 'sheet', text: t('doubt.sheet'), told, column: null, row: null }
}

export function headerDoubt(
  { isHeaderFound, hasRecordsAbove, headerRow }: Layout,
  t: Translator,
): FullDoubt | undefined {
  const row = String(headerRow)
  if (isHeaderFound)
    return hasRecordsAbove ? remark('header', t('doubt.above', { row }), null, headerRow) : undefined
  const told = t(headerRow === null ? 'warning.noHeader' : 'warning.header', { row })
  return { kind: 'header', text: t('doubt.header'), told, column: null, row: headerRow }
}

export function formatDoubt(
  column: PlacedColumn,
  choice: FormatChoice,
  tally: Tally,
  layout: Layout,
  t: Translator,
): FullDoubt | undefined {
  const example = tally.example ?? tally.shortDate
  if (choice.certainty === 'sure' || !example) return undefined
  const { heading, key, type } = column
  const [first, second] = formatsOf(column) as [Format, Format]
  const rival = choice.rival ?? (choice.format === first ? second : first)
  const [one = '', other = ''] = [choice.format, rival].map((format) =>
    meaningOf(example.text, column, format, layout, t),
  )
  const where = { column: heading, value: example.text, row: String(example.row) }
  const notes = { one: `${heading} ${FORMAT_NOTES[first]}`, other: `${heading} ${FORMAT_NOTES[second]}` }
  const refuses = choice.certainty === 'open'
  const told = refuses
    ? t(type === 'number' ? 'file.ambiguousNumber' : 'file.ambiguousDate', { ...where, ...notes })
    : t('warning.format', { ...where, one, other })
  return {
    kind: 'format',
    text: t('doubt.format', { ...where, one, other }),
    told,
    refuses,
    column: key,
    row: example.row,
  }
}

/** The doubts about single values of a column, which no other reading would remove. */
export function valueDoubts(
  column: PlacedColumn,
  { oddities }: Tally,
  layout: Layout,
  timeZone: string | undefined,
  t: Translator,
): FullDoubt[] {
  const { heading, key, type, format } = column
  const doubts = (Object.entries(oddities) as [keyof Tally['oddities'], Example][]).map(
    ([kind, { row, text }]) => {
      const where = { column: heading, value: text, row: String(row) }
      if (kind !== 'serial' && kind !== 'century') return remark(kind, t(`doubt.${kind}`, where), key, row)
      const day = meaningOf(text, column, format, layout, t)
      return day ? remark(kind, t('doubt.readAs', { ...where, day }), key, row) : undefined
    },
  )
  const zone = type === 'datetime' ? zoneNamedIn(heading) : undefined
  if (zone && !zone.offset)
    doubts.push(remark('zone', t('doubt.zone', { column: heading, zone: timeZone ?? 'UTC' }), key, null))
  return doubts.filter((doubt) => doubt !== undefined)
}

/** The doubt about a column of which at least half cannot be read. Words that its heading explains are no doubt. */
export function unreadableDoubts(
  { heading, key, type }: PlacedColumn,
  tally: Tally,
  t: Translator,
): FullDoubt[] {
  const { filled = 0, unreadable = 0, unreadableValues: [first] = [] } = tally
  if (!first || unreadable < Math.max(2, filled / 2) || (type === 'boolean' && wordsNamedIn(heading)))
    return []
  const values = { column: heading, type: t(`upload.${type}`), value: first.text, row: String(first.row) }
  return [remark('unreadable', t('doubt.unreadable', values), key, first.row)]
}

/** A doubt about rows that may be no records. */
export function rowsDoubt(
  kind: 'total' | 'footer' | 'subtotals',
  { row, text, count }: Example & { count: number },
  isLeftOut: boolean,
  t: Translator,
): FullDoubt {
  const said = t(`doubt.${kind}`, { row: String(row), value: text, count })
  const told = `${said} ${t(isLeftOut ? 'warning.leftOut' : 'warning.kept')}`
  return { kind, text: `${said} ${t('doubt.leaveOut')}`, told, column: null, row }
}

/** The doubts about rows that suggest a broken file. */
export function structureDoubts({ swallowingRow, otherHeaderRow }: Survey, t: Translator): FullDoubt[] {
  const at = (kind: 'quote' | 'secondHeader', row: number | undefined): FullDoubt[] =>
    row
      ? [{ ...remark(kind, t(`doubt.${kind}`, { row: String(row) }), null, row), refuses: kind !== 'quote' }]
      : []
  return [...at('quote', swallowingRow), ...at('secondHeader', otherHeaderRow)]
}
