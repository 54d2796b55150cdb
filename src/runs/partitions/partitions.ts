import pLimit from 'p-limit'
import type { Checkpoint } from '../../attempt/checkpoint.js'
import { NO_PROGRESS } from '../../attempt/progress.js'
import type { Runs } from '../lifecycle.js'
import { partitionId } from '../record/ids.js'
import { canMove, move, nextGeneration, retry } from '../record/moves.js'
import type { Run } from '../record/run.js'
import { UNSTARTED } from '../record/run.js'
import { hasEnded } from '../record/snapshot.js'
import type { Counts, Standing, Tally } from './tally.js'

/**
 * So many of a run's partitions wait in the queue; each that starts queues the one this much further on. So any
 * number can work at once, while a run neither fills the queue nor stands in others' way for long.
 */
const WINDOW = 16
const AT_ONCE = 100

/** Whether the run wants its partitions to work. */
export function isSharedOut(run: Run): boolean {
  return run.phase === 'split' && !run.pauseRequested
}

/**
 * Keeps a run and its partitions in step. A partition has a record and a BullMQ job like a run's, and so has its
 * own lease, attempts and checkpoints. All here can be repeated, and is by the checks on open runs.
 */
export class Partitions {
  constructor(
    private readonly runs: Runs,
    readonly tally: Tally,
  ) {}

  /** Brings the partitions in step with their run. */
  async sync(run: Run): Promise<void> {
    const summary = await this.tally.summary(run.id)
    if (!summary) return
    if (hasEnded(run.phase) && run.phase !== 'failed') return this.remove(run.id)
    if (run.phase !== 'split' && run.phase !== 'failed' && run.phase !== 'paused') return
    const standings = await this.tally.standings(run.id, summary.count)
    await this.#forEach(standings, ['started', 'unstarted'], async (index) => {
      const part = await this.runs.records.read(partitionId(run.id, index))
      if (isSharedOut(run)) await (part ? this.#carryOn(run, part) : this.#create(run, index))
      else if (part) await this.hold(part, run.phase === 'split')
    })
    if (run.phase === 'split') await this.#moveOn(run.id, await this.tally.summary(run.id))
  }

  /** Brings a run in step with one of its partitions, whose status has changed. */
  async follow(part: Run): Promise<void> {
    const { of, index, round } = part.partition as Part
    const counts = await this.tally.count(of, index)
    if (!counts || part.phase === 'queued') return
    const run = await this.runs.records.read(of)
    if (run?.phase !== 'split') return
    if (part.phase === 'failed' && round === run.lease) {
      const { error, failure, attempt } = part
      await this.runs.change(run, (now) =>
        now.phase === 'split' && now.lease === round ? move(now, 'fail', { error, failure, attempt }) : null,
      )
      // So that its BullMQ job fails too, where an operator can see and retry it.
      await this.runs.queues.promote(run)
    } else if (part.phase !== 'working') {
      await this.#moveOn(of, counts)
    } else if (isSharedOut(run) && (await this.tally.value(of, index + WINDOW)) !== undefined) {
      if (!(await this.runs.records.read(partitionId(of, index + WINDOW))))
        await this.#create(run, index + WINDOW)
    }
  }

  /** Pauses a partition. `gently` lets one that is running checkpoint first. */
  async hold(part: Run, gently: boolean): Promise<Run | null> {
    let before = part
    const held = await this.runs.change(part, (now) => {
      before = now
      if (!canMove(now, 'pause')) return null
      return gently && now.phase === 'working'
        ? move(now, 'requestPause', { pauseRequested: true })
        : move(now, 'pause')
    })
    if (canMove(before, 'pause')) await this.runs.callOff(before)
    return held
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

  /** Stops and removes all of a run's partitions, if it has any. */
  async remove(id: string): Promise<void> {
    const summary = await this.tally.summary(id)
    if (!summary) return
    const standings = await this.tally.standings(id, summary.count)
    await this.#forEach(standings, ['started', 'unstarted', 'finished'], async (index) => {
      const part = await this.runs.records.read(partitionId(id, index))
      if (part) await this.discard(part)
    })
    await this.tally.delete(id)
  }

  async discard(part: Run): Promise<void> {
    await this.runs.records.delete({ id: part.id, revision: 'any' })
    await this.runs.lines.forget(part.queue, part.id)
    if (part.phase === 'succeeded') return
    // A worker may have taken it since it was read.
    await Promise.all([this.runs.records.alertWorker(part.id), this.runs.queues.withdraw(part)])
  }

  /** Has the run joined once all have succeeded, or paused once none is running. */
  async #moveOn(id: string, counts: Counts | null): Promise<void> {
    if (!counts || counts.running > 0) return
    const found = await this.runs.records.read(id)
    const run =
      found &&
      (await this.runs.change(found, (now) =>
        now.phase === 'split' && now.pauseRequested ? move(now, 'pause') : null,
      ))
    if (run?.phase === 'paused') await this.runs.queues.withdraw(run)
    else if (run?.phase === 'split' && counts.left === 0) await this.runs.queues.promote(run, true)
  }

  async #create(run: Run, index: number): Promise<void> {
    const { records, lines, queues } = this.runs
    const { progress: _, ...record } = run
    const own = {
      ...UNSTARTED,
      id: partitionId(run.id, index),
      partition: { of: run.id, index, round: run.lease },
    }
    // It lasts as long as its run needs it.
    const part = records.fresh(
      {
        ...record,
        ...own,
        partitioned: undefined,
        interruption: undefined,
        blockedBy: undefined,
        input: undefined,
        unique: null,
        keep: null,
        generation: run.generation,
      },
      NO_PROGRESS,
    )
    await records.create(part, '')
    const entry = await lines.enter(part)
    await queues.dispatch(part)
    if (entry?.takesTurns) await lines.align(part)
  }

  /** Queues a partition again that was paused, or that failed before the run was retried, with fresh attempts. */
  async #carryOn(run: Run, found: Run): Promise<void> {
    const { runs } = this
    const part = await runs.change(found, (now) => {
      const isStale = (now.partition as Part).round < run.lease
      if (now.phase !== 'paused' && !isStale) return null
      const partition = { ...(now.partition as Part), round: run.lease }
      if (now.phase === 'paused')
        return move(now, 'resume', { failures: 0, crashes: 0, partition, ...nextGeneration(now) })
      return now.phase === 'failed'
        ? retry(now, { partition, ...nextGeneration(now) })
        : move(now, 'note', { partition })
    })
    if (!part) return
    if (part.generation !== found.generation) await runs.requeue(part)
    // Has it checked on, in case a worker of release 1.0, which cannot read it, has closed it.
    else await runs.lines.reopen(part.queue, part.id, 0)
  }

  /** For each partition of those standings that has a record, or is due to have one. */
  async #forEach(
    standings: Standing[],
    wanted: Standing[],
    task: (index: number) => Promise<unknown>,
  ): Promise<void> {
    const indexes = standings.flatMap((standing, index) =>
      wanted.includes(standing) && (standing !== 'unstarted' || standings[index - WINDOW] !== 'unstarted')
        ? [index]
        : [],
    )
    await pLimit(AT_ONCE).map(indexes, task)
  }
}

type Part = NonNullable<Run['partition']>
