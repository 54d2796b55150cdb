import { Failure } from '../attempt/failure.js'
import type { StoredInput } from '../attempt/input.js'
import { Halt, type Runtime } from '../attempt/runtime.js'
import { resumeIfUsable, type Strategy } from '../attempt/strategy.js'
import { InvalidArgsError, listIssues } from '../base/errors.js'
import type { JobContext } from '../jobs/job.js'
import type { Translator } from '../texts/translate.js'
import { type ImportMemo, importRows } from './import-rows.js'
import { Unreadable } from './limits.js'
import { checkFitsJob, idOf, look, obstaclesOf } from './look/look.js'
import { openSpreadsheet } from './open.js'
import { Heads, pendingReviewOf } from './review/pending.js'
import type { ImportSettings } from './settings.js'
import { openSkipList } from './skipped.js'

type Context = JobContext<unknown, unknown>

/** Looks at the file, and deals with the doubts: it stops for review if there is someone to ask, and else refuses or warns. */
async function lookAndSettle(
  job: ImportSettings,
  context: Context,
  runtime: Runtime,
  t: Translator,
): Promise<Awaited<ReturnType<typeof look>> | Halt> {
  const { review, reading = {}, acceptedDoubts } = runtime.assignment.input as StoredInput
  const { resumed, notes } = runtime
  // A resumed import goes on with the reading that it began with. One that release 1.1 began has none saved.
  const saved = (notes.memo as ImportMemo | undefined)?.reading
  const changes = saved ?? reading
  const hasReviewer = Boolean(review) && !resumed
  if (!resumed) checkFitsJob(changes, job)
  const file = await openSpreadsheet(context, job, changes, t.locale)
  const heads = hasReviewer ? new Heads(file) : undefined
  const asked = {
    job,
    changes,
    hasReviewer,
    uploaderLocale: t.locale,
    t,
    signal: context.signal,
    onHead: heads?.add,
  }
  const looked = await look(file, asked)
  const doubts = looked.proposal.doubts.filter(
    (doubt) => !doubt.isAnswered && !acceptedDoubts?.includes(idOf(doubt, looked.proposal)),
  )
  const obstacles = obstaclesOf(looked.proposal, asked)

  if (heads && (doubts.length + obstacles.length > 0 || (review === true && !acceptedDoubts))) {
    notes.memo = { pendingReview: await pendingReviewOf(file, looked, heads, asked) }
    const save = await runtime.prepareCheckpoint()
    await save({ done: 0, total: null })
    return new Halt('needs-review')
  }
  // Once some rows are in, a refusal would leave the import half done, so the doubt becomes a warning.
  const refusal = resumed ? undefined : doubts.find(({ refuses }) => refuses)
  if (refusal) throw new Failure('bad-file', refusal.told)
  if (obstacles.length > 0) throw new InvalidArgsError(obstacles)
  for (const { told, text, refuses } of doubts) context.warn(refuses ? text : told)
  return looked
}

async function performImport(job: ImportSettings, context: Context, runtime: Runtime): Promise<unknown> {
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
