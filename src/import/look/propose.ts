import type { Reading, ReadingChanges } from '../../jobs/reading.js'
import { BUILT_IN } from '../../texts/catalogues.js'
import type { Translator } from '../../texts/translate.js'
import type { ImportSettings, WantedColumn } from '../settings.js'
import type { PlacedColumn } from '../values/cells.js'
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
  valueDoubts,
} from './doubts.js'
import type { Layout } from './layout.js'
import { likelyByName, likelyByType } from './matching.js'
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
  /** How many rows the reading takes for records. */
  total: number
}

type Places = Record<string, number | undefined>

/** For each column that no heading names, the one that is likely to be meant. */
function likelyPlaces(layout: Layout, { job, changes }: LookContext): Places {
  const { headings, samples, places, isHeaderFound } = layout
  const taken = new Set(
    job.columns.flatMap(({ key }) => [...(places[key] ?? []), (changes.columns?.[key]?.at ?? 0) - 1]),
  )
  const likely: Places = {}
  const unnamed = job.columns.filter(
    ({ key }) => !places[key]?.length && changes.columns?.[key]?.at === undefined,
  )
  const guess = (column: WantedColumn, find: (free: number[]) => number | undefined): void => {
    likely[column.key] ??= find([...samples.keys()].filter((at) => !taken.has(at)))
    taken.add(likely[column.key] ?? -1)
  }
  for (const column of unnamed)
    guess(column, (free) =>
      likelyByName(
        column,
        headings,
        free.filter((at) => headings[at]),
      ),
    )
  for (const column of unnamed.filter(({ required }) => required || !isHeaderFound))
    guess(column, (free) => likelyByType(column, samples, free))
  return likely
}

/** Each column's place in a row, from 0: the chosen one, or else the named one, or else, for a reviewer, the likely one. */
export function placeColumns(layout: Layout, asked: LookContext): Places {
  const likely = asked.hasReviewer ? likelyPlaces(layout, asked) : {}
  const placeOf = (key: string): number | undefined => {
    const chosen = asked.changes.columns?.[key]?.at
    if (chosen !== undefined) return chosen === null ? undefined : chosen - 1
    return layout.places[key]?.[0] ?? likely[key]
  }
  return Object.fromEntries(asked.job.columns.map(({ key }) => [key, placeOf(key)]))
}

function columnDoubts(layout: Layout, asked: LookContext): FullDoubt[] {
  const { job, changes, t } = asked
  const likely = likelyPlaces(layout, asked)
  const isChosen = ({ key }: WantedColumn): boolean => changes.columns?.[key]?.at !== undefined
  const unclear = job.columns.filter(({ key }) => layout.places[key]?.length !== 1)
  const absent = unclear.filter((column) => !layout.places[column.key]?.length && !isChosen(column))
  // A file that has none of the columns is refused, even if all are optional.
  const needed =
    absent.length === job.columns.length && !absent.some(({ required }) => required)
      ? absent
      : absent.filter(({ required }) => required)
  return unclear.map((column) => {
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
    if (needed.includes(column))
      return {
        ...doubt,
        told: missingColumns(
          needed.map((one) => one.header),
          layout,
          t,
        ),
        refuses: true,
      }
    const heading = layout.headings[likely[key] ?? -1]
    const hint = heading ? ` ${t('warning.likely', { heading, column: header })}` : ''
    return { ...doubt, told: t('warning.column', { column: header }) + hint }
  })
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
    doubts.push(...valueDoubts(column, tally, layout, job.timeZone, t))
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
    const isLeftOut = (subtotals.isObvious || hasReviewer) && subtotals.count === subtotals.rows.length
    doubts.push({ ...rowsDoubt('subtotals', subtotals, isLeftOut, t), isAnswered: leaveOut !== undefined })
    if (isLeftOut && !leaveOut) {
      leaveOut = subtotals.rows.filter((row) => row <= (lastRow ?? Infinity))
      total -= leaveOut.length
    }
  }
  if (ending) {
    const isLeftOut = ending.isObvious || hasReviewer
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
  const doubts = [
    ...answered(encodingDoubt(layout, t), Boolean(changes.encoding)),
    ...answered(sheetDoubt(layout, t), Boolean(changes.sheet)),
    ...answered(headerDoubt(layout, t), changes.headerRow !== undefined),
    ...columnDoubts(layout, asked),
    ...structureDoubts(survey, t),
  ]
  const columns = readColumns(layout, survey, asked, doubts)
  const { total, ...rows } = chooseRows(survey, asked, doubts)
  const { sheet, encoding, delimiter, headerRow } = layout
  const reading: Reading = {
    sheet,
    encoding,
    delimiter,
    headerRow,
    ...rows,
    columns: Object.fromEntries(
      columns.map(({ key, at, format }) => [key, { at: at === undefined ? null : at + 1, format }]),
    ),
  }
  return { layout, survey, reading, shape: shapeOf(layout, survey, columns, t), doubts, total }
}
