import { type FailureKind, failureText } from '../../attempt/failure.js'
import { NO_PROGRESS, type Progress, waitingSteps } from '../../attempt/progress.js'
import { RunStateError } from '../../base/errors.js'
import { runIdOf } from './ids.js'
import { type HookName, type Phase, type Run, type RunRecord, statusOfPhase } from './run.js'
import { hasEnded } from './snapshot.js'

interface Rule {
  from: readonly Phase[]
  /** Left out if the run stays in its phase. */
  to?: Phase
  /** If a pause has been asked for, the run is paused instead. So no move can forget that request. */
  orPause?: true
}

const UNDER_WAY = ['queued', 'retrying', 'working', 'split', 'snoozing'] as const
const ANY = [...UNDER_WAY, 'paused', 'succeeded', 'failed', 'cancelled', 'expired'] as const

/** Every change that can be made to a record. */
const MOVES = {
  /** A worker takes the run: from the queue, from a worker that died, or to join its partitions. */
  start: { from: UNDER_WAY, to: 'working', orPause: true },
  /** The run's partitions go to work, for the first time or after a pause or a retry. */
  split: { from: ['queued', 'retrying', 'working'], to: 'split' },
  /** The worker cannot go on with the run, as when it shuts down. No attempt is used up. */
  handBack: { from: ['working'], to: 'queued', orPause: true },
  /** The job threw, and attempts remain. */
  backOff: { from: ['working'], to: 'retrying', orPause: true },
  snooze: { from: ['working'], to: 'snoozing', orPause: true },
  wake: { from: ['snoozing'], to: 'snoozing' },
  succeed: { from: ['working'], to: 'succeeded' },
  fail: { from: UNDER_WAY, to: 'failed' },
  pause: { from: UNDER_WAY, to: 'paused' },
  awaitReview: { from: ['working'], to: 'paused' },
  resume: { from: ['paused'], to: 'queued' },
  retry: { from: ['failed'], to: 'queued' },
  cancel: { from: [...UNDER_WAY, 'paused'], to: 'cancelled' },
  expire: { from: ['succeeded'], to: 'expired' },

  /** A run that is at work is asked to save that work and then pause. */
  requestPause: { from: ['working', 'split'] },
  /** Sets or clears `blockedBy`. */
  block: { from: UNDER_WAY },
  /** The run gets a new BullMQ job, perhaps in another queue. */
  requeue: { from: [...UNDER_WAY, 'paused'] },
  addMail: { from: ANY },
  /** Writes down something from which nothing follows, such as that a mail has been sent. */
  note: { from: ANY },
} as const satisfies Record<string, Rule>

export type Move = keyof typeof MOVES

/** What one atomic write changes. Only `move` makes these. */
export interface Change {
  move: Move
  record: Partial<RunRecord>
  progress?: Progress
  dropCheckpoint?: boolean
}

/**
 * Changes a run atomically, and carries out what follows from that. `decide` is asked again if someone else wrote
 * first, and returns `null` to leave the run alone. Resolves to the run as it then is, or to `null` if it is gone.
 */
export type ChangeRun = (known: Run, decide: (run: Run) => Change | null) => Promise<Run | null>

/** What a move may set, beside the phase. */
export type Fields = Partial<Omit<RunRecord, 'phase'>>

/** These fields apply only to the phase in which they were set, so a move that sets the phase clears them. */
const CLEARED_FIELDS = {
  pauseRequested: undefined,
  reviewUntil: undefined,
  blockedBy: undefined,
  interruption: undefined,
  failure: undefined,
  cause: undefined,
  areHooksQueued: undefined,
  unknownSince: undefined,
  missingSince: null,
  runAt: null,
}

