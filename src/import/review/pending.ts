import type { Reading, ReadingChanges, Review } from '../../jobs/reading.js'
import { WallTime } from '../../outputs/tables/times.js'
import { bodyOf, isRecordIn, type Layout } from '../look/layout.js'
import type { LookContext, Proposal } from '../look/propose.js'
import type { Survey } from '../look/survey.js'
import { clipRow, type FileCell, type FileRow, type Sheet, Shown, type Spreadsheet } from '../table.js'
import { validated, valuesReader } from '../values/row.js'

const [FIRST_ROWS, LAST_ROWS, BAD_ROWS, DOUBTED_ROWS] = [5, 3, 5, 10]
/** Cells are cut to this length in what is stored. */
export const LONGEST_CELL = 200
const HEADS_LETTERS = 400_000

/** What a worker stores when it stops for review. With it, a web process can show a large file without reading it. */
export interface PendingReview extends Sample {
  /** The changes with which the file was looked at, and the reading that they led to. */
  changes: ReadingChanges
  reading: Reading
  uploaderLocale: string
  layout: Layout
  survey: Survey
  /** The file's size once unpacked. */
  size: number
  /** The first rows of each of a workbook's sheets. */
  heads: { name: string | null; isHidden: boolean; rows: FileRow[] }[]
}

export interface Sample {
  /** The rows to show. */
  rows: FileRow[]
  counts: NonNullable<Review['counts']>
}

/** Gathers the first rows of each of a workbook's sheets, within a fixed budget for all. */
export class Heads {
  readonly all: PendingReview['heads'] = []

  constructor(private readonly file: Spreadsheet) {}

  readonly add = ({ name, isHidden }: Sheet, head: FileRow[]): void => {
    if (name === null) return
    let budget = HEADS_LETTERS / this.file.sheets.length
    const rows = head.map((row) => clipRow(row, LONGEST_CELL))
    const firstOver = rows.findIndex(({ letters }) => {
      budget -= letters
      return budget < 0
    })
    this.all.push({ name, isHidden, rows: firstOver < 0 ? rows : rows.slice(0, firstOver) })
  }
}

function revive(cell: unknown): FileCell {
  if (typeof cell !== 'object') return cell as FileCell
  if (cell === null) return undefined
  const { ms, hasTime, text, value, isUncalculated } = cell as WallTime & Shown
  return text === undefined ? new WallTime(ms, hasTime) : new Shown(text, value, isUncalculated)
}

/** Gives rows that have been through JSON their kinds of cell back. */
export function revivedRows(rows: FileRow[]): FileRow[] {
  return rows.map((row) => ({ ...row, cells: row.cells.map(revive) }))
}

/** Reads each row as the import would, to count the good and the bad, and picks the rows to show. */
export async function countAndSample(
  sheet: Sheet,
  proposal: Proposal,
  { job, t, signal }: LookContext & { signal: AbortSignal },
): Promise<Sample> {
  const { layout, reading, shape, doubts } = proposal
  const valuesOf = valuesReader(shape, job, t)
  const isRecord = isRecordIn(reading)
  const doubted = new Set(doubts.flatMap(({ row }) => row ?? []).slice(0, DOUBTED_ROWS))
  const counts = { good: 0, bad: 0 }
  const shown = new Map<number, FileRow>()
  let last: FileRow[] = []
  for await (const rows of bodyOf(sheet, layout, signal)) {
    for (const row of rows) {
      let isShown = shown.size < FIRST_ROWS || doubted.has(row.number) || row.number === reading.lastRow
      if (isRecord(row))
        try {
          const values = validated(job, valuesOf(row))
          if (values instanceof Promise) await values
          counts.good++
        } catch {
          if (++counts.bad <= BAD_ROWS) isShown = true
        }
      if (isShown) shown.set(row.number, clipRow(row, LONGEST_CELL))
    }
    last = [...last, ...rows.slice(-LAST_ROWS)].slice(-LAST_ROWS)
  }
  for (const row of last) shown.set(row.number, clipRow(row, LONGEST_CELL))
  return { rows: [...shown.values()].sort((a, b) => a.number - b.number), counts }
}

export async function pendingReviewOf(
  file: Spreadsheet,
  { proposal, sheet }: { proposal: Proposal; sheet: Sheet },
  heads: Heads,
  asked: LookContext & { signal: AbortSignal },
): Promise<PendingReview> {
  const { reading, layout, survey } = proposal
  const sample = await countAndSample(sheet, proposal, asked)
  const { changes, uploaderLocale } = asked
  return { ...sample, changes, uploaderLocale, reading, layout, survey, size: file.size(), heads: heads.all }
}
