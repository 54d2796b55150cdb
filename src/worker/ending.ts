import type { Outcome, SkippedSoFar } from '../attempt/execution.js'
import { Failure, failureText, fault, messageOf } from '../attempt/failure.js'
import type { Progress } from '../attempt/progress.js'
import { shorten } from '../base/shorten.js'
import { isMounted } from '../files/storage.js'
import type { JobSettings } from '../jobs/job.js'
import { runIdOf } from '../runs/record/ids.js'
import { type Change, type Fields, move } from '../runs/record/moves.js'
import { isHeldUnder, namesOf, type Run } from '../runs/record/run.js'
import { snooze } from '../runs/record/snoozes.js'
import { causeOf } from './cause.js'
import { keepLastCount, keepSkipped } from './leftovers.js'
import { backoffMs, countThrow, mayRetry } from './retries.js'
import type { WorkerServices } from './services.js'

/** Why the worker interrupted the job. */
export type Interruption = 'lost' | 'timeout' | 'shutdown'

/** How an execution ended. */
export type Ending = Outcome | { kind: 'threw'; error: unknown } | { kind: 'interrupted'; why: Interruption }

/** How far an execution got. */
interface Reached {
  job: JobSettings
  progress: Progress
  /** How many items the latest checkpoint has, and the indexes of the items that threw. */
  saved: number
  threwAt: number[]
  skipped?: SkippedSoFar
}

/** Workers with different versions of a job would otherwise redo each other's partitions for ever. */
const MOST_RESTARTS = 20
const RESTARTS_AT_ONCE = 3

/** What the user is shown of an error that the job threw. */
export function describeError({ settings, log }: WorkerServices, run: Run, error: unknown): string {
  try {
    return shorten(
      String(settings.describeError(error instanceof Error ? error : new Error(messageOf(error)))),
    )
  } catch (err) {
    log.error({ err, ...namesOf(run) }, '`describeError` threw')
    return failureText('fault', runIdOf(run.id))
  }
}

/** The error with which an ending counts as a failed attempt, if it does. */
function errorOf(run: Run, ending: Ending): { error: unknown } | undefined {
  if (ending.kind === 'threw') return ending
  if (ending.kind === 'interrupted' && ending.why === 'timeout')
    return { error: new Failure('timeout', 'The job timed out.') }
  if (ending.kind !== 'start-over') return undefined
  // Lost files are made again once for free. If they are lost again, the workers may not share their storage.
  if (ending.cause === 'files-lost' && run.remadeLostFiles)
    return { error: fault(new Error('Some pieces of the file cannot be used.')) }
  if ((run.restarts ?? 0) < MOST_RESTARTS) return undefined
  return {
    error: new Failure('mistake', 'The workers have different versions of this job. Try again later.'),
  }
}

function startingOver(run: Run, cause: string, now: number): Fields {
  if (cause === 'files-lost') return { remadeLostFiles: true }
  const restarts = (run.restarts ?? 0) + 1
  // The delay gives a deploy time to finish.
  const delay = Math.min(1000 * 2 ** (restarts - RESTARTS_AT_ONCE), 60_000)
  return { restarts, runAt: restarts > RESTARTS_AT_ONCE ? now + delay : null }
}

/** Schedules the run to resume shortly, with no attempt used, unless the outage has gone on too long with nothing saved. */
function duringOutage(
  { settings, clock }: WorkerServices,
  run: Run,
  { progress, saved, threwAt }: Reached,
): Change | undefined {
  const now = clock()
  const outage = run.outage && run.outage.saved >= saved ? run.outage : { since: now, saved }
  const waited = now - outage.since
  if (waited >= settings.limits.outageWait) return undefined
  const runAt = now + Math.min(Math.max(250, waited), 5000, settings.limits.outageWait - waited)
  return move(run, 'backOff', { outage: { ...outage, threwAt }, blockedBy: 'outage', runAt }, progress)
}

