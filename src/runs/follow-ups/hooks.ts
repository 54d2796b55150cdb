import type { Json } from '../../base/json.js'
import { HOOK_QUEUES } from '../queueing/queues.js'
import { move } from '../record/moves.js'
import { givenArgs } from '../record/records.js'
import { owesHooks } from '../record/run.js'
import type { Snapshot } from '../record/snapshot.js'
import { NO_PLACE, toSnapshot } from '../record/to-snapshot.js'
import type { FollowUp } from './follow-up.js'

/** One end of a run. A hook's BullMQ job carries all of it, because the run may be retried or deleted before the hook is called. */
export interface End {
  run: Snapshot
  owner: string | null
  args: Json
}

/** Queues `onEnd` and the webhook for a run that has ended. */
export const hooks: FollowUp<Snapshot> = {
  name: 'hooks',
  plan: (run, { settings }) =>
    owesHooks(run) ? toSnapshot(run, NO_PLACE, settings.basePath, run.finishedAt as number) : null,
  async carryOut(snapshot, run, { records, queues, change }) {
    const isSameEnd = (now: typeof run): boolean => owesHooks(now) && now.finishedAt === run.finishedAt
    const stored = await records.readFull(run.id)
    if (!stored || !isSameEnd(stored.run)) return
    const end: End = { run: snapshot, owner: run.owner, args: givenArgs(stored) }
    for (const name of run.hooks ?? [])
      await queues.addMaintenance(
        HOOK_QUEUES[name],
        name,
        { id: run.id, end },
        { jobId: `${run.id}-${run.finishedAt}` },
      )
    await change(stored.run, (now) => (isSameEnd(now) ? move(now, 'note', { areHooksQueued: true }) : null))
  },
}
