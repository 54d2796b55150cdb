import type { Reading, ReadingChanges } from '../../jobs/reading.js'
import { BUILT_IN } from '../../texts/catalogues.js'
import type { Translator } from '../../texts/translate.js'
import type { ImportSettings, WantedColumn } from '../settings.js'
import type { PlacedColumn } from '../values/cells.js'
import { formatNamedIn, wordsNamedIn } from '../values/headings.js'
import type { RowShape } from '../values/row.js'
import { chooseFormat, formatKindOf } from './choose-format.js'
import {
  encodingDoubt,
  type FullDoubt,
  formatDoubt,
  headerDoubt,
  missingColumns,
  rowsDoubt,
  sheetDoubt,
  structureDoubts,
  unreadableDoubts,
  valueDoubts,
} from './doubts.js'
import type { Layout } from './layout.js'
import { likelyPlaces } from './places.js'
import type { Survey } from './survey.js'

// Everything that is decided about a file is decided here, from plain data, and without reading the file.

export interface LookContext {
  job: ImportSettings
  changes: ReadingChanges
  /** Whether a person will check the result. Only then may a mere guess be part of the reading. */
  hasReviewer: boolean
  /** The locale of whoever uploaded the file. Unlike that of `t`, it is the same for everyone who opens the review. */
  uploaderLocale: string
  t: Translator
}

/** How a file is to be read, and what is in doubt about that. */
export interface Proposal {
  layout: Layout
  survey: Survey
  reading: Reading
  shape: RowShape
  doubts: FullDoubt[]
  /** The warnings about optional columns that the file lacks. */
  lacks: string[]
  /** How many rows the reading takes for records. */
  total: number
}

/** The places of the file's columns that have values and feed none of the job's. */
export function unusedPlaces({ samples }: Layout, columns: PlacedColumn[], addedAt = Number.NaN): number[] {
  const used = new Set([...columns.map(({ at }) => at), addedAt, addedAt + 1])
  return [...samples.keys()].filter((at) => samples[at]?.length && !used.has(at))
}

/**
 * The doubts about columns that no single heading names. An optional column is no question if the file has no unused
 * one that could feed it, so it is only named among what the file `lacks`.
 */
function columnDoubts(
  layout: Layout,
  shape: RowShape,
  asked: LookContext,
): Pick<Proposal, 'doubts' | 'lacks'> {
  const { job, changes, hasReviewer, t } = asked
  const likely = likelyPlaces(layout, asked)
  const isChosen = ({ key }: WantedColumn): boolean => changes.columns?.[key]?.at !== undefined
  const unclear = job.columns.filter(({ key }) => layout.places[key]?.length !== 1)
  const absent = unclear.filter((column) => !layout.places[column.key]?.length && !isChosen(column))
  // A file that has none of the columns is refused, even if all are optional.
  const needed =
    absent.length === job.columns.length && !absent.some(({ required }) => required)
      ? absent
      : absent.filter(({ required }) => required)
  const mayBeElsewhere = hasReviewer && unusedPlaces(layout, shape.columns, shape.addedAt).length > 0
  const lacking = absent.filter(
    (column) => !mayBeElsewhere && !needed.includes(column) && likely[column.key] === undefined,
  )
  const names = lacking.map(({ header }) => header)
  const lacks =
    names.length > 2
      ? [t('warning.columns', { columns: names.join(', ') })]
      : names.map((column) => t('warning.column', { column }))
  const doubts = unclear
    .filter((column) => !lacking.includes(column))
    .map((column): FullDoubt => {
      const { key, header } = column
      const doubt = {
        kind: 'column',
        text: t('doubt.column', { column: header }),
        column: key,
        row: null,
        isAnswered: isChosen(column),
      }
      if (layout.places[key]?.length)
        return { ...doubt, told: t('file.columnTwice', { column: header }), refuses: true }
      const missing = needed.map((one) => one.header)
      if (needed.includes(column))
        return { ...doubt, told: missingColumns(missing, layout, t), refuses: true }
      const heading = layout.headings[likely[key] ?? -1]
      const hint = heading ? ` ${t('warning.likely', { heading, column: header })}` : ''
      return { ...doubt, told: t('warning.column', { column: header }) + hint }
    })
  return { doubts, lacks }
}

