import type { SkippedSoFar } from '../attempt/execution.js'
import type { Progress } from '../attempt/progress.js'
import { move } from '../runs/record/moves.js'
import type { Run } from '../runs/record/run.js'
import type { Runs } from '../runs/runs.js'

// What a run that fails or is cancelled still tells its user: how far it got, and which items it skipped.

/** Each partition with skipped items adds to its run's record, which has to stay small. */
const MOST_PARTITIONS = 100

/** Notes on the run what this execution, of the run or of one of its partitions, has skipped so far. */
export async function keepSkipped(runs: Runs, held: Run, skipped: SkippedSoFar | undefined): Promise<void> {
  const { partition } = held
  const hasAny = Boolean(skipped?.parts.length)
  // The join of a partitioned run skips nothing itself.
  if (!skipped || held.partitioned || !(hasAny || partition || held.skippedSoFar?.all)) return
  const key = partition?.index ?? 'all'
  const whole = partition ? await runs.records.read(partition.of) : held
  if (!whole || !(hasAny || whole.skippedSoFar?.[key])) return
  await runs.change(whole, (now) => {
    const isOurs = partition ? now.phase !== 'succeeded' : now.lease === held.lease
    const { [key]: _, ...others } = now.skippedSoFar ?? {}
    if (!isOurs || Object.keys(others).length >= MOST_PARTITIONS) return null
    return move(now, 'note', { skippedSoFar: hasAny ? { ...others, [key]: skipped } : others })
  })
}

/** A job goes on for a moment after its run is cancelled, so the run's count is brought up to where the job really stopped. */
export async function keepLastCount(runs: Runs, cancelled: Run, { done, skipped }: Progress): Promise<void> {
  await runs.change(cancelled, (now) => {
    const isBehind = (done ?? 0) > (now.progress.done ?? 0) || (skipped ?? 0) > (now.progress.skipped ?? 0)
    return isBehind ? move(now, 'note', {}, { ...now.progress, done, skipped }) : null
  })
}
