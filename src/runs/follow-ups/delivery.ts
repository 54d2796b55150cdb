import { canMove, failFor, move, nextGeneration } from '../record/moves.js'
import { isDue, isUnconfirmed, type Run } from '../record/run.js'
import { type FollowUp, type FollowUpServices, isNewPhase } from './follow-up.js'

interface Plan {
  /** The record whose BullMQ job is to be removed. */
  withdraw?: Run
  add?: true
  /** The job's delay is to end now. */
  promote?: true
  /** Nothing is known of the job, so it has to be looked up. */
  verify?: true
}

/** Keeps one BullMQ job for a run that may start, so that a worker is given that run. */
export const delivery: FollowUp<Plan> = {
  name: 'delivery',
  plan(run, context) {
    const { previous } = context
    const mayStart = canMove(run, 'start')
    if (!previous) return mayStart ? { verify: true } : null
    if (run.generation !== previous.generation) return { withdraw: previous, ...(mayStart && { add: true }) }
    if (previous.blockedBy === 'owner-busy' && !run.blockedBy && isDue(run, context.now))
      return { promote: true }
    // If a worker held the run, that worker finishes or delays the BullMQ job itself.
    if (previous.phase === 'working' || !isNewPhase(run, context)) return null
    if (run.phase === 'paused' || run.phase === 'cancelled') return { withdraw: run }
    // The job of a split run is delivered once more, so that it fails in BullMQ too, where an operator can retry it.
    return run.phase === 'failed' && previous.phase === 'split' ? { promote: true } : null
  },
  async carryOut({ withdraw, add, promote, verify }, run, services) {
    const { queues, lines } = services
    if (add) await queues.dispatch(run)
    if (promote) await queues.promote(run)
    if (add || promote) await lines.align(run)
    if (withdraw) await queues.withdraw(withdraw)
    if (verify) await verifyJob(run, services)
  },
}

async function verifyJob(run: Run, services: FollowUpServices): Promise<unknown> {
  const { queues, lines, records, change } = services
  const state = await queues.stateOf(run)
  const noteMissing = (missingSince: number | null): Promise<unknown> =>
    change(run, (now) => (now.revision === run.revision ? move(now, 'note', { missingSince }) : null))
  if (state === 'unknown') {
    // Another process may still be about to add the BullMQ job, so it counts as lost only if a later check also finds it missing.
    if (run.missingSince === null) return noteMissing(Date.now())
    if (Date.now() - run.missingSince < lines.checkEvery / 2) return
    // A resume, a retry or a confirmation stands once it is stored, even if its process died before adding the job.
    if (run.generation > 0 && run.delivery.started === 0) return queues.dispatch(run)
    return (isUnconfirmed(run) ? settleUnconfirmed : onJobLost)(run, services)
  }
  // The job failed in BullMQ, but the worker could not store why.
  if (state === 'failed' && (await records.read(run.id))?.revision === run.revision) await queues.retry(run)
  if (isDue(run) && run.blockedBy !== 'owner-busy') {
    // BullMQ would end the delay only once a worker is free, and would put the job at the very back.
    if (state === 'delayed') await queues.promote(run)
    await lines.align(run)
  }
  return run.missingSince !== null && noteMissing(null)
}

/**
 * Deals with a run whose request had an idempotency key and was cut short before the BullMQ job was added. If the key
 * points to this run, a repeat of the request would be given it, so it is queued. Otherwise no client can know of the
 * run, so it is deleted.
 */
async function settleUnconfirmed(
  run: Run,
  { owners, queues, records, lines }: FollowUpServices,
): Promise<void> {
  if ((await owners.runOfIdempotencyKey(run.owner, run.unconfirmedKey as string)) === run.id)
    await queues.dispatch(run)
  else if (await records.delete(run)) await lines.close(run)
}

/**
 * Fails a run whose BullMQ job is gone. The run is not queued again, because its request may have been refused, or an
 * operator may have removed the job. Neither can be true of a partition, so a partition gets a new job instead.
 */
export async function onJobLost(run: Run, { change, log }: FollowUpServices): Promise<void> {
  const { queue, phase, generation, createdAt, missingSince } = run
  const after = await change(run, (now) => {
    if (now.revision !== run.revision || !canMove(now, 'start')) return null
    return now.partition ? move(now, 'requeue', nextGeneration(now)) : failFor(now, 'lost')
  })
  if (after?.failure === 'lost')
    log.warn(
      { runId: run.id, job: run.job, queue, phase, generation, createdAt, missingSince },
      "A run's BullMQ job is gone, so the run has failed",
    )
}
