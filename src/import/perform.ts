import type { StandardSchemaV1 } from '@standard-schema/spec'
import { Failure } from '../attempt/failure.js'
import { type ItemJob, performItems } from '../attempt/items/perform.js'
import type { Runtime } from '../attempt/runtime.js'
import { shorten } from '../base/shorten.js'
import type { ItemContext } from '../jobs/enumerable.js'
import type { JobContext } from '../jobs/job.js'
import { english } from '../texts/english.js'
import type { Translator } from '../texts/translate.js'
import { createTranslator } from '../texts/translate.js'
import type { ImportSettings } from './define.js'
import { openTable } from './open.js'
import { SkippedLines } from './skipped.js'
import type { Survey } from './survey.js'
import { survey } from './survey.js'
import type { FileRow } from './table.js'
import { Unreadable } from './table.js'
import { BadRow, rowReader } from './values/row.js'

const REASONS_SHOWN = 5

async function prepare(
  job: ImportSettings,
  context: JobContext<unknown, unknown>,
  t: Translator,
): Promise<Survey> {
  context.progress({ message: t('import.checking') })
  try {
    return await survey(await openTable(job, context, t.locale), job, context.signal, t)
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error
    throw new Failure('bad-file', t(`file.${error.problem}`, error.values), { cause: error.cause })
  } finally {
    context.progress({ message: null })
  }
}

function checked(job: ImportSettings, result: StandardSchemaV1.Result<unknown>): unknown {
  if (!result.issues) return result.value
  const reasons = result.issues.map(({ path: [step] = [], message }) => {
    const key = String(typeof step === 'object' ? step.key : (step ?? ''))
    return key ? `${job.columns.find((column) => column.key === key)?.header ?? key}: ${message}` : message
  })
  throw new BadRow(reasons.join('; '))
}

/** Reads the whole file once, to refuse it or to learn its forms, and then has the loop do its rows. */
export async function performImport(
  job: ImportSettings,
  context: JobContext<unknown, unknown>,
  runtime: Runtime,
): Promise<unknown> {
  const t = createTranslator(runtime.texts?.locale ?? 'en', runtime.texts?.messages ?? english)
  const found = await prepare(job, context, t)
  const read = rowReader(found, job, t)
  const lines = new SkippedLines(found, t)
  runtime.notes.reasons ??= []
  const { reasons } = runtime.notes
  const inRow = (row: FileRow, reason: string): string =>
    shorten(t('import.row', { row: String(row.number), reason }))

  function doRow(row: FileRow, itemContext: ItemContext): unknown {
    const values = read(row.cells)
    if (!job.row) return job.forEach(values, itemContext)
    const go = (result: StandardSchemaV1.Result<unknown>): unknown =>
      job.forEach(checked(job, result), itemContext)
    const result = job.row['~standard'].validate(values)
    return result instanceof Promise ? result.then(go) : go(result)
  }

  async function doRowOrFail(row: FileRow, itemContext: ItemContext): Promise<void> {
    try {
      await doRow(row, itemContext)
    } catch (error) {
      throw error instanceof BadRow ? new Failure('bad-file', inRow(row, error.message)) : error
    }
  }

  async function skippedEntry(item: unknown, error: unknown): Promise<string> {
    const row = item as FileRow
    const reason = error instanceof BadRow ? error.message : await runtime.describeError(error)
    if (!(error instanceof BadRow)) context.log.warn({ err: error, row: row.number }, 'A row was skipped')
    const start = reasons.length === 0 ? lines.start() : ''
    if (reasons.length < REASONS_SHOWN) reasons.push(inRow(row, reason))
    return start + lines.of(row, reason)
  }

  const asEnumerable: ItemJob = {
    ...job,
    partitions: undefined,
    itemsCount: () => found.rows,
    enumerable: ({ cursor = 0 }) => found.rowsAfter(cursor),
    cursor: (row) => (row as FileRow).number,
    forEach: (job.onItemError === 'skip' ? doRow : doRowOrFail) as ItemJob['forEach'],
    skippedEntry,
  }
  return performItems(asEnumerable, context, runtime)
}
