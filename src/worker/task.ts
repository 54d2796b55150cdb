import type { Checkpoint } from '../attempt/checkpoint.js'
import type { Assignment } from '../attempt/execution.js'
import { isSharedOut } from '../runs/partitions/partitions.js'
import type { RunJobData } from '../runs/queueing/queues.js'
import { partitionId } from '../runs/record/ids.js'
import type { Run } from '../runs/record/run.js'
import { hasEnded } from '../runs/record/snapshot.js'
import { checkFormat, NEWEST_FORMAT } from '../runs/record/stored.js'
import type { Runs } from '../runs/runs.js'

/** What there is to do for a run, or for a partition. */
export interface Task extends Pick<Assignment, 'args' | 'checkpoint' | 'stage' | 'input'> {
  run: Run
  /** The run has been split, and some of its partitions are yet to finish. */
  waits?: boolean
}

async function read(runs: Runs, id: string): Promise<Task | null> {
  const toDo = await runs.records.readFull(id)
  if (!toDo) return null
  const checkpoint: Checkpoint | null = JSON.parse(toDo.checkpoint ?? 'null')
  const { run, args } = toDo
  // One without a lease only says the format.
  const isSaved = checkpoint && checkFormat(checkpoint, NEWEST_FORMAT).lease !== undefined
  return { run, args, input: run.input, checkpoint: isSaved ? checkpoint : null }
}

async function partitionTask(runs: Runs, id: string, index: number): Promise<Task | null> {
  const { partitions } = runs
  const [own, whole, partition] = await Promise.all([
    read(runs, partitionId(id, index)),
    read(runs, id),
    partitions.tally.value(id, index),
  ])
  if (!own) return null
  if (!whole || partition === undefined || (hasEnded(whole.run.phase) && whole.run.phase !== 'failed')) {
    await partitions.discard(own.run)
    return null
  }
  if (!isSharedOut(whole.run)) {
    await partitions.pause(own.run, false)
    return null
  }
  return {
    ...own,
    args: whole.args,
    input: whole.input,
    stage: { kind: 'partition', value: partition, state: whole.checkpoint?.state },
  }
}

/** Resolves to `null` if the BullMQ job stands for nothing any more. */
export async function taskOf(runs: Runs, data: RunJobData): Promise<Task | null> {
  const { id, partition } = checkFormat(data, NEWEST_FORMAT)
  if (partition !== undefined) return partitionTask(runs, id, partition)
  const task = await read(runs, id)
  const split = task?.checkpoint
  if (!task || split?.partitions === undefined) return task
  const summary = await runs.partitions.tally.summary(id)
  // They were removed for the run to start over; or as it expired, and it was retried just then.
  if (!summary) return { ...task, checkpoint: null }
  const finished = summary.left === 0 && (await runs.partitions.checkpoints(id, summary.count))
  return finished ? { ...task, stage: { kind: 'join', split, finished } } : { ...task, waits: true }
}
