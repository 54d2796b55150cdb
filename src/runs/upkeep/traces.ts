import type { JobState } from 'bullmq'
import type { Scope } from '../queueing/owners.js'
import { MAIL_QUEUE, mailJobId, PERSONAL_QUEUES, STORE_QUEUE } from '../queueing/queues.js'
import { mayHaveBeenRetried, type Run } from '../record/run.js'
import type { Runs } from '../runs.js'

// This file removes the personal data that BullMQ holds about runs. A hook's job has the snapshot and the args, and a
// store's job has the record.

const KEPT_STATES: JobState[] = ['waiting', 'prioritized', 'delayed', 'active', 'failed']

/** Removes what BullMQ holds about a run that has been deleted, except for its hooks, which are still to be called. */
export async function removeTracesOfRun({ queues, archive, errorTexts }: Runs, run: Run): Promise<void> {
  await queues.withdraw(run)
  if (run.phase === 'failed' || mayHaveBeenRetried(run)) await errorTexts.removeFromEvents(run.queue)
  for (const { id } of run.mails) await queues.get(MAIL_QUEUE).remove(mailJobId(id, run.finishedAt))
  if (run.mails.length > 0) await errorTexts.removeFromEvents(MAIL_QUEUE)
  for (const jobId of archive ? await queues.jobIds(STORE_QUEUE, KEPT_STATES) : [])
    if (jobId.startsWith(run.id)) await queues.get(STORE_QUEUE).remove(jobId)
}

/** Removes the jobs of hooks and of the store that are about this owner or group, even if their runs are gone already. */
export async function removeJobsOf({ queues }: Runs, { kind, id }: Scope): Promise<void> {
  for (const name of PERSONAL_QUEUES) {
    const all = await queues.jobIds(name, KEPT_STATES)
    for (const jobId of await queues.mentioning(name, all, `"${kind}":${JSON.stringify(id)}`)) {
      const job = await queues.get(name).getJob(jobId)
      if (!job || (job.data.end ?? job.data.record)?.[kind] !== id) continue
      // A job that a worker has cannot be removed, so it is emptied. If it then fails, there is nothing to try again with.
      if ((await queues.get(name).remove(jobId)) === 0)
        await job.updateData({ format: job.data.format, id: job.data.id }).catch(async (error: unknown) => {
          if (await queues.get(name).getJob(jobId)) throw error
        })
    }
  }
}