/** Gives each column its place and format, and adds the doubts about its values. */
function readColumns(
  layout: Layout,
  { tallies }: Survey,
  { job, changes, uploaderLocale, t }: LookContext,
  doubts: FullDoubt[],
): PlacedColumn[] {
  return job.columns.map((wanted) => {
    const [tally, kind] = [tallies[wanted.key], formatKindOf(wanted)]
    const heading = layout.headings[tally?.at ?? -1] || wanted.header
    const column: PlacedColumn = { ...wanted, at: tally?.at, heading, format: null }
    if (!tally) return column
    if (kind) {
      const others = job.columns.flatMap(
        (other) => (other !== wanted && formatKindOf(other) === kind && tallies[other.key]) || [],
      )
      const choice = chooseFormat({
        kind,
        heading,
        tally,
        others,
        locale: job.locale,
        uploaderLocale,
        delimiter: layout.delimiter,
      })
      const chosen = changes.columns?.[wanted.key]?.format
      column.format = chosen ?? choice.format
      const doubt = formatDoubt(column, choice, tally, layout, t)
      if (doubt) doubts.push({ ...doubt, isAnswered: Boolean(chosen) })
    }
    const words = changes.columns?.[wanted.key]?.words
    if (wanted.type === 'boolean') column.words = words ?? wordsNamedIn(heading)
    doubts.push(
      ...unreadableDoubts(column, tally, t).map((doubt) => ({ ...doubt, isAnswered: Boolean(words) })),
    )
    // If a CSV of skipped rows was saved as a workbook, the spreadsheet has read its dates in its own order, whatever the heading says.
    const isConverted =
      tally.swappable && formatNamedIn(heading) && addedColumnsIn(layout.headings, t) !== undefined
    const oddities = isConverted ? { serial: tally.swappable, ...tally.oddities } : tally.oddities
    doubts.push(...valueDoubts(column, { ...tally, oddities }, layout, job.timeZone, t))
    return column
  })
}

/** Decides which rows are records, and adds the doubts about the others. */
function chooseRows(
  survey: Survey,
  asked: LookContext,
  doubts: FullDoubt[],
): Pick<Reading, 'lastRow' | 'leaveOut'> & { total: number } {
  const { changes, hasReviewer, t } = asked
  const { ending, subtotals } = survey
  let { lastRow, leaveOut } = changes
  let total = survey.records
  if (subtotals) {
    const isLeftOut =
      (subtotals.isObvious || (hasReviewer && !subtotals.isUnlikely)) &&
      subtotals.count === subtotals.rows.length
    doubts.push({ ...rowsDoubt('subtotals', subtotals, isLeftOut, t), isAnswered: leaveOut !== undefined })
    if (isLeftOut && !leaveOut) {
      leaveOut = subtotals.rows.filter((row) => row <= (lastRow ?? Infinity))
      total -= leaveOut.length
    }
  }
  if (ending) {
    const isLeftOut = ending.isObvious || (hasReviewer && !ending.isUnlikely)
    doubts.push({ ...rowsDoubt(ending.kind, ending, isLeftOut, t), isAnswered: lastRow !== undefined })
    if (isLeftOut && lastRow === undefined) {
      lastRow = ending.lastRecord
      total -= ending.count - (changes.leaveOut?.filter((row) => row >= ending.row).length ?? 0)
    }
  }
  return { lastRow: lastRow ?? null, ...(leaveOut?.length && { leaveOut }), total }
}

/**
 * A file of skipped rows has two columns more than its upload had. Returns their place, in whichever language they
 * are headed.
 */
function addedColumnsIn(headings: string[], t: Translator): number | undefined {
  const catalogues = [t.messages, ...Object.values(BUILT_IN)]
  const at = headings.findIndex((heading, at) =>
    catalogues.some(
      (texts) => heading === texts['import.rowHeading'] && headings[at + 1] === texts['import.reasonHeading'],
    ),
  )
  return at < 0 ? undefined : at
}

function shapeOf(layout: Layout, survey: Survey, columns: PlacedColumn[], t: Translator): RowShape {
  const { headings, delimiter } = layout
  const addedAt = addedColumnsIn(headings, t)
  // A spreadsheet may have padded the headings of a file of skipped rows with empty ones.
  const width =
    addedAt !== undefined
      ? headings.findLastIndex(Boolean) + 1
      : delimiter === null
        ? survey.widest
        : headings.length
  const paddedWidth =
    survey.overlong * 2 > survey.records
      ? (survey.shortestOverlong as number)
      : Math.max(width, headings.length)
  return { traits: layout, columns, width, paddedWidth, addedAt }
}

/** `survey` must have been made with the places that `placeColumns` gives. */
export function propose(layout: Layout, survey: Survey, asked: LookContext): Proposal {
  const { changes, t } = asked
  const answered = (doubt: FullDoubt | undefined, isAnswered: boolean): FullDoubt[] =>
    doubt ? [{ ...doubt, isAnswered }] : []
  const ofValues: FullDoubt[] = []
  const columns = readColumns(layout, survey, asked, ofValues)
  const shape = shapeOf(layout, survey, columns, t)
  const { doubts: ofColumns, lacks } = columnDoubts(layout, shape, asked)
  const doubts = [
    ...answered(encodingDoubt(layout, t), Boolean(changes.encoding)),
    ...answered(sheetDoubt(layout, t), Boolean(changes.sheet)),
    ...answered(headerDoubt(layout, t), changes.headerRow !== undefined),
    ...ofColumns,
    ...structureDoubts(survey, t),
    ...ofValues,
  ]
  const { total, ...rows } = chooseRows(survey, asked, doubts)
  const { sheet, encoding, delimiter, headerRow } = layout
  const reading: Reading = {
    sheet,
    encoding,
    delimiter,
    headerRow,
    ...rows,
    columns: Object.fromEntries(
      columns.map(({ key, at, format, words }) => [
        key,
        { at: at === undefined ? null : at + 1, format, ...(words && { words }) },
      ]),
    ),
  }
  return { layout, survey, reading, shape, doubts, lacks, total }
}