function afterError(services: WorkerServices, run: Run, thrown: unknown, reached: Reached): Change {
  const { job, progress, saved, threwAt } = reached
  const thrownKind = thrown instanceof Failure ? thrown.kind : undefined
  const waiting = thrownKind === 'unreachable' && duringOutage(services, run, reached)
  if (waiting) return waiting
  const kind = thrownKind === 'unreachable' ? 'outage' : thrownKind
  const failure = kind === 'mistake' ? undefined : kind
  const message = kind ? shorten(messageOf(thrown)) : describeError(services, run, thrown)
  const error = failure && failure !== 'bad-file' ? failureText(failure, runIdOf(run.id)) : message
  const fields = { error, failure, cause: causeOf(thrown), ...countThrow(run, saved, threwAt) }
  if (!mayRetry(job, thrown) || fields.failures >= run.attempts) return move(run, 'fail', fields, progress)
  const runAt = services.clock() + backoffMs(job.backoff, fields.failures)
  // A partition's error is put into its progress, because only that is shown as its run's.
  return move(run, 'backOff', { ...fields, runAt }, run.partition ? { ...progress, error } : progress)
}

function withoutError(
  { settings, clock }: WorkerServices,
  run: Run,
  ending: Ending,
  { progress }: Reached,
): Change {
  switch (ending.kind) {
    case 'finished':
      return move(
        run,
        'succeed',
        { result: ending.result, skippedSoFar: undefined },
        { ...progress, percentage: 100 },
      )
    case 'stage-done':
      return run.partition
        ? move(run, 'succeed', {}, progress)
        : move(run, 'split', { failures: 0 }, progress)
    case 'snoozed':
      return snooze(run, ending, progress, clock(), settings.limits.snoozeWait)
    case 'needs-review':
      return move(run, 'awaitReview', { reviewUntil: clock() + settings.limits.reviewWait }, progress)
    case 'start-over':
      return {
        ...move(run, 'handBack', startingOver(run, ending.cause, clock())),
        dropCheckpoint: !ending.partitions,
      }
    default:
      // A run that snoozes stays `running` through a deploy, and is looked at again by the next worker.
      if (run.snoozes) return snooze(run, { ms: 0, pace: run.snoozes.pace }, progress, clock(), Infinity)
      return move(run, 'handBack', { interruption: 'handed-back' }, progress)
  }
}

/** Stores how an execution ended, unless this worker has lost the run. Resolves to the run as it then is. */
export async function storeEnding(
  services: WorkerServices,
  held: Run,
  ending: Ending,
  reached: Reached,
): Promise<Run | null> {
  const { runs, storage, cleanup, log } = services
  let failed = errorOf(held, ending)
  // The job is not to blame for a storage that has gone, so the run waits for it with no attempt used.
  if (failed && held.writesFiles && !(await isMounted(storage))) failed = undefined
  if (failed?.error instanceof Failure && failed.error.kind === 'bad-file')
    log.info(namesOf(held), 'A file was refused')
  else if (failed) log.error({ err: failed.error, ...namesOf(held), attempt: held.attempt }, 'A job failed')

  if (ending.kind === 'start-over')
    await (ending.partitions
      ? runs.partitions.redo(held.id, ending.partitions)
      : runs.partitions.remove(held.id))
  if (ending.kind !== 'finished') await keepSkipped(runs, held, reached.skipped)
  const run = await runs.change(held, (now) => {
    if (!isHeldUnder(now, held.lease)) return null
    return failed
      ? afterError(services, now, failed.error, reached)
      : withoutError(services, now, ending, reached)
  })
  if (run?.phase === 'cancelled' && run.lease === held.lease) await keepLastCount(runs, run, reached.progress)
  // If the run was taken away, its own cleanup may have come before this worker's last write.
  if (held.writesFiles && (run?.lease !== held.lease || run.phase === 'cancelled')) {
    await cleanup
      .prune(runIdOf(held.id))
      .catch((err: unknown) => log.error({ err, ...namesOf(held) }, 'Unused files could not be removed'))
  }
  return run
}
