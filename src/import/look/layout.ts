import { timeShare } from '../../attempt/items/time-share.js'
import { InvalidArgsError } from '../../base/errors.js'
import type { ReadingChanges } from '../../jobs/reading.js'
import { Unreadable } from '../limits.js'
import type { ReadSettings } from '../settings.js'
import {
  cellText,
  clip,
  clipRow,
  type FileRow,
  type FileTraits,
  filledTexts,
  type Sheet,
  type Spreadsheet,
} from '../table.js'
import {
  findHeader,
  HEADER_WITHIN,
  type Header,
  hasRecordsAbove,
  headerAt,
  looksLikeRecord,
} from './header.js'
import { likelyByName } from './matching.js'

/** Some rows more than the header may be in, for samples of the columns' values. */
const HEAD_ROWS = HEADER_WITHIN + 10
const HEAD_LETTERS = 2_000_000
const SAMPLES = 3

/** Where the table is in a file. It is plain data. */
export interface Layout extends FileTraits {
  sheet: string | null
  /** The names of all of a workbook's sheets, and of the other visible ones that hold a table. */
  sheets: string[]
  otherTables: string[]
  headerRow: number | null
  /** Whether any row names any of the job's columns, or nearly does. If not, `headerRow` is a guess. */
  isHeaderFound: boolean
  /** Whether the rows above the header look like records. */
  hasRecordsAbove: boolean
  /** One for each cell of the header. They are empty if the file has none. */
  headings: string[]
  /** The header's own cells, by which it is known when it comes again. */
  headerCells: string[]
  /** By the keys of the job's columns: the places of the headings that name them. */
  places: Record<string, number[]>
  /** The first few values of each of the file's columns. */
  samples: string[][]
  /** The first rows in short, for choosing the header from. */
  firstRows: { number: number; text: string }[]
}

export interface Search {
  job: ReadSettings
  changes: ReadingChanges
  signal: AbortSignal
  /** If it is set, every sheet is looked at, and it is told the first rows of each. */
  onHead?: ((sheet: Sheet, rows: FileRow[]) => void) | undefined
}

/** A sheet's first rows, from the one with the number `from` on. */
async function headOf(sheet: Sheet, signal: AbortSignal, from = 1): Promise<FileRow[]> {
  const rows: FileRow[] = []
  let letters = 0
  for await (const batch of sheet.batches()) {
    await timeShare()
    signal.throwIfAborted()
    for (const row of batch.filter(({ number }) => number >= from)) {
      const kept = clipRow(row, 1000)
      letters += kept.letters
      if (rows.push(kept) >= HEAD_ROWS || letters > HEAD_LETTERS) return rows
    }
  }
  return rows
}

function namedSheet(
  { sheets, traits }: Spreadsheet,
  wanted: string | number | null | undefined,
): Sheet | undefined {
  if (traits.encoding !== null || wanted === null || wanted === undefined) return undefined
  const loosely = (name: string | null): string | undefined => name?.trim().toLowerCase()
  const sheet =
    typeof wanted === 'number'
      ? sheets[wanted - 1]
      : (sheets.find(({ name }) => name === wanted) ??
        sheets.find(({ name }) => loosely(name) === loosely(wanted)))
  if (sheet) return sheet
  throw new Unreadable('noSheet', { sheet: String(wanted), found: sheets.map(({ name }) => name).join(', ') })
}

interface Chosen {
  sheet: Sheet
  head: FileRow[]
  header: Header
}

/**
 * Chooses the named sheet, or else the first visible one with the job's columns. A cover or notes may have one of
 * them by chance.
 */
async function chooseSheet(
  file: Spreadsheet,
  { job, changes, signal, onHead }: Search,
): Promise<Chosen & { tables: Sheet[] }> {
  const named = namedSheet(file, changes.sheet ?? job.sheet)
  const enough = Math.min(2, job.columns.length)
  const tables: Sheet[] = []
  let best: Chosen | undefined
  for (const sheet of file.sheets) {
    const isCandidate = named ? sheet === named : !sheet.isHidden
    if (!isCandidate && !onHead) continue
    const head = await headOf(sheet, signal).catch((error: unknown) =>
      isCandidate || !(error instanceof Unreadable) ? Promise.reject(error) : [],
    )
    onHead?.(sheet, head)
    const header = findHeader(head, job.columns)
    if (!header) continue
    const hasRows = head.some(({ number }) => number > header.row.number)
    const isTable =
      header.matches > 0 ? hasRows : head.filter((row) => filledTexts(row).length > 1).length > 1
    if (isTable && !sheet.isHidden) tables.push(sheet)
    if (isCandidate && (!best || Math.min(header.matches, enough) > best.header.matches))
      best = { sheet, head, header }
  }
  if (!best) throw new Unreadable('empty')
  return { ...best, tables }
}

