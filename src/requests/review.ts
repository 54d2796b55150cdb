import { Deferred } from '../attempt/deferred.js'
import { Failure } from '../attempt/failure.js'
import { openInput } from '../attempt/input.js'
import {
  InvalidArgsError,
  InvalidOptionsError,
  RunNotFoundError,
  RunStateError,
  UnavailableError,
  UnknownJobError,
} from '../base/errors.js'
import { checkChanges, type ReadingChanges } from '../jobs/reading.js'
import type { Preview, ReviewDraft, Reviewer } from '../jobs/reviewer.js'
import type { Context } from '../runs/context.js'
import { move, nextGeneration } from '../runs/record/moves.js'
import { languageOf, type Run } from '../runs/record/run.js'
import type { Translator } from '../texts/translate.js'

function notWaiting(): RunStateError {
  return new RunStateError('This run does not wait for review.')
}

/** Validates the changes. They may come from a user's form, so a bad one throws an `InvalidArgsError`, which users see. */
function checked(changes: unknown): ReadingChanges {
  try {
    return checkChanges(changes ?? {}, 'changes')
  } catch (error) {
    if (!(error instanceof InvalidOptionsError)) throw error
    const [, field = '', message = ''] = /`changes\.?(.*?)` (.*)/s.exec(error.message) ?? []
    throw new InvalidArgsError([{ field, message }])
  }
}

export function reviewerFor({ settings }: Context, run: Run): Reviewer {
  if (!run.reviewUntil) throw notWaiting()
  const reviewer = settings.jobs.get(run.job)?.['~internal'].reviewer
  if (!reviewer) throw new UnknownJobError(run.job, settings.jobs.keys())
  return reviewer
}

/** Shows what a run that waits for review would do with these changes. It stores nothing. */
export async function previewOf(
  context: Context,
  run: Run,
  changes: unknown,
  translator?: Translator,
): Promise<Preview> {
  const { runs, redis, storage, catalogues, log } = context
  const reviewer = reviewerFor(context, run)
  const stored = await redis.promptly(() => runs.records.readFull(run.id))
  if (stored?.run.reviewUntil !== run.reviewUntil || !stored?.checkpoint) throw notWaiting()
  const t = translator ?? catalogues.translator(languageOf(run))
  const deferred = new Deferred(log, undefined)
  try {
    const input = await openInput(run.input, storage, deferred.add)
    const upload = { input, defer: deferred.add, signal: new AbortController().signal }
    const { memo } = JSON.parse(stored.checkpoint)
    return await reviewer.preview(memo, upload, checked(changes), t, catalogues.translator(languageOf(run)))
  } catch (error) {
    throw error instanceof Failure
      ? new UnavailableError('The file cannot be read just now.', { cause: error })
      : error
  } finally {
    await deferred.callAll()
  }
}

/** Stores the answers on the review's page, so that they are there after a reload and on another device. */
export async function saveDraft({ runs, redis }: Context, found: Run, draft: ReviewDraft): Promise<void> {
  await redis.promptly(() =>
    runs.change(found, (now) => {
      if (!now.input || now.reviewUntil !== found.reviewUntil) throw notWaiting()
      return move(now, 'note', { input: { ...now.input, draft } })
    }),
  )
}

/** Stores the preview's reading, and queues the run. Of two confirmations only one gets through. */
export async function confirm(
  { runs, redis }: Context,
  found: Run,
  { obstacles, confirmation }: Preview,
  draft?: ReviewDraft,
): Promise<Run> {
  if (obstacles.length > 0) throw new InvalidArgsError(obstacles)
  const run = await redis.promptly(() =>
    runs.change(found, (now) => {
      if (!now.input || now.reviewUntil !== found.reviewUntil) throw notWaiting()
      const acceptedDoubts = [
        ...new Set([...(now.input.acceptedDoubts ?? []), ...confirmation.acceptedDoubts]),
      ]
      return move(now, 'resume', {
        input: { ...now.input, ...confirmation, acceptedDoubts, draft },
        ...nextGeneration(now),
      })
    }),
  )
  if (!run) throw new RunNotFoundError()
  return run
}
