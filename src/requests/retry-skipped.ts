import { MOST_RETRIED } from '../attempt/run-files.js'
import { RunStateError, UnavailableError } from '../base/errors.js'
import { bytesOf, type Part } from '../files/storage.js'
import type { Context } from '../runs/context.js'
import { move } from '../runs/record/moves.js'
import { givenArgs } from '../runs/record/records.js'
import { languageOf, type Run } from '../runs/record/run.js'
import { enqueue } from './enqueue.js'
import { prepare } from './new-run.js'
import { checkRunOptions } from './run-options.js'

/** The items of a run that can be tried again, or why there are none. */
export function retryableItems(
  { runs, settings }: Context,
  run: Run,
): { list: Part; count: number } | string {
  const status = runs.statusOf(run)
  const retry = run.result?.retry
  if (!settings.jobs.get(run.job)?.['~internal'].retrySkipped)
    return 'its job does not have `retrySkipped: true`'
  if (status !== 'succeeded') return `it is ${status}`
  if (run.revision === '') return 'it is only in the store'
  if (retry === 'no ids')
    return 'they cannot be recognised again. Give each item an `id` that is a string or a number'
  if (retry === 'too many') return `there are more than ${MOST_RETRIED}`
  return retry ?? 'the job refused none of them'
}

function refusal(reason: string): RunStateError {
  return new RunStateError(`Cannot retry the skipped items of this run, because ${reason}.`)
}

/** Starts a run of only the items that `run` skipped, or gives the one that was started for them before. */
export async function retrySkipped(context: Context, run: Run): Promise<Run> {
  const { runs, redis, storage } = context
  if (run.retriedBy) {
    const earlier = await runs.find(run.retriedBy)
    // Another run would do again whatever items that one has done.
    if (!earlier) throw refusal('they have been tried again by a run that has since been deleted')
    return earlier
  }
  const items = retryableItems(context, run)
  const stored = await redis.promptly(() => runs.records.readFull(run.id))
  if (typeof items === 'string' || !stored)
    throw refusal(typeof items === 'string' ? items : 'it has been deleted')

  const { owner, group, download, locale, priority, returnTo, input } = run
  const options = checkRunOptions(
    {
      owner: owner ?? undefined,
      group,
      locale: locale ?? undefined,
      download,
      priority,
      returnTo,
      keep: run.keep ?? 'forever',
      unique: false,
    },
    'runOptions',
  )
  // The key gives simultaneous requests the same run. Later requests find it through `retriedBy`.
  const idempotencyKey = `skipped items of ${run.id}`
  const file = input ? { name: input.name, read: () => [] } : undefined
  const completed = { ...options, idempotencyKey, input: file }
  const next = await prepare(context, run.job, givenArgs(stored), completed, { locale: languageOf(run) })
  const { id } = next.run
  next.run.isShared &&= run.isShared

  // The new run gets copies of the files, because the earlier one may be deleted at any time.
  const copies: string[] = []
  async function copy<File extends Part>(original: File, key: string): Promise<File> {
    copies.push(key)
    await storage.write(key, bytesOf(storage, original.key)).catch((cause: unknown) => {
      throw new UnavailableError("The run's files could not be copied. Try again in a moment.", { cause })
    })
    return { ...original, key }
  }
  const discard = (): Promise<unknown> => Promise.allSettled(copies.map((key) => storage.delete(key)))
  const started = await runs.uploads.during(id, async () => {
    try {
      next.run.retryOf = { id: run.id, list: await copy(items.list, `${runs.keys.runFiles(id)}/0-ids`) }
      if (input) next.run.input = await copy(input, runs.keys.inputFile(id))
      const enqueued = await enqueue(context, next)
      if (!enqueued.place) await discard()
      return enqueued.run
    } catch (error) {
      // After an outage the run may yet start. If it does not, the sweep removes its files.
      if (!(error instanceof UnavailableError)) await discard()
      throw error
    }
  })
  await redis.promptly(() => runs.change(run, (now) => move(now, 'note', { retriedBy: started.id })))
  return started
}
