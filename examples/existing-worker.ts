import type { Queue, QueueEvents } from 'bullmq'
import { defineJob, type Job, PermanentError, type Waiter } from 'fastify-waiter'

/** The other worker must not remove its job before this one has read it. */
const KEEP = { removeOnComplete: { age: 86_400 }, removeOnFail: { age: 86_400 } }

/** A page in front of a queue that a plain BullMQ worker serves. */
export function defineConvert(queue: Queue): Job {
  return defineJob({
    name: 'convert',
    async perform({ id, args, progress, snooze }) {
      // Adding a job that is there already does nothing.
      const added = await queue.add('convert', args, { jobId: `run-${id}`, ...KEEP })
      const state = await added.getState()
      const job = await queue.getJob(`run-${id}`)
      if (state === 'completed') return job?.returnvalue
      if (state === 'failed') {
        // It is removed so that the user's Retry adds a new one.
        await job?.remove()
        throw new PermanentError(job?.failedReason)
      }
      progress({ percentage: Number(job?.progress), message: state === 'active' ? null : 'Waiting to start' })
      return snooze('30s')
    },
    // BullMQ leaves a job alone once a worker has it.
    onCancel: ({ id }) => queue.remove(`run-${id}`),
  })
}

/** One process does this. If it misses an event, the next poll makes up for that. */
export function wakeOnEvents(waiter: Waiter, events: QueueEvents): void {
  function wake({ jobId }: { jobId: string }): void {
    if (jobId.startsWith('run-')) waiter.wake(jobId.slice(4)).catch(() => {})
  }
  for (const name of ['active', 'progress', 'completed', 'failed'] as const) events.on(name, wake)
}
