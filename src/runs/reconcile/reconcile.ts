import { unblocked } from '../queueing/slots.js'
import { cancel } from '../record/moves.js'
import { hasGotSlot, type Run } from '../record/run.js'
import { hasEnded } from '../record/snapshot.js'
import { syncJob } from './bullmq-job.js'
import { queueHooks } from './hooks.js'
import type { RunParts } from './parts.js'
import { type Wanted, type WantedSettings, wantedFor } from './wanted.js'

/**
 * What is to be done once `previous` has become `run`: the part of `wantedFor` that has changed. It returns everything
 * for a repair, which has no `previous`, for a change of queue, and for an ended run, whose repairs are about to stop.
 */
export function differenceOf(
  run: Run,
  previous: Run | null,
  now: number,
  settings: WantedSettings,
): Partial<Wanted> {
  const wanted = wantedFor(run, now, settings)
  if (previous?.queue !== run.queue || hasEnded(run.phase)) return wanted
  const before = wantedFor(previous, now, settings)
  // A worker that takes a run over cannot know whether the last one got as far as taking it out of the line.
  if (previous.lease !== run.lease) before.place = false
  const todo: Record<string, unknown> = {}
  for (const name of Object.keys(wanted) as (keyof Wanted)[])
    if (wanted[name] !== before[name] && JSON.stringify(wanted[name]) !== JSON.stringify(before[name]))
      todo[name] = wanted[name]
  return todo
}

/** Whether the worker that has started or finished a run may go on before this is done. */
export function mayBeDoneLater({ storeStatus, partitions, tally, slot, hooks }: Partial<Wanted>): boolean {
  return !(storeStatus || partitions || tally || slot || hooks)
}

/**
 * Makes `todo` true. Each step is safe to repeat, and the first that fails stops the rest, which a repair then does.
 */
export async function reconcile(
  runs: RunParts,
  run: Run,
  previous: Run | null,
  todo: Partial<Wanted>,
): Promise<void> {
  const { lines, slots, queues, partitions } = runs
  const wasWorking = previous?.phase === 'working'
  // The worker that has the run reads its record, and so learns at once of a cancel, a pause or a takeover.
  if (wasWorking && run.phase !== 'succeeded') await runs.records.alertWorker(run.id)
  // Repairs would write an unfinished run to the host's database over and over. Its next status is written anyway.
  if (todo.storeStatus && (previous ? previous.phase !== run.phase : hasEnded(run.phase)))
    await runs.archive?.update(run)
  // The worker that splits a run first sets the run's BullMQ job aside, and then starts the partitions by a repair.
  const isSplitting = run.phase === 'split' && previous && previous.phase !== 'split'
  if (todo.partitions && !isSplitting) await partitions.sync(run)
  if (todo.tally) await partitions.follow(run)

  if (todo.slot === 'uncapped') await runs.change(run, unblocked)
  // A cancelled job takes a moment to stop, and its worker frees the slot then.
  if (todo.slot === 'free' && !(wasWorking && run.phase === 'cancelled')) await slots.free(run)
  if (todo.slot === 'waiting') await slots.wait(run)
  if (todo.slot === 'waiting' && !previous) await slots.wakeSiblings(run)

  if (todo.place === 'at work' || todo.place === 'out of line') await lines.leave(run)
  else if (todo.place)
    await lines.enter(run, hasGotSlot(run, previous) && todo.place === 'turn' ? 'late' : todo.place)
  if (todo.job) await syncJob(runs, run, previous, todo.job.state)
  if (todo.ownerIndex) await runs.owners.update(run)
  for (const { queue, name, data, options } of todo.owed ?? [])
    await queues.addMaintenance(queue, name, data, options)
  if (todo.hooks) await queueHooks(runs, run)
  if (todo.isReviewOverdue)
    await runs.change(run, (current) =>
      current.reviewUntil === run.reviewUntil ? cancel(current, { wasNotReviewed: true }) : null,
    )
  if (previous && previous.queue !== run.queue)
    await Promise.all([lines.close(previous), slots.free(previous)])

  const now = runs.clock()
  // This must be last, because it stops the repairs of an ended run.
  if (todo.check === 'closed') await lines.close(run)
  // In a repair, an overdue check is the one that is running now, so it is not scheduled again.
  else if (todo.check && (previous || todo.check > now)) await lines.open(run, Math.max(0, todo.check - now))
}
