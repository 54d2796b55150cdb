import { UnavailableError } from '../base/errors.js'
import type { Job } from '../jobs/job.js'
import { type Links, type Requester, userSender } from '../links/links.js'
import type { Context } from '../runs/context.js'
import { digest } from '../runs/keys.js'
import { hasEnded, type Snapshot } from '../runs/record/snapshot.js'
import type { Enqueued } from './enqueue.js'
import { enqueue } from './enqueue.js'
import type { NewRun } from './new-run.js'
import { prepare } from './new-run.js'
import { type CheckedRunOptions, checkRunOptions } from './run-options.js'
import type { Upload } from './upload.js'
import { release, storeUpload } from './upload.js'

type WithLinks = Context & { links: Links }

/** Stores the file first, and removes it again unless the run is accepted. */
function enqueueWithFile(
  context: WithLinks,
  next: NewRun,
  upload: Upload,
  { locale, ...options }: Pick<CheckedRunOptions, 'review' | 'reading'> & { locale: string },
): Promise<Enqueued> {
  const { runs, storage, log } = context
  const { run, job } = next
  const key = runs.keys.inputFile(run.id)
  return runs.uploads.during(run.id, async () => {
    const { size, hash } = await storeUpload(storage, key, upload, job['~internal'].input?.maxBytes as number)
    const review = (options.review ?? job['~internal'].review) || undefined
    const { reading } = options
    run.input = { key, size, name: upload.name, locale, review, reading }
    // The same bytes make another run if they are to be read in another way.
    run.unique &&= digest(
      `${run.unique} ${hash}${review || reading ? JSON.stringify([review, reading]) : ''}`,
    )
    const { idempotency } = next
    if (idempotency) idempotency.fingerprint = digest(`${idempotency.fingerprint} ${hash}`)
    if (idempotency?.isOfContent) idempotency.key = run.unconfirmedKey = digest(`${idempotency.key} ${hash}`)
    const discard = (): Promise<void> =>
      storage
        .delete(key)
        .catch((err: unknown) => log.error({ err }, 'An unused upload is left for the sweep'))
    const queued = await enqueue(context, next).catch(async (error: unknown) => {
      // With an idempotency key, the run may yet start. If it does not, the sweep removes the file.
      if (!(idempotency && error instanceof UnavailableError)) await discard()
      throw error
    })
    if (!queued.place) await discard()
    return queued
  })
}

/** Enqueues a run together with its file and the mail that was asked for, if any. If one is refused, none is kept. */
export function requestRun(
  context: WithLinks,
  job: Job | string,
  args: unknown,
  given: unknown,
  from?: Requester,
): Promise<Snapshot> {
  return accept(context, job, args, given, from).finally(() => release(Object(given).input))
}

async function accept(
  context: WithLinks,
  job: Job | string,
  args: unknown,
  given: unknown,
  from?: Requester,
): Promise<Snapshot> {
  const { runs, links } = context
  const options = checkRunOptions(given, 'runOptions')
  const next = await prepare(context, job, args, options, from)
  const { email, owner, input } = options
  // A sign-in link is judged each time that it is opened.
  if (email && !email.signIn) await from?.checkMayMail?.(next.run, 'new')
  const requester: Requester = {
    user: from?.user ?? null,
    sender: owner === undefined ? (from?.sender ?? null) : userSender(owner),
    locale: options.locale ?? from?.locale ?? 'en',
    typist: from?.typist,
    requestId: email && (await requestIdOf(context, next)),
  }
  const queue = (): Promise<Enqueued> =>
    input
      ? enqueueWithFile(context, next, input, { ...options, locale: requester.locale })
      : enqueue(context, next)
  const { run, place, isRepeat } = await (email
    ? links.request(next.run.id, email, requester, (mail) => {
        next.run.mails = [mail]
        return queue()
      })
    : queue())
  if (place) return runs.snapshotAt(run, place)
  if (!email || (isRepeat && hasEnded(run.phase))) return runs.snapshot(run)

  const counted = { ...requester, sender: null }
  // The request led to an existing run. A link is sealed for one run, so a new one is made for that run.
  return runs.snapshot(
    await links.request(run.id, email, counted, async (mail) => {
      // A repeat adds no mail, and may come before the host's `authorize` knows of the run.
      if (isRepeat && run.mails.some(({ to }) => to === mail.to)) return run
      if (!email.signIn) await from?.checkMayMail?.(run, 'existing')
      return links.addOnce(run, mail, isRepeat ? null : email)
    }),
  )
}

/** Repeats of a request count as one mail. A key that is used again after its run was deleted is no repeat. */
async function requestIdOf(
  { runs, redis }: WithLinks,
  { run, idempotency }: NewRun,
): Promise<string | undefined> {
  if (!idempotency) return undefined
  const earlier = await redis.promptly(() => runs.owners.runOfIdempotencyKey(run.owner, idempotency.key))
  return earlier && !(await runs.find(earlier)) ? undefined : idempotency.key
}
