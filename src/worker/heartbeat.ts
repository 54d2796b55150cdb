import type { Job as BullJob } from 'bullmq'
import type { WorkerServices } from './services.js'

/**
 * Renews the lock on a BullMQ job, and calls `onBeat` each time, until the returned function is called. BullMQ's own
 * renewal goes by the job's id, so it would stop when a stale execution of the same job ends in this process.
 */
export function startHeartbeat(
  { redis, settings: { recoverAfter } }: WorkerServices,
  job: BullJob,
  onBeat: () => void,
): () => void {
  const beat = (): void => {
    timer = setTimeout(beat, recoverAfter / 3)
    if (!redis.ready) return
    job.extendLock(job.token as string, recoverAfter).catch(() => {})
    onBeat()
  }
  // The first beat comes at a random time, so that runs which start together do not beat together.
  let timer = setTimeout(beat, Math.ceil((Math.random() * recoverAfter) / 3))
  return () => clearTimeout(timer)
}
