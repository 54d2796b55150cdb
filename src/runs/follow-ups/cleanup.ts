import { CLEANUP_QUEUE } from '../queueing/queues.js'
import { hasEnded } from '../record/snapshot.js'
import type { FollowUp } from './follow-up.js'

/** Queues the removal of an ended run's scratch files now, and of all else that it holds when `keep` has passed. */
export const cleanup: FollowUp<{ name: 'prune' | 'expire'; delay: number }[]> = {
  name: 'cleanup',
  inBackground: true,
  plan(run, { now, settings }) {
    if (!hasEnded(run.phase) || run.phase === 'expired') return null
    const hasFiles = (run.writesFiles && run.lease > 0) || run.input || run.retryOf
    const hasData =
      run.phase === 'succeeded'
        ? run.result?.url !== null || run.result.data !== null || settings.store
        : run.phase === 'failed' && (run.resumable || run.partitioned)
    const jobs: { name: 'prune' | 'expire'; delay: number }[] = hasFiles ? [{ name: 'prune', delay: 0 }] : []
    // A run that holds nothing needs no job, because it expires by the clock alone.
    if (run.expiresAt !== null && (hasFiles || hasData || run.mails.length > 0))
      jobs.push({ name: 'expire', delay: Math.max(0, run.expiresAt - now) })
    return jobs.length > 0 ? jobs : null
  },
  async carryOut(jobs, { id, finishedAt }, { queues }) {
    for (const { name, delay } of jobs)
      await queues.addMaintenance(
        CLEANUP_QUEUE,
        name,
        { id },
        { jobId: `${name}-${id}-${finishedAt}`, delay },
      )
  },
}
