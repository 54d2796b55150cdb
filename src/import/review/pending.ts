import type { Reading, ReadingChanges, Review } from '../../jobs/reading.js'
import type { Findings } from '../first-pass/findings.js'
import { bodyOf, isRecordIn } from '../look/layout.js'
import type { LookContext, Proposal } from '../look/propose.js'
import { clipRow, type FileRow, revivedCell, type Sheet } from '../table.js'
import { repeatMarker } from '../values/distinct.js'
import { validated, valuesReader } from '../values/row.js'

const [FIRST_ROWS, LAST_ROWS, BAD_ROWS, DOUBTED_ROWS] = [10, 3, 5, 10]

/** What a worker stores when it stops for review. With it, a web process can show a large file without reading it. */
export interface PendingReview extends Sample, Findings {
  /** The changes with which the file was looked at, and the reading that they led to. */
  changes: ReadingChanges
  reading: Reading
  uploaderLocale: string
}

export interface Sample {
  /** The rows to show. */
  rows: FileRow[]
  counts: NonNullable<Review['counts']>
}

/** Gives rows that have been through JSON their kinds of cell back. */
export function revivedRows(rows: FileRow[]): FileRow[] {
  return rows.map((row) => ({ ...row, cells: row.cells.map(revivedCell) }))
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
  const markRepeats = repeatMarker(proposal.shape, proposal.total, job.timeZone)
  const doubted = new Set(doubts.flatMap(({ row }) => row ?? []).slice(0, DOUBTED_ROWS))
  const counts = { good: 0, bad: 0 }
  const shown = new Map<number, FileRow>()
  let last: FileRow[] = []
  for await (const rows of bodyOf(sheet, layout, signal)) {
    for (const row of rows) {
      let isShown = shown.size < FIRST_ROWS || doubted.has(row.number) || row.number === reading.lastRow
      if (isRecord(row))
        try {
          markRepeats?.(row)
          const values = validated(job, valuesOf(row))
          if (values instanceof Promise) await values
          counts.good++
        } catch {
          if (++counts.bad <= BAD_ROWS) isShown = true
        }
      if (isShown) shown.set(row.number, clipRow(row))
    }
    last = [...last, ...rows.slice(-LAST_ROWS)].slice(-LAST_ROWS)
  }
  for (const row of last) shown.set(row.number, clipRow(row))
  return { rows: [...shown.values()].sort((a, b) => a.number - b.number), counts }
}
