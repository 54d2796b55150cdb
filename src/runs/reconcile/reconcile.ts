import { unblocked } from '../queueing/slots.js'
import { cancel } from '../record/moves.js'
import type { Run } from '../record/run.js'
import { hasEnded } from '../record/snapshot.js'
import type { Runs } from '../runs.js'
import { syncJob } from './bullmq-job.js'
import { queueHooks } from './hooks.js'
import { type Wanted, type WantedSettings, wantedFor } from './wanted.js'

/**
 * What is to be done once `previous` has become `run`: the part of `wantedFor` that has changed. It is all of it in a
 * repair, which has no `previous`; in a new queue; and at an end, after which no repair will come.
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
  const names = Object.keys(wanted) as (keyof Wanted)[]
  const differs = (name: keyof Wanted): boolean =>
    JSON.stringify(wanted[name]) !== JSON.stringify(before[name])
  return Object.fromEntries(names.filter(differs).map((name) => [name, wanted[name]]))
}

/** Whether the worker that has started or finished a run may go on before this is done. */
export function mayBeDoneLater({ stored, partitions, tally, slot, hooks }: Partial<Wanted>): boolean {
  return !(stored || partitions || tally || slot || hooks)
}

/**
 * Makes `todo` true. Each step is safe to repeat, and the first that fails stops the rest, which a repair then does.
 * Where a step looks at `previous`, that is because the run's worker does the same itself a moment later.
 */
export async function reconcile(
  runs: Runs,
  run: Run,
  previous: Run | null,
  todo: Partial<Wanted>,
): Promise<void> {
  const { lines, slots, queues, partitions } = runs
  const wasWorking = previous?.phase === 'working'
  // The worker that has the run reads its record, and so learns at once of a cancel, a pause or a takeover.
  if (wasWorking && run.phase !== 'succeeded') await runs.records.alertWorker(run.id)
  // Repairs would write an unfinished run to the host's database over and over. Its next status is written anyway.
  if (todo.stored && (previous ? previous.phase !== run.phase : hasEnded(run.phase)))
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

  const hasGotSlot = previous?.blockedBy === 'owner-busy' && !run.blockedBy
  if (todo.place === 'at work' || todo.place === 'out of line') await lines.leave(run)
  else if (todo.place) await lines.enter(run, hasGotSlot && todo.place === 'turn' ? 'late' : todo.place)
  if (todo.job) await syncJob(runs, run, previous, todo.job.state)
  if (todo.index) await runs.owners.update(run)
  for (const { queue, name, data, options } of todo.owed ?? [])
    await queues.addMaintenance(queue, name, data, options)
  if (todo.hooks) await queueHooks(runs, run)
  if (todo.overdue)
    await runs.change(run, (now) =>
      now.reviewUntil === run.reviewUntil ? cancel(now, { wasNotReviewed: true }) : null,
    )
  if (previous && previous.queue !== run.queue)
    await Promise.all([lines.close(previous), slots.free(previous)])

  // This must be last, because it stops the repairs of an ended run.
  if (todo.check === 'closed') await lines.close(run)
  else if (todo.check) await lines.open(run, Math.max(0, todo.check - Date.now()))
}
