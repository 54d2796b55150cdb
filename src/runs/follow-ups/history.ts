import { mayHaveBeenRetried } from '../record/run.js'
import { hasEnded } from '../record/snapshot.js'
import { type FollowUp, isNewPhase } from './follow-up.js'

/** Tells the owner's history, limit and unique keys that the run has ended, or that a retry has brought it back. */
export const history: FollowUp<true> = {
  name: 'history',
  inBackground: true,
  plan(run, context) {
    if (run.owner === null && run.unique === null) return null
    return ((hasEnded(run.phase) || mayHaveBeenRetried(run)) && isNewPhase(run, context)) || null
  },
  carryOut: (_, run, { owners }) => owners.update(run),
}