/** The header that the changes ask for, with the rows around it. */
async function chosenHeader(
  { sheet, head }: Chosen,
  number: number,
  { job, signal }: Search,
): Promise<Chosen> {
  const rows = head.slice(0, HEADER_WITHIN).some((row) => row.number >= number)
    ? head
    : await headOf(sheet, signal, number - 1)
  const index = rows.findIndex((row) => row.number === number)
  if (index < 0) throw new InvalidArgsError([{ field: 'headerRow', message: `row ${number} is empty` }])
  return { sheet, head: rows, header: headerAt(rows[index] as FileRow, rows[index - 1], job.columns) }
}

function samplesOf(rows: FileRow[], width: number): string[][] {
  const samples = Array.from({ length: width }, (): string[] => [])
  for (const { cells } of rows)
    cells.forEach((cell, at) => {
      const text = cellText(cell)
      samples[at] ??= []
      if (text && samples[at].length < SAMPLES) samples[at].push(clip(text, 40))
    })
  return Array.from(samples, (some) => some ?? [])
}

/** Finds the sheet and its header, as far as `changes` leaves them open. It reads only the first rows. */
export async function findLayout(
  file: Spreadsheet,
  search: Search,
): Promise<{ layout: Layout; sheet: Sheet }> {
  const { job, changes } = search
  const found = await chooseSheet(file, search)
  const { matches, headings } = found.header
  const isNearly = job.columns.some(
    (column) => likelyByName(column, headings, [...headings.keys()]) !== undefined,
  )
  const isHeaderFound = matches > 0 || (isNearly && !looksLikeRecord(found.header.row))
  if (
    matches === 0 &&
    /^[<{[%]/.test(filledTexts(found.header.row)[0] ?? '') &&
    changes.headerRow === undefined
  )
    throw new Unreadable('notTable')
  const { sheet, head, header } = changes.headerRow
    ? await chosenHeader(found, changes.headerRow, search)
    : found
  const hasNone =
    changes.headerRow === undefined ? !isHeaderFound && looksLikeRecord(header.row) : !changes.headerRow
  const headerRow = hasNone ? null : header.row.number
  const layout: Layout = {
    ...file.traits,
    sheet: sheet.name,
    sheets: file.sheets.flatMap(({ name }) => name ?? []),
    otherTables: job.sheet
      ? []
      : found.tables.flatMap((other) => (other === sheet ? [] : (other.name ?? []))),
    headerRow,
    isHeaderFound,
    hasRecordsAbove: !hasNone && hasRecordsAbove(header, head, job.columns),
    headings: hasNone ? header.headings.map(() => '') : header.headings,
    headerCells: hasNone ? [] : Array.from(header.row.cells, cellText),
    places: Object.fromEntries(
      job.columns.map(({ key }, index) => [key, hasNone ? [] : (header.places[index] ?? [])]),
    ),
    samples: samplesOf(
      head.filter(({ number }) => number > (headerRow ?? 0)),
      header.headings.length,
    ),
    firstRows: found.head
      .filter(({ number }, index) => index < 20 || number === headerRow)
      .map((row) => ({ number: row.number, text: clip(filledTexts(row).slice(0, 8).join(', '), 60) })),
  }
  return { layout, sheet }
}

/** A sheet's rows below its header. Files that were put together have their header more than once, and that is left out. */
export async function* bodyOf(sheet: Sheet, layout: Layout, signal: AbortSignal): AsyncGenerator<FileRow[]> {
  const { headerRow, headerCells } = layout
  const isHeader = ({ cells }: FileRow): boolean =>
    headerCells.length > 1 && headerCells.every((text, at) => text === cellText(cells[at]))
  let until = 0
  for await (const batch of sheet.batches()) {
    if (performance.now() >= until) until = await timeShare()
    signal.throwIfAborted()
    yield batch.filter((row) => row.number > (headerRow ?? 0) && !isHeader(row))
  }
}

/** Gives the test of whether a row of the body is a record, by the reading. */
export function isRecordIn({
  lastRow,
  leaveOut,
}: Pick<ReadingChanges, 'lastRow' | 'leaveOut'>): (row: FileRow) => boolean {
  const leftOut = new Set(leaveOut)
  const last = lastRow ?? Infinity
  return ({ number }) => number <= last && (leftOut.size === 0 || !leftOut.has(number))
}
