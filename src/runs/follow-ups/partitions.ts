import { hasEnded } from '../record/snapshot.js'
import { type FollowUp, isNewPhase } from './follow-up.js'

/** Starts, pauses or removes a run's partitions, as the run requires. */
export const partitions: FollowUp<true> = {
  name: 'partitions',
  plan(run, situation) {
    const { previous } = situation
    if (!run.partitioned) return null
    // A worker that splits a run first sets its BullMQ job aside, and then starts the partitions by a repair.
    if (run.phase === 'split') return !previous || run.pauseRequested !== previous.pauseRequested || null
    return ((run.phase === 'paused' || hasEnded(run.phase)) && isNewPhase(run, situation)) || null
  },
  carryOut: (_, run, services) => services.partitions.sync(run),
}

/** Counts a partition in its run's tally, and moves the run on if that is called for. */
export const tally: FollowUp<true> = {
  name: 'tally',
  plan: (run, situation) =>
    isNewPhase(run, situation) || run.blockedBy !== situation.previous?.blockedBy || null,
  carryOut: (_, partition, services) => services.partitions.follow(partition),
}
