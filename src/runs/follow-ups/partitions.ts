import { hasEnded } from '../record/snapshot.js'
import { type FollowUp, isNewPhase } from './follow-up.js'

/** Starts, pauses or removes a run's partitions, as the run requires. */
export const partitions: FollowUp<true> = {
  name: 'partitions',
  plan(run, context) {
    const { previous } = context
    if (!run.partitioned) return null
    // The split itself starts no partitions: the worker first delays the run's own BullMQ job, and then calls
    // `repair`, which starts them.
    if (run.phase === 'split') return !previous || run.pauseRequested !== previous.pauseRequested || null
    return ((run.phase === 'paused' || hasEnded(run.phase)) && isNewPhase(run, context)) || null
  },
  carryOut: (_, run, services) => services.partitions.sync(run),
}

/** Counts a partition in its run's tally, and moves the run on if that is called for. */
export const tally: FollowUp<true> = {
  name: 'tally',
  plan: (run, context) => isNewPhase(run, context) || run.blockedBy !== context.previous?.blockedBy || null,
  carryOut: (_, partition, services) => services.partitions.follow(partition),
}
