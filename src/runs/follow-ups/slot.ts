import { capOf, unblocked } from '../queueing/slots.js'
import { isDue } from '../record/run.js'
import { type FollowUp, isNewPhase } from './follow-up.js'

/** Keeps the run's claim to one of its owner's `perOwner` slots in step with its phase. */
export const slot: FollowUp<'wait' | 'wait and wake' | 'free' | 'unblock'> = {
  name: 'slot',
  plan(run, context) {
    const { now, previous, settings } = context
    // A deploy may have taken the cap away.
    if (capOf(run, settings.queues) === undefined)
      return !previous && run.blockedBy === 'owner-busy' ? 'unblock' : null
    if (isDue(run, now)) return previous ? 'wait' : 'wait and wake'
    if (run.phase === 'working' || run.phase === 'split' || !isNewPhase(run, context)) return null
    // A cancelled job takes a moment to stop, and its worker frees the slot then.
    return run.phase === 'cancelled' && previous?.phase === 'working' ? null : 'free'
  },
  async carryOut(plan, run, { slots, change }) {
    if (plan === 'unblock') return change(run, unblocked)
    if (plan === 'free') return slots.free(run)
    await slots.wait(run)
    if (plan === 'wait and wake') await slots.wakeSiblings(run)
  },
}
