import { InvalidArgsError } from '../../base/errors.js'
import type { Json } from '../../base/json.js'
import type { ReadingChanges, ReviewRow } from '../../jobs/reading.js'
import type { Preview, Reviewer, ReviewPage } from '../../jobs/reviewer.js'
import type { Translator } from '../../texts/translate.js'
import { Unreadable } from '../limits.js'
import { dayInWords } from '../look/doubts.js'
import { isRecordIn } from '../look/layout.js'
import { asChanges, checkFitsJob, idOf, obstaclesOf, withChanges } from '../look/look.js'
import type { Proposal } from '../look/propose.js'
import { type ImportSettings, inLanguage } from '../settings.js'
import { skippedWorkbook } from '../skipped/workbook.js'
import { cellText, type FileRow } from '../table.js'
import type { PlacedColumn } from '../values/cells.js'
import { BadRow, validated, valuesReader } from '../values/row.js'
import { changesOf, draftIn, needsAnotherLook } from './draft.js'
import { formOf } from './form.js'
import { lookAgain, type SecondLook } from './look-again.js'
import type { PendingReview } from './pending.js'

async function reviewRows(
  job: ImportSettings,
  { proposal, rows }: SecondLook,
  t: Translator,
): Promise<ReviewRow[]> {
  const valuesOf = valuesReader(proposal.shape, job, t)
  const isRecord = isRecordIn(proposal.reading)
  async function read(row: FileRow): Promise<Pick<BadRow, 'values' | 'problems'>> {
    let values = {}
    try {
      values = valuesOf(row)
      // A long cell is cut short in the sample, so the schema would judge something that is not in the file.
      // Release 1.2 stored no `isClipped`, and cut each cell to 200 characters.
      if (!(row.isClipped ?? row.cells.some((cell) => cellText(cell).length === 200)))
        await validated(job, { ...values })
      return { values, problems: [] }
    } catch (error) {
      // What the job's schema throws may not be for the user to read.
      return error instanceof BadRow
        ? error
        : { values, problems: [{ column: null, text: t('problem.fault.title') }] }
    }
  }
  return Promise.all(
    rows.map(async (row) => {
      const { values, problems } = await read(row)
      const leftOut = !isRecord(row)
      return {
        row: row.number,
        values: JSON.parse(JSON.stringify(values)),
        problems: leftOut ? [] : problems,
        leftOut,
      }
    }),
  )
}

/** A value as the reader would write it, so that a wrong reading stands out. */
function shownValue(
  value: Json,
  { type }: PlacedColumn,
  timeZone: string | undefined,
  decimals: number,
  t: Translator,
): string {
  if (typeof value === 'number')
    return value.toLocaleString(t.locale, { minimumFractionDigits: decimals, maximumFractionDigits: 20 })
  if (typeof value === 'boolean') return t(value ? 'result.yes' : 'result.no')
  if (type === 'date') return dayInWords(value as string, t, 'medium')
  return type === 'datetime' ? t.time(value as string, timeZone ?? 'UTC') : (value as string)
}

function tableOf(
  job: ImportSettings,
  { proposal, rows, isPartial }: SecondLook,
  read: ReviewRow[],
  boxes: number[],
  t: Translator,
): ReviewPage['table'] {
  const columns = proposal.shape.columns.filter(({ at }) => at !== undefined)
  // All of a column's numbers get as many decimals as the longest has, up to four, so that their digits line up.
  const decimalsOf = ({ key }: PlacedColumn): number =>
    Math.min(
      4,
      Math.max(0, ...read.map(({ values }) => /\.(\d+)$/.exec(String(values[key]))?.[1]?.length ?? 0)),
    )
  return {
    count: isPartial ? undefined : proposal.survey.count,
    columns: columns.map(({ key, header, type }) => ({
      header,
      isNumber: type === 'number',
      isAsked: proposal.doubts.some(({ kind, column }) => column === key && kind !== 'column'),
    })),
    rows: read.map(({ row, values, problems, leftOut }, index) => ({
      row,
      leftOut,
      hasBox: boxes.includes(row),
      problems: problems.map(({ text }) => text),
      cells: columns.map((column) => {
        const value = values[column.key] ?? null
        const isBad = problems.some((problem) => problem.column === column.key)
        const asWritten = cellText(rows[index]?.cells[column.at ?? -1])
        if (value !== null)
          return { text: shownValue(value, column, job.timeZone, decimalsOf(column), t), isBad }
        return { text: isBad || leftOut || !(column.key in values) ? asWritten : '', isBad }
      }),
    })),
  }
}

/**
 * The reading to store when the preview saw only samples. Formats, `lastRow` and `leaveOut` are kept only if the user chose
 * them. The worker decides the rest from the whole file, and asks again if it finds a doubt that was not yet accepted.
 */
function certainPartOf({ reading }: Proposal, changes: ReadingChanges): ReadingChanges {
  const columns = Object.entries(reading.columns).map(([key, { at, words }]) => [
    key,
    { at, words, format: changes.columns?.[key]?.format },
  ])
  return {
    ...reading,
    lastRow: changes.lastRow,
    leaveOut: changes.leaveOut,
    columns: Object.fromEntries(columns),
  }
}

async function preview(
  given: ImportSettings,
  ...[memo, upload, more, t, uploader]: Parameters<Reviewer['preview']>
): Promise<Preview> {
  const job = inLanguage(given, t.own, uploader.own)
  checkFitsJob(more, job)
  const pending: PendingReview = Object(memo).pendingReview
  const changes = withChanges(pending.changes, more)
  const asked = {
    job,
    changes,
    hasReviewer: true,
    uploaderLocale: pending.uploaderLocale,
    t,
    signal: upload.signal,
    onHead() {},
  }
  const found = await lookAgain(pending, upload, asked).catch((error: unknown) => {
    if (!(error instanceof Unreadable)) throw error
    throw new InvalidArgsError([{ field: '', message: t(`file.${error.problem}`, error.values) }])
  })

  const { proposal, counts } = found
  const { reading, layout, survey } = proposal
  const open = proposal.doubts.filter(({ isAnswered }) => !isAnswered)
  const rows = await reviewRows(job, found, t)
  const { boxesInTable, ...form } = formOf(
    proposal,
    rows.map(({ row }) => row),
    counts?.good,
    t,
  )
  const doubts = open.map(({ kind, text, column, row }) => ({ kind, text, column, row }))
  return {
    review: { reading, sheets: layout.sheets, headings: layout.headings, doubts, rows, counts },
    page: {
      ...form,
      table: tableOf(job, found, rows, boxesInTable, t),
      leftOut: counts && survey.count ? survey.count - counts.good - counts.bad : undefined,
    },
    obstacles: obstaclesOf(proposal, asked),
    confirmation: {
      reading: counts ? asChanges(reading) : certainPartOf(proposal, changes),
      acceptedDoubts: open.map((doubt) => idOf(doubt, proposal)),
      sawOnlySample: Boolean(found.isPartial && changes.leaveOut),
    },
  }
}

export function reviewerOf(job: ImportSettings): Reviewer {
  return {
    preview: (...given) => preview(job, ...given),
    draftIn,
    changesOf,
    needsAnotherLook,
    skippedWorkbook: (csv, t) => skippedWorkbook(inLanguage(job, t.own), csv, t),
  }
}
