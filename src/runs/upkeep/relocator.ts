import { move, nextGeneration } from '../record/moves.js'
import { namesOf, type Run } from '../record/run.js'
import { hasEnded } from '../record/snapshot.js'
import type { Runs } from '../runs.js'

const PAGE = 100
/**
 * One pass stops after skipping this many runs that it cannot move. A long queue whose workers are only down would
 * otherwise be read in full each time.
 */
const MOST_SKIPPED = 1000

/** Moves runs whose job a deploy has given another queue. */
export class Relocator {
  /** For each queue, how many of its open runs have been looked at and left. */
  readonly #skipped = new Map<string, number>()

  constructor(private readonly runs: Runs) {}

  /** For a worker that cannot do the run: moves it to where its job's workers are. Resolves to `null` if that is nowhere else. */
  async sendOn(run: Run): Promise<Run | null> {
    const queue = (await this.runs.directory.update()).queueOfJob.get(run.job)
    if (queue === undefined || queue === run.queue) return null
    return (await this.runs.lines.look(queue)).holdUp === 'no-worker' ? null : this.#move(run, queue)
  }

  /** Enters a worker's queues and jobs in the directory, and fetches those jobs' runs from queues that have no worker. */
  async collect(served: string[], jobs: { name: string; queue: string }[]): Promise<void> {
    const { queues } = await this.runs.directory.update(served, jobs)
    for (const queue of queues.filter((name) => !served.includes(name))) {
      if (await this.runs.lines.isAbandoned(queue)) await this.#collectFrom(queue, jobs)
    }
  }

  async #collectFrom(queue: string, jobs: { name: string; queue: string }[]): Promise<void> {
    const { lines, records, queues } = this.runs
    const start = this.#skipped.get(queue) ?? 0
    for (let skipped = start; skipped < start + MOST_SKIPPED; ) {
      const ids = await lines.openRuns(queue, skipped, PAGE)
      for (const id of ids) {
        const run = await records.read(id)
        const home = jobs.find(({ name }) => name === run?.job)?.queue
        if (run?.queue !== queue) await lines.close({ id, queue })
        else if (hasEnded(run.phase)) await this.runs.repair(id)
        // A worker that is closing no longer counts as there, but may still be finishing the run.
        else if (home && !(await queues.isLocked(run))) await this.#move(run, home)
        else skipped++
      }
      this.#skipped.set(queue, ids.length < PAGE ? 0 : skipped)
      if (ids.length < PAGE) return
    }
  }

  async #move(found: Run, queue: string): Promise<Run | null> {
    const { lines, log, change } = this.runs
    log.info({ ...namesOf(found), queue }, "A run is moved to its job's new queue")
    // It is opened there first, in case this process dies half-way.
    await lines.open({ id: found.id, queue })
    const fresh = { queue, blockedBy: undefined, unknownSince: undefined }
    return change(found, (run) =>
      run.revision === found.revision ? move(run, 'requeue', { ...fresh, ...nextGeneration(run) }) : null,
    )
  }
}
