import type { FollowUp } from './follow-up.js'

/** Tells the worker that has the run to read its record, so that it learns at once of a cancel, a pause or a takeover. */
export const alertWorker: FollowUp<true> = {
  name: 'alertWorker',
  inBackground: true,
  // Only that worker itself can make a run succeed.
  plan: (run, { previous }) => (previous?.phase === 'working' && run.phase !== 'succeeded') || null,
  carryOut: (_, run, { records }) => records.alertWorker(run.id),
}
