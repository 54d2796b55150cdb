import { Failure } from '../attempt/failure.js'
import { type ItemJob, performItems } from '../attempt/items/perform.js'
import type { Runtime } from '../attempt/runtime.js'
import { shorten } from '../base/shorten.js'
import type { JobContext } from '../jobs/job.js'
import type { ReadingChanges } from '../jobs/reading.js'
import type { Translator } from '../texts/translate.js'
import { LIMITS } from './limits.js'
import { bodyOf, isRecordIn } from './look/layout.js'
import { asChanges } from './look/look.js'
import type { Proposal } from './look/propose.js'
import type { ImportSettings } from './settings.js'
import { SkippedLines } from './skipped.js'
import type { FileRow, Sheet } from './table.js'
import { BadRow, validated, valuesReader } from './values/row.js'

const REASONS_SHOWN = 5

/** What an import keeps in its checkpoints. */
export interface ImportMemo {
  reading: ReadingChanges
  /** How long the file of skipped rows is. */
  skippedLetters: number
}

/**
 * Flattens the batches into the rows that pass `test`. A row that is already in memory is returned without a promise,
 * because making a promise would take longer than parsing the row did.
 */
function eachRowOf(
  batches: AsyncGenerator<FileRow[]>,
  test: (row: FileRow) => boolean,
): AsyncIterable<FileRow> {
  let rows: FileRow[] = []
  let at = 0
  const take = (): IteratorResult<FileRow> => ({ done: false, value: rows[at++] as FileRow })
  async function refill(): Promise<IteratorResult<FileRow>> {
    for (let step = await batches.next(); !step.done; step = await batches.next()) {
      rows = step.value.filter(test)
      at = 0
      if (rows.length > 0) return take()
    }
    return { done: true, value: undefined }
  }
  const iterator = {
    next: () => (at < rows.length ? take() : refill()),
    return: () => batches.return(undefined),
  }
  return { [Symbol.asyncIterator]: () => iterator as AsyncIterator<FileRow> }
}

/** Applies a reading, and has the item loop do the rows. It decides nothing about the file. */
export function importRows(
  job: ImportSettings,
  { proposal, sheet }: { proposal: Proposal; sheet: Sheet },
  context: JobContext<unknown, unknown>,
  runtime: Runtime,
  t: Translator,
): Promise<unknown> {
  const { layout, reading, shape, total } = proposal
  const { notes } = runtime
  const reasons = notes.reasons ?? []
  const memo: ImportMemo = { skippedLetters: 0, ...(notes.memo as object), reading: asChanges(reading) }
  Object.assign(notes, { reasons, memo })
  const valuesOf = valuesReader(shape, job, t)
  const lines = new SkippedLines(proposal, job, t)
  const isRecord = isRecordIn(reading)
  const inRow = (row: FileRow, reason: string): string =>
    shorten(t('import.row', { row: String(row.number), reason }))
  const prepare = (row: FileRow): unknown => validated(job, valuesOf(row))

  async function prepareOrFail(row: FileRow): Promise<unknown> {
    try {
      return await prepare(row)
    } catch (error) {
      throw error instanceof BadRow ? new Failure('bad-file', inRow(row, error.message)) : error
    }
  }

  async function skippedEntry(row: FileRow, error: unknown): Promise<string> {
    const reason = error instanceof BadRow ? error.message : await runtime.describeError(error)
    if (!(error instanceof BadRow)) context.log.warn({ err: error, row: row.number }, 'A row was skipped')
    const start = reasons.length === 0 ? lines.start() : ''
    if (reasons.length < REASONS_SHOWN) reasons.push(inRow(row, reason))
    if (memo.skippedLetters >= LIMITS.skippedLetters) {
      context.warn(t('warning.skippedLimit', { count: LIMITS.skippedLetters }))
      return ''
    }
    const entry = start + lines.of(row, reason)
    memo.skippedLetters += entry.length
    return entry
  }

  const asEnumerable: ItemJob = {
    ...job,
    partitions: undefined,
    itemsCount: () => total,
    enumerable: ({ cursor = 0, signal }) =>
      eachRowOf(bodyOf(sheet, layout, signal), (row) => row.number > cursor && isRecord(row)),
    cursor: (row) => (row as FileRow).number,
    prepare: job.onItemError === 'skip' ? prepare : prepareOrFail,
    charactersIn: (row: FileRow) => row.letters,
    canReadAhead: true,
    skippedEntry,
  }
  const found = shape.columns.filter(({ at }) => at !== undefined).map(({ key }) => key)
  return performItems(asEnumerable, Object.assign(context, { found }), runtime)
}
