import { isDue, mayHaveBeenRetried } from '../record/run.js'
import { hasEnded } from '../record/snapshot.js'
import type { FollowUp } from './follow-up.js'

/** Keeps the run among its queue's open runs, which workers check and repair, until it has ended. */
export const checks: FollowUp<'close' | { within?: number }> = {
  name: 'checks',
  inBackground: true,
  plan(run, { now, previous }) {
    if (hasEnded(run.phase)) return 'close'
    if (run.reviewUntil) return { within: Math.max(0, run.reviewUntil - now) }
    if (run.phase === 'retrying' && (previous || !isDue(run, now)))
      return { within: (run.runAt ?? now) - now }
    // A retried run is put into `open` again, because a late follow-up of its earlier failure may have removed it from that set.
    return previous && run.phase !== 'queued' && mayHaveBeenRetried(run) ? {} : null
  },
  carryOut: (plan, run, { lines }) => (plan === 'close' ? lines.close(run) : lines.open(run, plan.within)),
}