/** Keeps count of the time that a run spends running, which leaves out its pauses, backoffs and waits in line. */
function timeAtWork(run: Run, name: Move, to: Phase, now: number): Fields {
  const { workedMs = 0, workingSince: since } = run
  // A run that is started while it is `working` has lost its worker, which was last seen at work when it reported.
  const until = name === 'start' && run.phase === 'working' ? (run.movedAt ?? 0) : now
  const wasRunning = statusOfPhase(run.phase) === 'running' && since !== undefined
  return {
    workedMs: wasRunning ? workedMs + Math.max(0, until - since) : run.workedMs,
    workingSince: statusOfPhase(to) === 'running' ? now : undefined,
  }
}

export function canMove({ phase }: Pick<Run, 'phase'>, name: Move): boolean {
  return (MOVES[name] as Rule).from.includes(phase)
}

export function move(run: Run, name: Move, fields: Fields = {}, progress?: Progress): Change {
  if (!canMove(run, name))
    throw new RunStateError(`Cannot ${name} a run that is ${statusOfPhase(run.phase)}.`)
  const { to: phase, orPause }: Rule = MOVES[name]
  if (!phase) return { move: name, record: fields, progress }
  if (orPause && run.pauseRequested)
    return move(run, 'pause', { ...fields, ...CLEARED_FIELDS, failure: fields.failure }, progress)

  const record: Partial<RunRecord> = { phase, ...CLEARED_FIELDS }
  if (phase === 'split') record.pauseRequested = run.pauseRequested
  // A failed run may be retried from its checkpoint, and a partition's checkpoint is needed for the join.
  const isOver = hasEnded(phase) && phase !== 'failed'
  if (isOver) record.wakeData = undefined
  const dropCheckpoint = isOver && !run.partition && !fields.owesOnCancel
  return { move: name, record: Object.assign(record, fields), progress, dropCheckpoint }
}

/** Adds to the change the times that go with a new phase: the time spent at work, the end, and when the result expires. */
export function withTimes(run: Run, change: Change, now: number): Change {
  const { record } = change
  if (!record.phase || change.move === 'expire') return change
  Object.assign(record, timeAtWork(run, change.move, record.phase, now))
  record.finishedAt = hasEnded(record.phase) ? now : null
  record.expiresAt = record.finishedAt === null || run.keep === null ? null : now + run.keep
  return change
}

/** Adds these hooks to those that a run has, if the change moves it to another phase. */
export function withHooks(run: Run, change: Change, hooks: HookName[]): Change {
  if (hooks.length === 0 || run.partition || !change.record.phase) return change
  return {
    ...change,
    record: {
      ...change.record,
      hooks: [...new Set([...(change.record.hooks ?? run.hooks ?? []), ...hooks])],
    },
  }
}

export function cancel(run: Run, fields?: Fields): Change {
  const owesOnCancel = run.startedAt === null ? undefined : run.hasOnCancel
  return move(run, 'cancel', { mails: [], error: null, owesOnCancel, ...fields })
}

/** Fails a run for a reason of our own. */
export function failFor(run: Run, failure: FailureKind, fields?: Fields): Change {
  return move(run, 'fail', { failure, error: failureText(failure, runIdOf(run.id)), ...fields })
}

/** Queues a failed run for a fresh set of attempts. Whoever asked for a mail hears of the new end too. */
export function retry(run: Run, fields?: Fields): Change {
  const mails = run.mails.map((mail) => ({ ...mail, status: 'requested' as const, isDelayed: undefined }))
  const fresh = {
    attempt: 0,
    failures: 0,
    crashes: 0,
    restarts: undefined,
    outage: undefined,
    snoozes: undefined,
    remadeLostFiles: undefined,
    startsOver: undefined,
    error: null,
  }
  const retries = (run.retries ?? 0) + 1
  const steps = run.progress.steps && waitingSteps(run.progress.steps)
  const progress = run.startsOver ? { ...NO_PROGRESS, steps } : { ...run.progress, error: null }
  return move(run, 'retry', { ...fresh, mails, retries, ...fields }, progress)
}

/** The fields that give a run a new BullMQ job. The old one cannot be used again, because a worker may still hold it. */
export function nextGeneration(run: Run): Fields {
  return { generation: run.generation + 1, delivery: { started: 0, made: 0 }, missingSince: null }
}
