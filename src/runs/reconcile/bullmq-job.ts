import { canMove, failFor, move, nextGeneration } from '../record/moves.js'
import { hasGotSlot, isDue, isUnconfirmed, type Run } from '../record/run.js'
import type { RunParts } from './parts.js'
import type { JobState } from './wanted.js'

/** Keeps one BullMQ job for a run that may start, so that a worker is given that run, and none for one that may not. */
export async function syncJob(
  runs: RunParts,
  run: Run,
  previous: Run | null,
  state: JobState,
): Promise<unknown> {
  const { queues, lines } = runs
  const mayStart = state !== 'failed' && state !== 'removed'
  if (previous && previous.generation !== run.generation) {
    if (mayStart) await queues.dispatch(run).then(() => lines.align(run))
    return queues.withdraw(previous)
  }
  // If a worker held the run, that worker completes, fails or delays the job itself.
  if (previous?.phase === 'working') return
  if (state === 'removed') return queues.withdraw(run)
  // The snooze's own follow-up may not have added the job yet.
  if (state === 'promoted') await queues.dispatch(run).then(() => queues.promote(run))
  if (!previous) return mayStart && verifyJob(run, runs)
  const mayStartNow = hasGotSlot(run, previous) && isDue(run, runs.clock())
  // The job of a split run is delivered once more, so that it fails in BullMQ too, where an operator can retry it.
  if (mayStartNow || (state === 'failed' && previous.phase === 'split'))
    await queues.promote(run).then(() => lines.align(run))
}

/** In a repair nothing is known of the job, so it is looked up. */
async function verifyJob(run: Run, runs: RunParts): Promise<unknown> {
  const { queues, lines, records, change } = runs
  const state = await queues.stateOf(run)
  const noteMissing = (missingSince: number | null): Promise<unknown> =>
    change(run, (current) =>
      current.revision === run.revision ? move(current, 'note', { missingSince }) : null,
    )
  if (state === 'unknown') {
    // Another process may still be about to add the BullMQ job, so it counts as lost only if a later check also finds it missing.
    if (run.missingSince === null) return noteMissing(runs.clock())
    if (runs.clock() - run.missingSince < lines.checkEvery / 2) return
    // The job of a resume, a retry or a confirmation is added again, because its process may have died before adding it.
    // That looks the same as an operator's removal of the job, which is therefore undone too.
    if (run.generation > 0 && run.delivery.started === 0) return queues.dispatch(run)
    if (isUnconfirmed(run)) return settleUnconfirmed(run, runs)
    // The request may have died before it entered the run in the histories, which is where `erase` looks.
    if (!run.partition) {
      await runs.owners.addToGroup(run)
      await runs.owners.admit({ ...run, unique: null }, Number.MAX_SAFE_INTEGER, 'enter')
    }
    return onJobLost(run, runs)
  }
  // The job failed in BullMQ, but the worker could not store why.
  if (state === 'failed' && (await records.read(run.id))?.revision === run.revision) await queues.retry(run)
  if (isDue(run, runs.clock()) && run.blockedBy !== 'owner-busy') {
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
async function settleUnconfirmed(run: Run, runs: RunParts): Promise<void> {
  const { owners, queues, records, lines, slots } = runs
  if ((await owners.runOfIdempotencyKey(run.owner, run.unconfirmedKey as string)) === run.id)
    return queues.dispatch(run)
  // The slot is freed first, because without the record no repair would know whose it is.
  await slots.free(run)
  if (await records.delete(run)) await Promise.all([owners.remove(run), lines.close(run)])
}

/**
 * Fails a run whose BullMQ job is gone. The run is not queued again, because its request may have been refused, or an
 * operator may have removed the job. Neither can be true of a partition, so a partition gets a new job instead.
 */
export async function onJobLost(run: Run, { change, log }: RunParts): Promise<void> {
  const { queue, phase, generation, createdAt, missingSince } = run
  const after = await change(run, (current) => {
    if (current.revision !== run.revision || !canMove(current, 'start')) return null
    return current.partition ? move(current, 'requeue', nextGeneration(current)) : failFor(current, 'lost')
  })
  if (after?.failure === 'lost')
    log.warn(
      { runId: run.id, job: run.job, queue, phase, generation, createdAt, missingSince },
      "A run's BullMQ job is gone, so the run has failed",
    )
}
