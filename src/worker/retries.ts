import { Failure } from '../attempt/failure.js'
import { isPermanent } from '../base/errors.js'
import type { Backoff, JobSettings } from '../jobs/job.js'
import type { RunRecord, Throws } from '../runs/record/run.js'

const LONGEST_BACKOFF_MS = 86_400_000

function throwsOf(run: RunRecord): Throws {
  return (run.failures > 0 && run.throws) || { saved: 0, inARow: run.failures, byItem: {} }
}

export function itemsThatThrew(run: RunRecord): number[] {
  return [...Object.keys(throwsOf(run).byItem).map(Number), ...(run.outage?.threwAt ?? [])]
}

/**
 * Counts an attempt that threw at the items `threwAt`, with `saved` items in the checkpoint. Saved progress
 * starts the count again. Each item's throws are counted too, so that an item which always throws fails the run.
 */
export function countThrow(
  run: RunRecord,
  saved: number,
  threwAt: number[],
): Pick<RunRecord, 'failures' | 'throws'> {
  if (!run.resumable) return { failures: run.failures + 1 }
  const before = throwsOf(run)
  const byItem = Object.fromEntries(Object.entries(before.byItem).filter(([index]) => Number(index) >= saved))
  for (const index of threwAt) byItem[index] = (byItem[index] ?? 0) + 1
  const inARow = saved > before.saved ? 1 : before.inARow + 1
  return {
    failures: Math.max(inARow, ...threwAt.map((index) => byItem[index] as number)),
    throws: { saved: Math.max(saved, before.saved), inARow, byItem },
  }
}

export function mayRetry(job: JobSettings, thrown: unknown): boolean {
  if (thrown instanceof Failure) return thrown.kind === 'fault' || thrown.kind === 'crashed'
  return !job.suppressExceptions && !isPermanent(thrown)
}

export function backoffMs({ type, delay }: Backoff, failures: number): number {
  return Math.min(delay * (type === 'fixed' ? 1 : 2 ** Math.min(failures - 1, 30)), LONGEST_BACKOFF_MS)
}
