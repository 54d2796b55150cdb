import { LimitError, RunNotFoundError, RunStateError } from '../base/errors.js'
import type { Logger } from '../base/log.js'
import { encodeArgs } from '../jobs/args.js'
import type { Connection } from '../redis/connection.js'
import { HOOK_QUEUES } from './queueing/queues.js'
import { type Change, cancel, canMove, move, nextGeneration, retry, withHooks } from './record/moves.js'
import { type HookName, owesHooks, type Run } from './record/run.js'
import { hasEnded } from './record/snapshot.js'
import { wake } from './record/snoozes.js'
import type { Runs } from './runs.js'
import { type Limits, RETRY_AFTER } from './settings.js'
import type { Cleanup } from './upkeep/cleanup.js'
import { removeTracesOfRun } from './upkeep/traces.js'

export const ACTIONS = ['cancel', 'pause', 'resume', 'retry'] as const
export type Action = (typeof ACTIONS)[number]

/** A `unique` run cannot be retried while another run with the same key is unfinished. */
export class AlreadyRunningError extends RunStateError {
  constructor(readonly otherId: string) {
    super(`Cannot retry this run, because the same has been started again as the run ${otherId}.`)
  }
}

const DECISIONS: Record<Action, (run: Run) => Change> = {
  cancel,
  pause(run) {
    if (!run.resumable && !run.snoozes)
      throw new RunStateError(
        'Only a run of a job with a `cursor` or `steps`, or one that snoozes, can be paused.',
      )
    // A run that is at work is paused by its worker, once that has saved a checkpoint.
    return canMove(run, 'requestPause')
      ? move(run, 'requestPause', { pauseRequested: true })
      : move(run, 'pause', { runAt: run.phase === 'snoozing' ? null : run.runAt })
  },
  resume(run) {
    if (run.reviewUntil) throw new RunStateError('This run waits for review. Confirm it instead.')
    return move(run, 'resume', { runAt: run.runAt, error: null, ...nextGeneration(run) })
  },
  retry(run) {
    if (run.input === null) throw new RunStateError('Cannot retry a run whose file is no longer kept.')
    return retry(run, nextGeneration(run))
  },
}

/** The actions to offer for a run. */
export function actionsFor(run: Run): Action[] {
  if (run.revision === '') return []
  const isOfUse = {
    cancel: true,
    resume: !run.reviewUntil,
    pause: run.resumable || Boolean(run.snoozes),
    retry: run.input !== null && run.failure !== 'bad-file',
  }
  return ACTIONS.filter((action) => canMove(run, action) && isOfUse[action])
}

/** What users can do to a run. */
export class Control {
  constructor(
    private readonly runs: Runs,
    private readonly redis: Connection,
    private readonly cleanup: Cleanup,
    private readonly limits: Limits,
    private readonly log: Logger,
  ) {}

  /** Cancels, pauses, resumes or retries a run, whichever process has it. */
  act(found: Run, action: Action): Promise<Run> {
    const { runs } = this
    if (found.revision === '') throw new RunStateError(`Cannot ${action} a run that is only in the store.`)
    return this.redis.promptly(async () => {
      if (action === 'retry' && found.phase === 'failed' && found.input !== null) await this.#readmit(found)
      // Hooks may be configured only on the workers. A run that no worker has taken does not list those yet, so they
      // are looked up here.
      const hooks = action === 'cancel' && found.lease === 0 ? await this.#hooksOfWorkers() : []
      const run = await runs.change(found, (now) => withHooks(now, DECISIONS[action](now), hooks))
      if (!run) throw new RunNotFoundError()
      return run
    })
  }

  /** Ends a run's snooze, or else its next one. */
  async wake(found: Run, data: unknown): Promise<Run> {
    const { runs } = this
    const json = encodeArgs(data, this.limits.argsBytes) || undefined
    const run = await this.redis.promptly(() => runs.change(found, (now) => wake(now, json, runs.clock())))
    if (!run) throw new RunNotFoundError()
    return run
  }

  /** Removes an ended run, its files and its history row. */
  async delete(run: Run): Promise<void> {
    const { runs } = this
    if (!hasEnded(run.phase))
      throw new RunStateError(`Cannot delete a run that is ${runs.statusOf(run)}. Cancel it first.`)
    if (owesHooks(run)) await this.redis.promptly(() => runs.repair(run.id))
    // A cancelled run's slot is freed by its worker, which may have died.
    await this.redis.promptly(() => runs.slots.free(run))
    await runs.archive?.markDeleted(run)
    if (!(await this.redis.promptly(() => runs.records.delete(run)))) {
      const current = await runs.find(run.id)
      if (current) {
        await runs.archive?.unmarkDeleted(run)
        return this.delete(current)
      }
    }
    await this.redis.promptly(() =>
      Promise.all([
        runs.owners.remove(run),
        removeTracesOfRun(runs, run),
        run.partitioned && runs.partitions.remove(run.id),
      ]),
    )
    await this.cleanup.deleteAll(run.id).catch((err: unknown) => {
      this.log.error(
        { err, runId: run.id },
        "A deleted run's files could not be removed; the sweep will try again",
      )
    })
  }

  /** Takes for a failed run what a new one would need: its unique key, and room within the limits. */
  async #readmit(run: Run): Promise<void> {
    const { runs, limits } = this
    // Workers repair only open runs, so the run is opened first, in case this process dies during the retry.
    await runs.lines.open(run)
    try {
      const rival = await runs.claimUniqueKey(run)
      if (rival) throw new AlreadyRunningError(rival.id)
      if (!(await runs.owners.readmit(run, limits.runsPerOwner)))
        throw new LimitError('runsPerOwner', RETRY_AFTER)
      if (!(await runs.lines.enter(run, 'turn', { limit: limits.queueLength })))
        throw new LimitError('queueLength', RETRY_AFTER)
    } catch (error) {
      await runs.repair(run.id)
      throw error
    }
  }

  async #hooksOfWorkers(): Promise<HookName[]> {
    const names = Object.keys(HOOK_QUEUES) as HookName[]
    const isServed = await Promise.all(names.map((name) => this.runs.lines.hasWorker(HOOK_QUEUES[name])))
    return names.filter((_, at) => isServed[at])
  }
}
