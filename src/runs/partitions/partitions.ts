import pLimit from 'p-limit'
import type { Checkpoint } from '../../attempt/checkpoint.js'
import { NO_PROGRESS } from '../../attempt/progress.js'
import type { Clock } from '../../base/timing.js'
import { type Checks, newMark } from '../queueing/checks.js'
import type { Lines } from '../queueing/lines.js'
import type { Queues } from '../queueing/queues.js'
import type { OwnerSlots } from '../queueing/slots.js'
import { partitionId } from '../record/ids.js'
import { type Change, type ChangeRun, canMove, move, nextGeneration, retry } from '../record/moves.js'
import type { Records } from '../record/records.js'
import { type Run, UNSTARTED } from '../record/run.js'
import { hasEnded } from '../record/snapshot.js'
import type { Counts } from './shared-pace.js'
import type { PartitionState, Tally } from './tally.js'

/**
 * How many of a run's partitions are queued ahead. When partition `n` starts, partition `n + WINDOW` is queued.
 * So any number can work at once, but one run cannot fill the queue or hold other runs up for long.
 */
const WINDOW = 16
const AT_ONCE = 100
/** A run keeps its owner's slot if one of its partitions will want it within this time. */
const SOON_MS = 250

type Membership = NonNullable<Run['partition']>

/** Whether the run wants its partitions to work. */
export function wantsPartitionsRunning(run: Run): boolean {
  return run.phase === 'split' && !run.pauseRequested
}

/** The change that a partition's state causes in its split run: the run fails, is blocked or is unblocked. */
function changeOfRun(run: Run, partition: Run, { running }: Counts): Change | null {
  if (run.phase !== 'split') return null
  const { error, failure, cause, attempt } = partition
  // A partition that failed before the run was retried is about to be retried too.
  if (partition.phase === 'failed' && partition.partition?.round === run.lease)
    return move(run, 'fail', { error, failure, cause, attempt })
  const isHeldUp = partition.blockedBy === 'outage'
  if (running > 0 && !isHeldUp) return run.blockedBy ? move(run, 'block', { blockedBy: undefined }) : null
  return partition.blockedBy && !run.blockedBy ? move(run, 'block', { blockedBy: partition.blockedBy }) : null
}

/**
 * Keeps a run and its partitions in step. A partition has a record and a BullMQ job like a run's, and so has its
 * own lease, attempts and checkpoints. Every method is safe to repeat, as repairs do.
 */
export class Partitions {
  constructor(
    private readonly runs: {
      change: ChangeRun
      records: Records
      lines: Lines
      checks: Checks
      queues: Queues
      slots: OwnerSlots
      clock: Clock
    },
    readonly tally: Tally,
  ) {}

