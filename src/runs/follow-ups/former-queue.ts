import type { Run } from '../record/run.js'
import type { FollowUp } from './follow-up.js'

/** Removes a run that was moved to another queue from the one that it has left. */
export const formerQueue: FollowUp<Run> = {
  name: 'formerQueue',
  plan: (run, { previous }) => (previous && previous.queue !== run.queue ? previous : null),
  carryOut: (previous, _, { lines, slots }) => Promise.all([lines.close(previous), slots.free(previous)]),
}
