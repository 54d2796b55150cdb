import type { SavedStep } from '../../attempt/steps/steps.js'
import type { Json } from '../../base/json.js'
import { HOOK_QUEUES, hookJobId, ON_CANCEL_QUEUE } from '../queueing/queues.js'
import { move } from '../record/moves.js'
import { type FullRun, givenArgs } from '../record/records.js'
import { owesHooks, type Run } from '../record/run.js'
import type { Snapshot } from '../record/snapshot.js'
import { NO_PLACE } from '../record/to-snapshot.js'
import type { RunParts } from './parts.js'

/** One end of a run. A hook's BullMQ job carries all of it, because the run may be retried or deleted before the hook is called. */
export interface End {
  run: Snapshot
  owner: string | null
  /** Releases before 1.3 stored none. */
  group?: string | null
  args: Json
}

/** What the BullMQ job for `onCancel` carries. `held` names the run's own BullMQ job, which a worker may still have. */
export interface Cancellation {
  end: End
  results: Record<string, unknown>
  held: Pick<Run, 'id' | 'queue' | 'generation'>
}

function resultsIn({ run, checkpoint }: FullRun): Record<string, unknown> {
  const steps: SavedStep[] = (run.hasSteps && JSON.parse(checkpoint ?? '{}').memo) || []
  return Object.fromEntries(
    steps.flatMap(({ name, status, result }) => (status === 'done' ? [[name, result]] : [])),
  )
}

/** Queues `onEnd`, the webhook and `onCancel` for a run that has ended. */
export async function queueHooks(runs: RunParts, run: Run): Promise<void> {
  const { id, finishedAt, queue, generation } = run
  const isSameEnd = (now: Run): boolean => owesHooks(now) && now.finishedAt === finishedAt
  const stored = await runs.records.readFull(id)
  if (!stored || !isSameEnd(stored.run)) return
  const end: End = {
    run: runs.snapshotAt(run, NO_PLACE, finishedAt as number),
    owner: run.owner,
    group: run.group,
    args: givenArgs(stored),
  }
  const options = { jobId: hookJobId(run) }
  const { areHooksQueued, owesOnCancel } = stored.run
  for (const name of (!areHooksQueued && run.hooks) || [])
    await runs.queues.addMaintenance(HOOK_QUEUES[name], name, { id, end }, options)
  if (owesOnCancel) {
    const data: Cancellation = { end, results: resultsIn(stored), held: { id, queue, generation } }
    await runs.queues.addMaintenance(ON_CANCEL_QUEUE, 'onCancel', { id, ...data }, options)
  }
  const queued = { areHooksQueued: true as const, owesOnCancel: undefined }
  await runs.change(stored.run, (now) =>
    isSameEnd(now) ? { ...move(now, 'note', queued), dropCheckpoint: owesOnCancel } : null,
  )
}
