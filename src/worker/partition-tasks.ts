import { handled } from '../base/timing.js'
import type { Job } from '../jobs/job.js'
import { wantsPartitionsRunning } from '../runs/partitions/partitions.js'
import { partitionId } from '../runs/record/ids.js'
import { hasEnded } from '../runs/record/snapshot.js'
import type { Runs } from '../runs/runs.js'
import type { RunSettings } from '../runs/settings.js'
import { readTask, type Task } from './task.js'

/** How long a partition waits for a worker whose job still has `partitions`, as some have during a deploy. */
const DEPLOY_WAIT_MS = 3000

/** The task of a partitioned run's own BullMQ job: to split the run, to wait for its partitions, or to join them. */
export async function splitOrJoin(runs: Runs, task: Task, job: Job | undefined): Promise<Task> {
  const { partitions } = runs
  const { checkpoint: split, run } = task
  const toSplit: Task = {
    ...task,
    saveCheckpoint: (now, json, values) =>
      values ? partitions.tally.split(now, json, values) : task.saveCheckpoint(now, json),
  }
  if (split?.partitions === undefined) return toSplit
  const summary = await partitions.tally.summary(run.id)
  // The partitions were removed for the run to start over, or they expired just as it was retried.
  if (!summary) return { ...toSplit, checkpoint: null }
  if (summary.left === 0 && job && !job['~internal'].partitioned) {
    await partitions.remove(run.id)
    return { ...toSplit, checkpoint: null }
  }
  const finished = summary.left === 0 && (await partitions.checkpoints(run.id, summary.count))
  return finished
    ? { ...task, stage: { kind: 'join', split, finished } }
    : { ...task, waitsForPartitions: true }
}

/** The task of doing one partition. Resolves to `null` if its run does not want that just now. */
export async function partitionTask(
  runs: Runs,
  { jobs, recoverAfter }: RunSettings,
  id: string,
  index: number,
): Promise<Task | null> {
  const { partitions } = runs
  const [own, whole, value] = await Promise.all([
    readTask(runs, partitionId(id, index)),
    readTask(runs, id),
    partitions.tally.value(id, index),
  ])
  if (!own) return null
  if (!whole || value === undefined || (hasEnded(whole.run.phase) && whole.run.phase !== 'failed')) {
    await partitions.discard(own.run)
    return null
  }
  if (!wantsPartitionsRunning(whole.run)) {
    await partitions.pause(own.run, false)
    return null
  }
  const hasLostPartitions = jobs.get(own.run.job)?.['~internal'].partitioned === false
  const hasWaited =
    runs.clock() - (own.run.unknownSince ?? Infinity) >= Math.min(recoverAfter, DEPLOY_WAIT_MS)
  if (hasLostPartitions && hasWaited && whole.run.blockedBy === 'unknown-job') {
    runs.log.warn(
      { runId: id, job: own.run.job },
      'The job has no `partitions` any more, so the run starts over',
    )
    await partitions.remove(id)
    await runs.repair(id)
    return null
  }
  return {
    ...own,
    args: whole.args,
    input: whole.input,
    stage: { kind: 'partition', value, state: whole.checkpoint?.state },
    // A run gives its slot up while its partitions back off, so each has to claim it again afterwards.
    claimSlot: async ({ phase }) => phase !== 'retrying' || runs.slots.claim({ ...whole.run, phase }),
    onReport: () => void handled(partitions.tally.count(id, index)),
  }
}
