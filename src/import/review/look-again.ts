import { isDeepStrictEqual } from 'node:util'
import type { OpenUpload } from '../../jobs/input.js'
import type { Review } from '../../jobs/reading.js'
import { Unreadable } from '../limits.js'
import type { Search } from '../look/layout.js'
import { look } from '../look/look.js'
import { placeColumns } from '../look/places.js'
import { type LookContext, type Proposal, propose } from '../look/propose.js'
import { surveyOf } from '../look/survey.js'
import { openSpreadsheet, textBytesOf } from '../open.js'
import type { FileRow, Sheet, Spreadsheet } from '../table.js'
import { openText } from '../text/open-text.js'
import { countAndSample, type PendingReview, revivedRows } from './pending.js'

// A review with changes is worked out in a web process. That reads a small file whole, but only samples of a large one.

const SMALL_FILE_BYTES = 1_000_000
const START_BYTES = 256 * 1024

export interface SecondLook {
  proposal: Proposal
  rows: FileRow[]
  /** It is `null` if the proposal rests on samples alone. */
  counts: Review['counts']
  /** Not even the survey has seen more than the table's first rows. */
  isPartial?: true
}

function sheetOf({ name, isHidden, rows }: PendingReview['heads'][number]): Sheet {
  return {
    name,
    isHidden,
    async *batches() {
      yield revivedRows(rows)
    },
  }
}

/** The start of a text file, up to the end of a line. */
async function startOfText(
  upload: OpenUpload,
  { job, changes, uploaderLocale }: LookContext,
): Promise<Spreadsheet> {
  let start = Buffer.alloc(0)
  for await (const chunk of textBytesOf(upload.input)) {
    start = Buffer.concat([start, chunk])
    if (start.length >= START_BYTES) break
  }
  const end = Math.max(start.lastIndexOf('\n', START_BYTES), start.lastIndexOf('\r', START_BYTES))
  async function* bytes(): AsyncGenerator<Buffer> {
    yield start.subarray(0, end > 0 ? end + 1 : START_BYTES)
  }
  const file = await openText(bytes, job, changes, uploaderLocale)
  const rows: FileRow[][] = []
  try {
    for await (const batch of (file.sheets[0] as Sheet).batches()) rows.push(batch)
  } catch (error) {
    // The cut may have fallen within a quoted cell.
    if (!(error instanceof Unreadable) || rows.flat().length === 0) throw error
  }
  return { ...file, sheets: [sheetOf({ name: null, isHidden: false, rows: rows.flat() })] }
}

/** For another sheet, header, encoding or delimiter of a large file, all that is known are its first rows. */
async function lookAtStart(
  pending: PendingReview,
  upload: OpenUpload,
  asked: LookContext & Search,
): Promise<SecondLook> {
  const { layout, heads, size } = pending
  const start =
    layout.encoding === null
      ? { traits: layout, sheets: heads.map(sheetOf), size: () => size }
      : await startOfText(upload, {
          ...asked,
          changes: { ...asked.changes, encoding: asked.changes.encoding ?? layout.encoding },
        })
  const { proposal: first, sheet } = await look(start, asked)
  const survey = { ...first.survey, ending: undefined, subtotals: undefined }
  const proposal = propose(first.layout, survey, asked)
  const { rows } = await countAndSample(sheet, proposal, asked)
  return { proposal, rows, counts: null, isPartial: true }
}

/** Reuses the worker's survey of the same table. A column that the user has moved is tallied from the sample rows. */
async function reuseSurvey(pending: PendingReview, asked: LookContext & Search): Promise<SecondLook> {
  const { layout, survey, rows, reading, counts } = pending
  const sampled = await surveyOf(
    sheetOf({ name: null, isHidden: false, rows }),
    layout,
    placeColumns(layout, asked),
    asked,
  )
  for (const [key, { at }] of Object.entries(sampled.tallies))
    if (survey.tallies[key]?.at === at) sampled.tallies[key] = survey.tallies[key]
  const proposal = propose(layout, { ...survey, tallies: sampled.tallies }, asked)
  const isSame = isDeepStrictEqual(proposal.reading, reading)
  return {
    proposal,
    rows: revivedRows(rows).map((row) => (isSame ? row : { ...row, repeats: undefined })),
    counts: isSame ? counts : null,
  }
}

export async function lookAgain(
  pending: PendingReview,
  upload: OpenUpload,
  asked: LookContext & Search,
): Promise<SecondLook> {
  const { changes, job, uploaderLocale } = asked
  const isSameTable = (['sheet', 'encoding', 'delimiter', 'headerRow'] as const).every(
    (name) => changes[name] === pending.changes[name] || changes[name] === pending.layout[name],
  )
  const reused = isSameTable ? await reuseSurvey(pending, asked) : undefined
  if (reused?.counts) return reused
  if (Math.max(pending.size, upload.input.size) > SMALL_FILE_BYTES)
    return reused ?? lookAtStart(pending, upload, asked)
  const { proposal, sheet } = await look(await openSpreadsheet(upload, job, changes, uploaderLocale), asked)
  return { proposal, ...(await countAndSample(sheet, proposal, asked)) }
}
