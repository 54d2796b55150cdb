import type { Job } from '../jobs/job.js'
import { checkRunOptions, enqueue, prepare } from '../runs/enqueue.js'
import type { Runs } from '../runs/runs.js'
import type { Snapshot } from '../runs/snapshot.js'
import type { Links, Requester } from './links.js'

/** Enqueues a run together with the mail that was asked for, if any. Nothing is stored unless both pass. */
export async function requestRun(
  runs: Runs,
  links: Links,
  job: Job | string,
  args: unknown,
  given: unknown,
  from?: Requester,
): Promise<Snapshot> {
  const options = checkRunOptions(given, 'runOptions')
  const next = await prepare(runs, job, args, options)
  const mailFor = (
    runId: string,
    email: { to: unknown; password: unknown },
    counted: boolean,
  ): ReturnType<Links['prepare']> =>
    links.prepare(runId, email, {
      user: from?.user ?? null,
      sender: (counted && (from?.sender ?? (options.owner && `user ${options.owner}`))) || null,
      locale: options.locale ?? from?.locale ?? 'en',
    })

  if (options.email) next.run.mails = [await mailFor(next.run.id, options.email, true)]
  const { run, place } = await enqueue(runs, next)
  if (place) return runs.snapshotAt(run, place)
  if (!options.email) return runs.snapshot(run)

  // It joined another run, and a link is sealed for one run. A double click must not bring two mails.
  const to = next.run.mails[0]?.to
  for (const mail of run.mails) {
    const link = mail.to === to ? links.tokens.openLink(mail.token) : null
    if (await link?.opensWith(options.email.password as string)) return runs.snapshot(run)
  }
  return runs.snapshot(await links.add(run, await mailFor(run.id, options.email, false)))
}
