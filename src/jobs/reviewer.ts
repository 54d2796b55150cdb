import type { Translator } from '../texts/translate.js'
import type { OpenUpload } from './input.js'
import type { ReadingChanges, Review } from './reading.js'

// An import job brings a reviewer along, so that the core can serve reviews without loading the importer.

/** One choice on the review page. */
export interface Control {
  name: string
  label: string
  value: string
  options: { value: string; label: string }[]
}

/** What the review page shows, beside the review itself. */
export interface ReviewPage {
  /** Each doubt with its choice. Those that have been answered stay, so that the page keeps its shape. */
  questions: { text: string; control?: Control }[]
  columnControls: Control[]
  fileControls: Control[]
  /** Hidden fields, which say what the page showed. */
  hidden: Record<string, string>
  table: {
    columns: { header: string; isNumber: boolean }[]
    rows: { row: number; cells: { text: string; isBad: boolean }[]; problems: string[]; leftOut: boolean }[]
  }
}

export interface Preview {
  review: Review
  page: ReviewPage
  /** Why this reading cannot be confirmed, if it cannot. */
  obstacles: { field: string; message: string }[]
  /** What `confirm` stores: the reading, less what was guessed from samples alone, and the ids of the unanswered doubts. */
  confirmation: { reading: ReadingChanges; acceptedDoubts: string[] }
}

export interface Reviewer {
  /**
   * `memo` is what the worker stored when it stopped for review. Throws an `InvalidArgsError` if the changes do not
   * fit the file.
   */
  preview(memo: unknown, upload: OpenUpload, changes: ReadingChanges, t: Translator): Promise<Preview>
  /** The changes that the page's form asks for. */
  changesIn(form: Record<string, unknown>): unknown
  /** Whether the form's changes lead to a table or a doubt that the page did not show. */
  needsAnotherLook(form: Record<string, unknown>, preview: Preview): boolean
}
