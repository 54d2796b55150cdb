import { statusOfPhase } from '../record/run.js'
import { hasEnded } from '../record/snapshot.js'
import type { FollowUp } from './follow-up.js'

/**
 * Copies each new status to the host's store. A repair copies only a run that has ended, because any other is
 * copied at its next change of status.
 */
export const store: FollowUp<true> = {
  name: 'store',
  plan({ phase }, { previous, settings }) {
    if (!settings.store) return null
    return (previous ? statusOfPhase(previous.phase) !== statusOfPhase(phase) : hasEnded(phase)) || null
  },
  carryOut: async (_, run, { archive }) => archive?.note(run),
}
