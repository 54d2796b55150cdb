import type { Outcome } from '../attempt/execution.js'
import { Failure, failureText, messageOf } from '../attempt/failure.js'
import type { Progress } from '../attempt/progress.js'
import { shorten } from '../base/shorten.js'
import type { JobSettings } from '../jobs/job.js'
import { type Change, move } from '../runs/record/moves.js'
import { namesOf, type Run } from '../runs/record/run.js'
import { backoffMs, countThrow, mayRetry } from './retries.js'

// What the end of an attempt does to the record.

/** Why the worker interrupted the job. */
export type Interruption = 'lost' | 'timeout' | 'shutdown'
export type Ending = { outcome: Outcome } | { error: unknown } | { interruption: Interruption }

/** How far the attempt got. */
interface Reached {
  job: JobSettings
  progress: Progress
  /** The items in the latest checkpoint, and the indexes of those that threw. */
  saved: number
  threwAt: number[]
  describe(error: unknown): string
}

export function changeFor(run: Run, ending: Ending, reached: Reached): Change {
  const { progress } = reached
  if ('error' in ending) return afterError(run, ending.error, reached)
  const outcome = 'outcome' in ending ? ending.outcome : undefined
  if (outcome?.kind === 'stage-done' && !run.partition) return move(run, 'split', { failures: 0 }, progress)
  if (outcome?.kind === 'stage-done') return move(run, 'succeed', {}, progress)
  if (outcome?.kind === 'finished')
    return move(run, 'succeed', { result: outcome.result }, { ...progress, percentage: 100 })
  if ('interruption' in ending && ending.interruption === 'timeout')
    return afterError(run, new Failure('timeout', 'The job timed out.'), reached)
  return move(run, 'handBack', { interruption: 'handed-back' }, progress)
}

function afterError(run: Run, thrown: unknown, { job, progress, saved, threwAt, describe }: Reached): Change {
  const kind = thrown instanceof Failure ? thrown.kind : null
  const notice = kind === 'mistake' ? null : kind
  const said = kind ? shorten(messageOf(thrown)) : describe(thrown)
  const error = notice && notice !== 'bad-file' ? failureText(notice, namesOf(run).runId) : said
  const fields = { error, failure: notice ?? undefined, ...countThrow(run, saved, threwAt) }
  if (!mayRetry(job, thrown) || fields.failures >= run.attempts) return move(run, 'fail', fields, progress)
  const runAt = Date.now() + backoffMs(job.backoff, fields.failures)
  // A partition's error reaches its run with its progress.
  return move(run, 'backOff', { ...fields, runAt }, run.partition ? { ...progress, error } : progress)
}
