import type { OpenUpload } from '../../jobs/input.js'
import type { ReadingChanges } from '../../jobs/reading.js'
import { findLayout, type Layout } from '../look/layout.js'
import { placeColumns } from '../look/places.js'
import { type Survey, surveyOf } from '../look/survey.js'
import { openSpreadsheet } from '../open.js'
import type { ReadSettings } from '../settings.js'
import { clipRow, type FileRow, type Sheet } from '../table.js'

const HEADS_LETTERS = 400_000

/** What the first pass over a file is given. It is plain data, so that it can be sent to a child process. */
export interface Question {
  job: ReadSettings
  changes: ReadingChanges
  hasReviewer: boolean
  uploaderLocale: string
}

/** What it has found, as plain data too. */
export interface Findings {
  layout: Layout
  survey: Survey
  /** The file's size once unpacked. */
  size: number
  /** For a review: the first rows of each of a workbook's sheets. */
  heads: { name: string | null; isHidden: boolean; rows: FileRow[] }[]
}

/** As many of the rows as fit into `budget` characters, once they are clipped. */
function within(budget: number, rows: FileRow[]): FileRow[] {
  let letters = 0
  return rows
    .map((row) => clipRow(row))
    .filter((row) => {
      letters += row.letters
      return letters <= budget
    })
}

/** Goes through the whole file once. `onWorkbook` may replace the chosen sheet of a workbook before that. */
export async function examine(
  upload: OpenUpload,
  question: Question,
  onWorkbook = (sheet: Sheet): Sheet => sheet,
): Promise<Findings> {
  const file = await openSpreadsheet(upload, question.job, question.changes, question.uploaderLocale)
  const heads: Findings['heads'] = []
  function onHead({ name, isHidden }: Sheet, rows: FileRow[]): void {
    if (name !== null) heads.push({ name, isHidden, rows: within(HEADS_LETTERS / file.sheets.length, rows) })
  }
  const asked = { ...question, signal: upload.signal, onHead: question.hasReviewer ? onHead : undefined }
  const { layout, sheet } = await findLayout(file, asked)
  const chosen = layout.encoding === null ? onWorkbook(sheet) : sheet
  const survey = await surveyOf(chosen, layout, placeColumns(layout, asked), asked)
  return { layout, survey, size: file.size(), heads }
}
