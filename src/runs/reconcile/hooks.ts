import type { Json } from '../../base/json.js'
import { HOOK_QUEUES } from '../queueing/queues.js'
import { move } from '../record/moves.js'
import { givenArgs } from '../record/records.js'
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

/** Queues `onEnd` and the webhook for a run that has ended. */
export async function queueHooks(runs: RunParts, run: Run): Promise<void> {
  const { id, finishedAt } = run
  const isSameEnd = (now: Run): boolean => owesHooks(now) && now.finishedAt === finishedAt
  const stored = await runs.records.readFull(id)
  if (!stored || !isSameEnd(stored.run)) return
  const end: End = {
    run: runs.snapshotAt(run, NO_PLACE, finishedAt as number),
    owner: run.owner,
    group: run.group,
    args: givenArgs(stored),
  }
  for (const name of run.hooks ?? [])
    await runs.queues.addMaintenance(HOOK_QUEUES[name], name, { id, end }, { jobId: `${id}-${finishedAt}` })
  await runs.change(stored.run, (now) =>
    isSameEnd(now) ? move(now, 'note', { areHooksQueued: true }) : null,
  )
}
