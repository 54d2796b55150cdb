import { Failure } from '../attempt/failure.js'
import type { StoredInput } from '../attempt/input.js'
import { translationOf } from '../attempt/job-texts.js'
import { Halt, type Runtime } from '../attempt/runtime.js'
import { resumeIfUsable, type Strategy } from '../attempt/strategy.js'
import { InvalidArgsError, listIssues } from '../base/errors.js'
import type { JobContext } from '../jobs/job.js'
import type { Translator } from '../texts/translate.js'
import { firstPass } from './first-pass/first-pass.js'
import { type ImportMemo, importRows } from './import-rows.js'
import { Unreadable } from './limits.js'
import { checkFitsJob, idOf, obstaclesOf } from './look/look.js'
import { type Proposal, propose } from './look/propose.js'
import { countAndSample, type PendingReview } from './review/pending.js'
import { type ImportSettings, inLanguage } from './settings.js'
import { openSkipList } from './skipped/lines.js'
import type { Sheet } from './table.js'

type Context = JobContext<unknown, unknown>

/** Looks at the file, and deals with the doubts: it stops for review if there is someone to ask, and else refuses or warns. */
async function lookAndSettle(
  job: ImportSettings,
  context: Context,
  runtime: Runtime,
  t: Translator,
): Promise<{ proposal: Proposal; sheet: Sheet } | Halt> {
  const { review, reading = {}, acceptedDoubts, sawOnlySample } = runtime.assignment.input as StoredInput
  const { resumed, notes } = runtime
  // A resumed import goes on with the reading that it began with. One that release 1.1 began has none saved.
  const saved = (notes.memo as ImportMemo | undefined)?.reading
  const changes = saved ?? reading
  const hasReviewer = Boolean(review) && !resumed
  if (!resumed) checkFitsJob(changes, job)
  const { columns, locale, sheet: wantedSheet, maxRows } = job
  const question = {
    job: { columns, locale, sheet: wantedSheet, maxRows },
    changes,
    hasReviewer,
    uploaderLocale: t.locale,
  }
  const { sheet, ...findings } = await firstPass(context, question)
  const asked = { ...question, job, t, signal: context.signal }
  const proposal = propose(findings.layout, findings.survey, asked)
  const doubts = proposal.doubts.filter(
    (doubt) => !doubt.isAnswered && !acceptedDoubts?.includes(idOf(doubt, proposal)),
  )
  const obstacles = obstaclesOf(proposal, asked)
  // Rows that were left out while only a sample was known say nothing about the subtotals in the rest.
  const hasUnseenRows = sawOnlySample && proposal.doubts.some(({ kind }) => kind === 'subtotals')

  if (
    hasReviewer &&
    (doubts.length + obstacles.length > 0 || hasUnseenRows || (review === true && !acceptedDoubts))
  ) {
    const sample = await countAndSample(sheet, proposal, asked)
    const pendingReview: PendingReview = {
      ...findings,
      ...sample,
      changes,
      uploaderLocale: t.locale,
      reading: proposal.reading,
    }
    notes.memo = { pendingReview }
    const save = await runtime.prepareCheckpoint()
    await save({ done: 0, total: null })
    return new Halt('needs-review')
  }
  // Once some rows are in, a refusal would leave the import half done, so the doubt becomes a warning.
  const refusal = resumed ? undefined : doubts.find(({ refuses }) => refuses)
  if (refusal) throw new Failure('bad-file', refusal.told)
  if (obstacles.length > 0) throw new InvalidArgsError(obstacles)
  for (const { told, text, refuses } of doubts) context.warn(refuses ? text : told)
  for (const text of proposal.lacks) context.warn(text)
  return { proposal, sheet }
}

async function performImport(given: ImportSettings, context: Context, runtime: Runtime): Promise<unknown> {
  const headers = given.columns.map(({ header }) => header)
  const job = inLanguage(given, await translationOf(headers, runtime))
  const t = runtime.translator()
  context.progress({ message: t('import.checking') })
  const looked = await lookAndSettle(job, context, runtime, t)
    .catch((error: unknown) => {
      if (error instanceof InvalidArgsError) throw new Failure('bad-file', listIssues(error.issues))
      if (!(error instanceof Unreadable)) throw error
      throw new Failure('bad-file', t(`file.${error.problem}`, error.values), { cause: error.cause })
    })
    .finally(() => context.progress({ message: null }))
  return looked instanceof Halt ? looked : importRows(job, looked, context, runtime, t)
}

export function importStrategy(job: ImportSettings): Partial<Strategy> {
  return {
    // The checkpoint of a review holds no work to go on from.
    resumeFrom: (stored, ...rest) =>
      resumeIfUsable(Object(stored?.memo).pendingReview ? null : stored, ...rest),
    perform: (context, runtime) => performImport(job, context, runtime),
    openSkipList,
  }
}
