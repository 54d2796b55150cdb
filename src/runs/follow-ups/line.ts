import { entranceOf } from '../queueing/lines.js'
import type { Entrance } from '../queueing/turns.js'
import { isDue, type Run } from '../record/run.js'
import { hasEnded } from '../record/snapshot.js'
import type { FollowUp } from './follow-up.js'

function mayBeInLine({ phase }: Run): boolean {
  return phase === 'queued' || phase === 'retrying'
}

/** Keeps a waiting run in its queue's line, and any other out of it. */
export const line: FollowUp<Entrance | 'leave'> = {
  name: 'line',
  inBackground: true,
  plan(run, { now, previous }) {
    // A run that has just failed an attempt stays out of the line. The check at the end of its backoff puts it in.
    const isInLine = run.phase === 'queued' || (isDue(run, now) && previous?.phase !== 'working')
    // An ended run leaves the line when its checks are stopped, which saves a command.
    if (!isInLine) return !hasEnded(run.phase) && (!previous || mayBeInLine(previous)) ? 'leave' : null
    return previous?.blockedBy === 'owner-busy' && !run.blockedBy ? 'late' : entranceOf(run, now)
  },
  carryOut: (plan, run, { lines }) => (plan === 'leave' ? lines.leave(run) : lines.enter(run, plan)),
}
