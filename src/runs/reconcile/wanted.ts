import { entranceOf } from '../queueing/lines.js'
import { CLEANUP_QUEUE, cleanupJobId, MAIL_QUEUE, mailJobId } from '../queueing/queues.js'
import { capOf } from '../queueing/slots.js'
import type { Entrance } from '../queueing/turns.js'
import { canMove } from '../record/moves.js'
import {
  hasSavedWork,
  isDue,
  mayHaveBeenRetried,
  owesHooks,
  type Phase,
  type Run,
  statusOfPhase,
} from '../record/run.js'
import { hasEnded, type RunStatus } from '../record/snapshot.js'
import type { RunSettings } from '../settings.js'

/**
 * What must be true of a run outside its record. A field is `false` if nothing has to be. A cancel, for example, stores
 * the new status, removes the partitions, frees the slot, removes the BullMQ job, updates the owner's index, queues the
 * cleanup and the hooks, and closes the run. It sends no mail, because the move has emptied `mails`. If a worker has the
 * run, that worker is alerted, and frees the slot and the job itself once the job's code has stopped.
 */
export interface Wanted {
  /** The status that the host's store has. */
  storeStatus: RunStatus | false
  /** The phase that the run's partitions follow. */
  partitions: Phase | 'pausing' | false
  /** What its run's tally knows of a partition. */
  tally: string | false
  /** Its claim to a `perOwner` slot. `uncapped` means that it waits for one, but a deploy has taken the cap away. */
  slot: 'waiting' | 'free' | 'uncapped' | false
  place: Entrance | 'at work' | 'out of line' | false
  /** Its BullMQ job, which is `set aside` while the run waits for a `perOwner` slot, and `promoted` once its snooze has been ended by a wake. */
  job: { generation: number; state: JobState } | false
  /** The status to record in its owner's history, limit and unique keys, and in its group's history. */
  ownerIndex: RunStatus | false
  owed: OwedJob[]
  hooks: boolean
  /** The deadline of its review has passed, so it is to be cancelled. */
  isReviewOverdue: boolean
  /** When it is to be checked next. An ended run is `closed`: it needs no more checks. */
  check: number | 'closed' | false
}

export type JobState = 'present' | 'promoted' | 'set aside' | 'failed' | 'removed'

/** A BullMQ job for mail or cleanup. Adding it twice does nothing, because its id stays the same. */
export interface OwedJob {
  queue: string
  name: string
  data: { id: string; mail?: string; finishedAt?: number | null }
  options: { jobId: string; delay?: number; attempts?: number }
}

export type WantedSettings = Pick<RunSettings, 'queues' | 'store' | 'limits'>

export function wantedFor(run: Run, now: number, settings: WantedSettings): Wanted {
  const { phase, partition, generation, reviewUntil } = run
  const [isEnded, isDueNow, isAtWork] = [hasEnded(phase), isDue(run, now), statusOfPhase(phase) === 'running']
  const waitsForSlot = run.blockedBy === 'owner-busy'
  const isStopped = isEnded || phase === 'paused'
  const isIndexed = !partition && Boolean(run.owner || run.group || run.unique)
  const isCapped = capOf(run, settings.queues) !== undefined
  // A failed run's job stays for an operator to retry. That of a cancelled or paused run is removed.
  const whenStopped = phase === 'failed' ? 'failed' : 'removed'
  const whenFree = phase === 'snoozing' && run.runAt === null ? 'promoted' : 'present'
  const slotIfCapped = isDueNow ? 'waiting' : 'free'
  const placeIfNotWaiting = isAtWork ? 'at work' : 'out of line'
  const waitEnd = (phase === 'retrying' || phase === 'snoozing') && run.runAt
  return {
    storeStatus: Boolean(settings.store) && !partition && statusOfPhase(phase),
    partitions:
      Boolean(run.partitioned) &&
      !partition &&
      (isStopped || phase === 'split') &&
      (run.pauseRequested ? 'pausing' : phase),
    tally: Boolean(partition) && `${phase} ${run.blockedBy}`,
    slot: isCapped ? !isAtWork && slotIfCapped : waitsForSlot && 'uncapped',
    // Closing an ended run takes it out of the line too.
    place: phase === 'queued' || isDueNow ? entranceOf(run, now) : !isEnded && placeIfNotWaiting,
    // A run succeeds only in a worker's hands, and that worker completes the job.
    job: phase !== 'succeeded' &&
      phase !== 'expired' && {
        generation,
        state: canMove(run, 'start') ? (waitsForSlot ? 'set aside' : whenFree) : whenStopped,
      },
    // The request indexes a new run. It is indexed again when it ends, and in each status after a retry.
    ownerIndex: isIndexed && (isEnded || (mayHaveBeenRetried(run) && !run.snoozes)) && statusOfPhase(phase),
    owed: partition ? [] : [...cleanupsOf(run, now, settings), ...mailsOf(run, now, settings)],
    hooks: !partition && owesHooks(run),
    isReviewOverdue: reviewUntil !== undefined && reviewUntil <= now,
    check: isEnded ? 'closed' : reviewUntil || waitEnd || false,
  }
}

/** An ended run's scratch files are pruned now, and all else that it holds is removed when `keep` has passed. */
function cleanupsOf(run: Run, now: number, { store }: WantedSettings): OwedJob[] {
  const { id, phase, result, expiresAt } = run
  if (!hasEnded(phase) || phase === 'expired') return []
  const job = (name: 'prune' | 'expire', delay: number): OwedJob => ({
    queue: CLEANUP_QUEUE,
    name,
    data: { id },
    options: { jobId: cleanupJobId(name, run), delay },
  })
  const hasFiles = (run.writesFiles && run.lease > 0) || run.input || run.retryOf
  const hasData =
    phase === 'succeeded'
      ? result?.url !== null || result.data !== null || store
      : hasSavedWork(run) || run.wakeData
  // A run that holds nothing needs no job, because it expires by the clock alone.
  const expires = expiresAt !== null && (hasFiles || hasData || run.mails.length > 0)
  return [
    ...(hasFiles ? [job('prune', 0)] : []),
    ...(expires ? [job('expire', Math.max(0, expiresAt - now))] : []),
  ]
}

/** Each address gets a mail when the run has succeeded or failed, and an extra one if the run waits for review. */
function mailsOf(
  { id, phase, mails, finishedAt, reviewUntil }: Run,
  now: number,
  { limits }: WantedSettings,
): OwedJob[] {
  const job = (name: string, jobId: string, data: OwedJob['data']): OwedJob => ({
    queue: MAIL_QUEUE,
    name,
    data,
    options: { jobId, attempts: limits.mailAttempts },
  })
  return mails.flatMap(({ id: mail, status, isReviewSent }) => {
    if (hasEnded(phase) && status === 'requested')
      return job('send', mailJobId(mail, finishedAt), { id, mail, finishedAt })
    return (reviewUntil ?? 0) > now && !isReviewSent ? job('review', `${mail}-review`, { id, mail }) : []
  })
}
