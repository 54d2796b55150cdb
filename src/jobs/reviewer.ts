import type { Translator } from '../texts/translate.js'
import type { OpenUpload } from './input.js'
import type { ReadingChanges, Review } from './reading.js'

// An import job brings a reviewer along, so that the core can serve reviews without loading the importer.

/** A person's answers on the review page, by names that only the reviewer understands. */
export type ReviewDraft = Record<string, string>

/** One choice on the review page. */
export interface Control {
  name: string
  label: string
  value: string
  options: { value: string; label: string }[]
}

/** A row with a box for leaving it out. */
export interface RowBox {
  row: number
  text: string
  isLeftOut: boolean
}

/** A doubt with its choices. One that has been answered stays, so that the page keeps its shape. */
export interface Question {
  text: string
  isAnswered: boolean
  controls: Control[]
  rows: RowBox[]
  /** The name of the control in the mapping that answers it. */
  pointsTo?: string | undefined
}

/** One of the job's columns, with the file's column that feeds it. */
export interface Mapped {
  header: string
  required: boolean
  place: Control
  format: Control | undefined
  samples: string[]
  isGuess: boolean
  /** The headers of the job's other columns that the same one feeds. */
  alsoFeeds: string[]
}

/** What the review page shows, beside the review itself. */
export interface ReviewPage {
  questions: Question[]
  mapping: Mapped[]
  /** The names of the file's columns that feed nothing. */
  unused: string[]
  fileControls: Control[]
  /** The numbers of the rows that are left out and have no box. */
  otherRows: string
  /** Hidden fields, which say what the page showed. */
  hidden: Record<string, string>
  table: {
    columns: { header: string; isNumber: boolean; isAsked: boolean }[]
    rows: {
      row: number
      cells: { text: string; isBad: boolean }[]
      problems: string[]
      leftOut: boolean
      hasBox: boolean
    }[]
    /** How many rows the file has, if that is known. */
    count: number | undefined
  }
  leftOut: number | undefined
}

export interface Preview {
  review: Review
  page: ReviewPage
  /** Why this reading cannot be confirmed, if it cannot. */
  obstacles: { field: string; message: string }[]
  /** What `confirm` stores: the reading, less what was guessed from samples alone, and the ids of the unanswered doubts. */
  confirmation: { reading: ReadingChanges; acceptedDoubts: string[]; sawOnlySample: boolean }
}

export interface Reviewer {
  /**
   * `memo` is what the worker stored when it stopped for review. Throws an `InvalidArgsError` if the changes do not
   * fit the file. `t` has the reader's language, and `uploader` the one that the file's headings were matched in.
   */
  preview(
    memo: unknown,
    upload: OpenUpload,
    changes: ReadingChanges,
    t: Translator,
    uploader: Translator,
  ): Promise<Preview>
  /** The draft that the page was made from, or the later one that is `stored`, with whatever its form has changed. */
  draftIn(form: Record<string, unknown>, stored?: ReviewDraft): ReviewDraft
  /** The changes that a draft stands for. They have yet to be checked, because anything can be posted. */
  changesOf(draft: ReviewDraft): unknown
  /** Whether the form's changes lead to a table, a doubt or a count that the page did not show. */
  needsAnotherLook(form: Record<string, unknown>, preview: Preview): boolean
  /** Resolves to `null` if the rows do not fit into a workbook. */
  skippedWorkbook(csv: () => AsyncIterable<Buffer>, t: Translator): Promise<Buffer | null>
}
