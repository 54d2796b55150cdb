import { Failure } from '../attempt/failure.js'
import type { Entry, ItemJob } from '../attempt/items/entry.js'
import { performItems } from '../attempt/items/perform.js'
import { labelOf } from '../attempt/items/skip.js'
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
import { SkippedLines } from './skipped/lines.js'
import type { FileRow, Sheet } from './table.js'
import { repeatMarker } from './values/distinct.js'
import { BadRow, validated, valuesReader } from './values/row.js'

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
  const { layout, reading, shape, survey, total } = proposal
  const { notes } = runtime
  const { onItemError } = job
  const memo: ImportMemo = { skippedLetters: 0, ...(notes.memo as object), reading: asChanges(reading) }
  Object.assign(notes, {
    reasons: notes.reasons ?? [],
    memo,
    leftOut: runtime.onlySkipped ? 0 : (survey.count ?? total) - total,
  })
  const valuesOf = valuesReader(shape, job, t)
  const lines = new SkippedLines(proposal, job, t)
  // A run that tries skipped rows again reads the same file, so there a row's number is its id.
  const wanted = runtime.onlySkipped && new Set(runtime.onlySkipped.map(({ id }) => id))
  const isRecord = wanted ? (row: FileRow) => wanted.has(row.number) : isRecordIn(reading)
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

  async function verdictOn(error: unknown, row: unknown): Promise<'skip' | 'wait' | 'fail'> {
    const decide = onItemError as Exclude<typeof onItemError, string>
    // If it was the `row` schema that threw, the function is given the values from before that.
    const values = async (): Promise<unknown> => prepare(row as FileRow)
    if (!(error instanceof BadRow)) return decide(error, await values().catch(() => valuesOf(row as FileRow)))
    const verdict = await decide(new Error(error.message), error.values)
    // No wait will make an unreadable row readable.
    if (verdict === 'fail') throw new Failure('bad-file', inRow(row as FileRow, error.message))
    return 'skip'
  }

  function lineFor(row: FileRow, reason: string): string {
    if (memo.skippedLetters >= LIMITS.skippedLetters) {
      context.warn(t('warning.skippedLimit', { count: LIMITS.skippedLetters }))
      return ''
    }
    const line = (notes.reasons?.length ? '' : lines.start()) + lines.of(row, reason)
    memo.skippedLetters += line.length
    return line
  }

  async function skip({ item }: Entry, error: unknown): Promise<void> {
    const row = item as FileRow
    if (error instanceof BadRow) return runtime.skip(lineFor(row, error.message), inRow(row, error.message))
    const reason = await runtime.supervisor.describeError(error)
    const label =
      job.label &&
      (await Promise.resolve(row)
        .then(prepare)
        .then(
          (values) => labelOf(job, values, context),
          () => undefined,
        ))
    context.log.warn({ err: error, row: row.number }, 'A row was skipped')
    await runtime.skip(lineFor(row, reason), inRow(row, label ? `${label}: ${reason}` : reason))
    // Only a row that the job itself refused can fare better in another run.
    if (job.retrySkipped) await runtime.rememberSkipped({ id: row.number, name: String(row.number) })
  }

  const asEnumerable: ItemJob = {
    ...job,
    partitions: undefined,
    itemsCount: () => wanted?.size ?? total,
    enumerable({ cursor = 0, signal }) {
      const markRepeats = wanted ? undefined : repeatMarker(shape, total, job.timeZone)
      return eachRowOf(bodyOf(sheet, layout, signal), (row) => {
        if (!isRecord(row)) return false
        // The rows before the cursor are marked too, because later ones may repeat them.
        markRepeats?.(row)
        return row.number > cursor
      })
    },
    cursor: (row) => (row as FileRow).number,
    hasUniqueCursors: true,
    prepare: onItemError === 'fail' ? prepareOrFail : prepare,
    onItemError: typeof onItemError === 'function' ? verdictOn : onItemError,
    charactersIn: (row: FileRow) => row.letters,
    canReadAhead: true,
    skip,
  }
  const found = shape.columns.filter(({ at }) => at !== undefined).map(({ key }) => key)
  return performItems(asEnumerable, Object.assign(context, { found }), runtime)
}
