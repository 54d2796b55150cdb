import type { ReadingChanges } from '../../jobs/reading.js'
import { Unreadable } from '../limits.js'
import type { ReadSettings } from '../settings.js'
import { clipRow, type FileRow, filledTexts, type Sheet } from '../table.js'
import { isOtherHeader } from './header.js'
import { bodyOf, isRecordIn, type Layout } from './layout.js'
import { typeOfText } from './matching.js'
import { type Body, type Ending, endingOf, hasSwallowedRows } from './non-records.js'
import { addRows, type Example, emptyTally, type Tally } from './tally.js'
import { Totals } from './totals.js'

const TAIL_ROWS = 30
const ROWS_FOR_USUAL = 15
/** Totals are also looked for in so many columns of numbers that the job does not read. */
const OTHER_SUMS = 3

/** What going through all of a sheet's rows has shown. It is plain data. */
export interface Survey {
  /** How many rows there are; and how many, less those that the changes leave out. */
  count?: number
  records: number
  /** The most cells that a row has, and how many rows have more than the header. */
  widest: number
  overlong: number
  /** The fewest cells that one of those longer rows has. */
  shortestOverlong?: number
  /** By the keys of the columns that have a place. */
  tallies: Record<string, Tally>
  ending?: Ending
  /** The rows before the ending that look like subtotals or dividing lines. Only the first thousand are listed. */
  subtotals?: Example & {
    rows: number[]
    texts?: string[]
    count: number
    isObvious: boolean
    isUnlikely?: boolean
  }
  /** The first row in which a quoted cell seems to have swallowed others. */
  swallowingRow?: number
  /** The first row that is a header again, with other columns. */
  otherHeaderRow?: number
}

/** How many cells most of these rows fill. */
function usualCellsOf(rows: FileRow[]): number {
  const counts = rows.map((row) => filledTexts(row).length).sort((a, b) => b - a)
  return counts[Math.floor((counts.length - 1) / 3)] ?? 0
}

function numberColumnsIn({ samples }: Layout): number[] {
  return [...samples.keys()].filter(
    (at) => samples[at]?.[0] && samples[at].every((text) => typeOfText(text) === 'number'),
  )
}

export async function surveyOf(
  sheet: Sheet,
  layout: Layout,
  places: Record<string, number | undefined>,
  { job, changes, signal }: { job: ReadSettings; changes: ReadingChanges; signal: AbortSignal },
): Promise<Survey> {
  const width = layout.headings.length
  const survey: Survey = { records: 0, widest: width, overlong: 0, tallies: {} }
  for (const [key, at] of Object.entries(places)) if (at !== undefined) survey.tallies[key] = emptyTally(at)
  const isHeader = isOtherHeader(layout.headerCells)
  const isRecord = isRecordIn(changes)
  const totals = new Totals(
    job.columns.flatMap(({ key, type }) => (type === 'number' ? (places[key] ?? []) : [])),
    numberColumnsIn(layout).slice(-OTHER_SUMS),
  )
  const first: FileRow[] = []
  let tail: FileRow[] = []
  let [count, usualCells] = [0, 0]

  for await (const rows of bodyOf(sheet, layout, signal)) {
    if (first.length < ROWS_FOR_USUAL) {
      first.push(...rows.slice(0, ROWS_FOR_USUAL).map((row) => clipRow(row, 2)))
      usualCells = usualCellsOf(first)
    }
    for (const row of rows) {
      survey.widest = Math.max(survey.widest, row.cells.length)
      if (row.cells.length > width) {
        survey.overlong++
        survey.shortestOverlong = Math.min(survey.shortestOverlong ?? Infinity, row.cells.length)
      }
      if (
        row.isMultiline &&
        !survey.swallowingRow &&
        hasSwallowedRows(row, layout.delimiter as string, width)
      )
        survey.swallowingRow = row.number
      totals.add(row, usualCells)
    }
    const records = rows.filter(isRecord)
    survey.otherHeaderRow ??= records.find(isHeader)?.number
    for (const column of job.columns) {
      const tally = survey.tallies[column.key]
      if (tally) addRows(tally, records, column, layout)
    }
    count += rows.length
    survey.records += records.length
    if (count > job.maxRows) throw new Unreadable('manyRows', { count: job.maxRows })
    const newest = rows.slice(-TAIL_ROWS).map((row) => (row.letters > 10_000 ? clipRow(row, 20) : row))
    tail = [...tail, ...newest].slice(-TAIL_ROWS)
  }

  return {
    ...survey,
    count,
    ...nonRecordsOf(totals, { tail, usualCells, lineWidth: layout.delimiter === null ? undefined : width }),
  }
}

function nonRecordsOf(totals: Totals, body: Omit<Body, 'judgeSums'>): Pick<Survey, 'ending' | 'subtotals'> {
  const { suspects, count } = totals.found()
  const ending = endingOf({
    ...body,
    judgeSums(row) {
      const scale = suspects.some((suspect) => suspect.row === row.number) ? 'likely' : totals.outOfScale(row)
      return scale && { kind: 'total', isObvious: false, isUnlikely: scale === 'possible' || undefined }
    },
  })
  const before = suspects.filter(({ row }) => row < (ending?.row ?? Infinity))
  const subtotals = before[0] && {
    ...before[0],
    rows: before.map(({ row }) => row),
    texts: before.map(({ text }) => text),
    count: count - (suspects.length - before.length),
    isUnlikely: before.every(({ isUnlikely }) => isUnlikely),
    isObvious: before.every(({ isObvious }) => isObvious),
  }
  return { ending, subtotals }
}
