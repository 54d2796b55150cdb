import type { Checkpoint } from '../attempt/checkpoint.js'
import type { Assignment } from '../attempt/execution.js'
import type { Json } from '../base/json.js'
import type { Run } from '../runs/record/run.js'
import { checkFormat, NEWEST_FORMAT } from '../runs/record/stored.js'
import type { Runs } from '../runs/runs.js'

/** What a BullMQ job asks of a worker. Partitions plug in by replacing some of these members. */
export interface Task extends Pick<Assignment, 'args' | 'checkpoint' | 'stage' | 'input'> {
  /** The record to take: a run's, or a partition's. */
  run: Run
  /** The run has been split, and has nothing to execute until its partitions have finished. */
  waitsForPartitions?: true
  /** Resolves to whether the owner's `perOwner` cap lets the task start. */
  claimSlot(run: Run): Promise<boolean>
  /** Resolves to whether the lease still stands. If not, nothing was saved. */
  saveCheckpoint(run: Run, json: string, partitions?: Json[]): Promise<boolean>
  /** Called when a progress report has been stored. */
  onReport?(): void
}

/** The task of executing a record's job from its checkpoint. Resolves to `null` if there is no such record. */
export async function readTask(runs: Runs, id: string): Promise<Task | null> {
  const stored = await runs.records.readFull(id)
  if (!stored) return null
  const { run, args } = stored
  const checkpoint: Checkpoint | null = JSON.parse(stored.checkpoint ?? 'null')
  // A checkpoint without a lease has saved nothing. It only keeps workers of an earlier release away.
  const isSaved = checkpoint && checkFormat(checkpoint, NEWEST_FORMAT).lease !== undefined
  return {
    run,
    args,
    input: run.input,
    checkpoint: isSaved ? checkpoint : null,
    claimSlot: (now) => runs.slots.claim(now),
    saveCheckpoint: ({ lease }, json) => runs.records.checkpoint(id, lease, json),
  }
}