  /** Brings the partitions in step with their run, which is split, paused or ended. */
  async sync(run: Run): Promise<void> {
    if (hasEnded(run.phase) && run.phase !== 'failed') return this.remove(run.id)
    await this.#forEach(run.id, ['started', 'unstarted'], async (partition, index) => {
      if (wantsPartitionsRunning(run))
        await (partition ? this.#requeue(run, partition) : this.#create(run, index))
      else if (partition) await this.pause(partition, run.phase === 'split')
    })
    // Without a tally, the partitions were removed for the run to start over.
    if (run.phase === 'split')
      await this.#advanceRun(
        run.id,
        (await this.tally.summary(run.id)) ?? { running: 0, retrying: 0, left: 0 },
      )
  }

  /** Brings a run in step with one of its partitions, which has changed. */
  async follow(partition: Run): Promise<void> {
    const { of, index } = partition.partition as Membership
    const counts = await this.tally.count(of, index)
    if (!counts || (partition.phase === 'queued' && !partition.blockedBy)) return
    const found = await this.runs.records.read(of)
    const run = found && (await this.runs.change(found, (now) => changeOfRun(now, partition, counts)))
    if (run?.phase !== 'split') return
    if (partition.phase !== 'working') return this.#advanceRun(of, counts)
    const next = index + WINDOW
    if (!wantsPartitionsRunning(run) || (await this.tally.value(of, next)) === undefined) return
    if (!(await this.runs.records.read(partitionId(of, next)))) await this.#create(run, next)
  }

  /** With `gently`, a partition that is at work saves a checkpoint first. */
  async pause(partition: Run, gently: boolean): Promise<void> {
    await this.runs.change(partition, (now) => {
      if (!gently || now.phase !== 'working') return canMove(now, 'pause') ? move(now, 'pause') : null
      return now.pauseRequested ? null : move(now, 'requestPause', { pauseRequested: true })
    })
  }

  /** The last checkpoint of each of so many partitions, or `null` if any has to be done again. */
  async checkpoints(id: string, count: number): Promise<Checkpoint[] | null> {
    const indexes = Array.from({ length: count }, (_, index) => index)
    const stored = await pLimit(AT_ONCE).map(indexes, (index) =>
      this.runs.records.readFull(partitionId(id, index)),
    )
    const missing = indexes.filter((index) => !stored[index]?.checkpoint)
    await this.redo(id, missing)
    return missing.length > 0 ? null : stored.map((one) => JSON.parse(one?.checkpoint as string))
  }

  /** Forgets what these partitions have done. */
  async redo(id: string, indexes: number[]): Promise<void> {
    await pLimit(AT_ONCE).map(indexes, async (index) => {
      await this.runs.records.delete({ id: partitionId(id, index), revision: 'any' })
      await this.tally.count(id, index)
    })
  }

  /** The partitions that a worker has just now. */
  async atWork(id: string): Promise<Run[]> {
    const found: Run[] = []
    await this.#forEach(
      id,
      ['started'],
      async (partition) => partition?.phase === 'working' && found.push(partition),
    )
    return found
  }

  /** Stops and removes all of a run's partitions, if it has any. */
  async remove(id: string): Promise<void> {
    await this.#forEach(id, ['started', 'unstarted', 'finished'], async (partition) => {
      if (partition) await this.discard(partition)
    })
    await this.tally.delete(id)
  }

  async discard(partition: Run): Promise<void> {
    const { records, lines, queues } = this.runs
    await records.delete({ id: partition.id, revision: 'any' })
    await lines.close(partition)
    // A worker may have taken it since it was read.
    if (partition.phase !== 'succeeded')
      await Promise.all([records.alertWorker(partition.id), queues.withdraw(partition)])
  }

  /**
   * Takes the run's next step once no partition is running. It pauses the run if that was asked for, or starts the join
   * if all have succeeded. If all the unfinished ones are waiting to be retried, it frees the owner's slot meanwhile.
   */
  async #advanceRun(id: string, { running, retrying, left }: Counts): Promise<void> {
    const { records, change, queues, slots } = this.runs
    const found = running === 0 ? await records.read(id) : null
    const run =
      found &&
      (await change(found, (now) =>
        now.phase === 'split' && now.pauseRequested ? move(now, 'pause') : null,
      ))
    if (run?.phase !== 'split') return
    if (left === 0) return queues.promote(run, true)
    if (retrying < left || !slots.isCapped(run)) return
    let soonest = Infinity
    await this.#forEach(id, ['started'], async (partition) => {
      soonest = Math.min(soonest, partition?.runAt ?? 0)
    })
    if (soonest > this.runs.clock() + SOON_MS) await slots.free(run)
  }

  async #create(run: Run, index: number): Promise<void> {
    const { records, lines, queues } = this.runs
    const { format, job, title, queue, attempts, resumable, writesFiles, needsFormat4, keepRecords } = run
    const {
      owner,
      group,
      download,
      locale,
      askedIn,
      priority,
      retries,
      retryOf,
      generation,
      createdAt,
      runAt,
    } = run
    const partition = records.fresh(
      {
        ...UNSTARTED,
        ...{ format, job, title, queue, attempts, resumable, writesFiles, needsFormat4, keepRecords },
        ...{
          owner,
          group,
          download,
          locale,
          askedIn,
          priority,
          retries,
          retryOf,
          generation,
          createdAt,
          runAt,
        },
        id: partitionId(run.id, index),
        partition: { of: run.id, index, round: run.lease },
        unique: null,
        // The record lasts for as long as its run needs it.
        keep: null,
      },
      NO_PROGRESS,
    )
    await records.create(partition, '')
    const mark = newMark(partition)
    const entry = await lines.enter(partition, 'turn', { mark })
    await queues.dispatch(partition)
    if (entry?.takesTurns) await lines.align(partition)
    this.runs.checks.unmark(mark)
  }

  /** Queues a partition again, with fresh attempts, if it was paused or if it failed before its run was retried. */
  async #requeue(run: Run, found: Run): Promise<void> {
    const after = await this.runs.change(found, (now) => {
      const membership = now.partition as Membership
      if (now.phase !== 'paused' && membership.round >= run.lease) return null
      const fields = { partition: { ...membership, round: run.lease }, retries: run.retries }
      const queued = { ...fields, queue: run.queue, ...nextGeneration(now) }
      if (now.phase === 'paused') return move(now, 'resume', { ...queued, failures: 0, crashes: 0 })
      return now.phase === 'failed' ? retry(now, queued) : move(now, 'note', fields)
    })
    // A worker of release 1.0 cannot read a partition, and may have closed it.
    if (after?.generation === found.generation) await this.runs.lines.open(after, 0)
  }

  /** Calls `task` for each partition of those standings that has a record, or is due to have one. */
  async #forEach(
    id: string,
    wanted: PartitionState[],
    task: (partition: Run | null, index: number) => Promise<unknown>,
  ): Promise<void> {
    const standings = await this.tally.standings(id)
    const indexes = standings.flatMap((standing, index) =>
      wanted.includes(standing) && (standing !== 'unstarted' || standings[index - WINDOW] !== 'unstarted')
        ? [index]
        : [],
    )
    await pLimit(AT_ONCE).map(indexes, async (index) =>
      task(await this.runs.records.read(partitionId(id, index)), index),
    )
  }
}
