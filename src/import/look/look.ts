import { InvalidArgsError, type Issue } from '../../base/errors.js'
import type { Reading, ReadingChanges } from '../../jobs/reading.js'
import type { ImportSettings } from '../settings.js'
import type { Sheet, Spreadsheet } from '../table.js'
import { isEncoding } from '../text/encoding.js'
import { formatsOf } from './choose-format.js'
import type { FullDoubt } from './doubts.js'
import { findLayout, type Search } from './layout.js'
import { placeColumns } from './places.js'
import { type LookContext, type Proposal, propose } from './propose.js'
import { surveyOf } from './survey.js'

/** Goes through a file and proposes a reading. Whatever `changes` gives is taken as it is. */
export async function look(
  file: Spreadsheet,
  asked: LookContext & Search,
): Promise<{ proposal: Proposal; sheet: Sheet }> {
  const { layout, sheet } = await findLayout(file, asked)
  const survey = await surveyOf(sheet, layout, placeColumns(layout, asked), asked)
  return { proposal: propose(layout, survey, asked), sheet }
}

/** Throws if changes name a column that the job lacks, a format of the wrong type, or an unknown encoding. */
export function checkFitsJob({ columns = {}, encoding }: ReadingChanges, job: ImportSettings): void {
  const issues = Object.entries(columns).flatMap(([key, { format, words }]): Issue[] => {
    const column = job.columns.find((one) => one.key === key)
    if (!column) return [{ field: `columns.${key}`, message: 'the job has no such column' }]
    if (words && column.type !== 'boolean')
      return [{ field: `columns.${key}.words`, message: 'only a boolean has words' }]
    if (words?.yes.some((yes) => words.no.some((no) => no.toLowerCase() === yes.toLowerCase())))
      return [{ field: `columns.${key}.words`, message: 'a word cannot mean both yes and no' }]
    return format && !formatsOf(column).includes(format)
      ? [{ field: `columns.${key}.format`, message: `a ${column.type} has no such format` }]
      : []
  })
  if (encoding && !isEncoding(encoding))
    issues.push({ field: 'encoding', message: 'there is no such encoding' })
  if (issues.length > 0) throw new InvalidArgsError(issues)
}

/** Why a reading cannot be imported, if it cannot. */
export function obstaclesOf({ shape, reading }: Proposal, { t }: Pick<LookContext, 't'>): Issue[] {
  const hasNone = shape.columns.every(({ at }) => at === undefined)
  const isNeeded = hasNone && !shape.columns.some(({ required }) => required)
  const issues = shape.columns
    .filter(({ at, required }) => (at === undefined ? required || isNeeded : at >= shape.width))
    .map(({ key, header }) => ({
      field: `columns.${key}`,
      message: t('review.needsColumn', { column: header }),
    }))
  if ((reading.lastRow ?? Infinity) <= (reading.headerRow ?? 0))
    issues.push({ field: 'lastRow', message: 'the last row must come after the header' })
  return issues
}

/** A reading as changes that leave nothing open. */
export function asChanges(reading: Reading): ReadingChanges {
  return { leaveOut: [], ...reading }
}

/** `more` on top of `base`. Choices of rows and columns are dropped if they were made for another table. */
export function withChanges(base: ReadingChanges, more: ReadingChanges): ReadingChanges {
  const given = Object.fromEntries(Object.entries(more).filter(([, value]) => value !== undefined))
  const differs = (name: 'sheet' | 'delimiter' | 'headerRow'): boolean =>
    name in given && name in base && more[name] !== base[name]
  const { sheet, encoding, delimiter } = base
  if (differs('sheet') || differs('delimiter')) return { encoding, ...given }
  if (differs('headerRow')) return { sheet, encoding, delimiter, ...given }
  const columns = { ...base.columns }
  for (const [key, { at, format, words }] of Object.entries(more.columns ?? {})) {
    const kept = at === undefined || at === columns[key]?.at ? columns[key] : { at }
    columns[key] = { ...kept, ...(format && { format }), ...(words && { words }) }
  }
  return { ...base, ...given, columns }
}

/**
 * Names a doubt together with the choices that it arose from, so that accepting it says nothing about another sheet
 * or column.
 */
export function idOf({ kind, column }: FullDoubt, { reading }: Proposal): string {
  const { at, format } = reading.columns[column ?? ''] ?? {}
  return JSON.stringify([
    kind,
    column,
    reading.sheet,
    reading.delimiter,
    reading.headerRow,
    at,
    kind === 'format' && format,
  ])
}
