import type { Job as BullJob } from 'bullmq'
import { execute } from '../attempt/execute.js'
import type { Assignment, Supervisor } from '../attempt/execution.js'
import { Failure, failureText, fault, messageOf } from '../attempt/failure.js'
import { KILL_AFTER_MS } from '../attempt/process-group.js'
import type { Progress } from '../attempt/progress.js'
import { loggerFrom } from '../base/log.js'
import { shorten } from '../base/shorten.js'
import { handled, settlesWithin } from '../base/timing.js'
import type { Job } from '../jobs/job.js'
import { move } from '../runs/record/moves.js'
import type { Run } from '../runs/record/run.js'
import { namesOf } from '../runs/record/run.js'
import { hasMoved } from '../runs/record/snapshot.js'
import { formatOf } from '../runs/record/stored.js'
import { changeFor, type Ending, type Interruption } from './ending.js'
import { executeInChild } from './isolate.js'
import type { WorkerParts } from './parts.js'
import { itemsThatThrew } from './retries.js'
import type { Task } from './task.js'

/** How long an interrupted job has to wind down before its slot is given to another. */
const WIND_DOWN_MS = KILL_AFTER_MS + 250
/** While Redis is away, further reports only replace the one that waits. */
const REPORTS_IN_FLIGHT = 20

const REASONS: Record<Interruption, () => Error> = {
  lost: () => new DOMException('The run was cancelled, or taken over by another worker.', 'AbortError'),
  timeout: () => new DOMException('The job timed out.', 'TimeoutError'),
  shutdown: () => new DOMException('The worker is shutting down.', 'AbortError'),
}

/** A run in this worker's hands, from taking it to storing how that ended. */
export class HeldRun {
  readonly #abort = new AbortController()
  /** The job is to checkpoint and stop at its next item. */
  #stopping = false
  #interruption: Interruption | undefined
  #onInterrupted: (() => void) | undefined
  #onStop: (() => void) | undefined
  #progress: Progress
  #movedAt = Date.now()
  #unsent = false
  #inFlight = 0
  /** Since the last heartbeat. */
  #reported = false
  #over = false
  #closing = false
  /** Settles when the deferred functions that are being called have ended. */
  releasing: Promise<void> | undefined
  /** The items in the latest checkpoint, and the indexes of those that threw. */
  #saved = 0
  readonly #threwAt: number[] = []

  constructor(
    private readonly parts: WorkerParts,
    private readonly job: Job,
    private run: Run,
  ) {
    this.#progress = run.progress
  }

  /** Performs the job. Resolves to the run as it then is. */
  async make({ args, checkpoint, stage, input }: Task, bullJob: BullJob): Promise<Run | null> {
    const { run } = this
    const { runs, redis, settings } = this.parts
    const { recoverAfter, limits } = settings
    const { timeout, isolate } = this.job['~internal']
    const { owner, attempt, lease } = run
    const id = run.partition?.of ?? run.id
    this.#saved = checkpoint?.done ?? 0
    const assignment: Assignment = {
      id,
      owner,
      attempt,
      lease,
      args,
      checkpoint,
      stage,
      input,
      texts: input ? this.#importTexts(input.locale) : undefined,
      threwAt: itemsThatThrew(run),
      format: formatOf(run),
      keyPrefix: `${runs.keys.runFiles(id)}/${lease}${run.partition ? `-${run.partition.index}` : ''}`,
      resultBytes: limits.resultBytes,
    }

    // BullMQ tracks locks by job id, so its own renewal stops when a stale attempt in this process ends.
    let heartbeat: NodeJS.Timeout
    const beat = (): void => {
      heartbeat = setTimeout(beat, recoverAfter / 3)
      if (!redis.ready) return
      bullJob.extendLock(bullJob.token as string, recoverAfter).catch(() => {})
      // In case a word on the control channel was lost. A report finds out about all but a pause.
      if (run.resumable || !this.#reported) this.lookAtRecord()
      this.#reported = false
    }
    // Runs that start together should not beat together.
    heartbeat = setTimeout(beat, Math.ceil((Math.random() * recoverAfter) / 3))
    const timer = timeout === undefined ? undefined : setTimeout(() => this.interrupt('timeout'), timeout)
    try {
      const around = this.#surroundings()
      const work = isolate
        ? executeInChild(this.job, assignment, around)
        : execute(this.job, assignment, around)
      const ending = await new Promise<Ending>((resolve) => {
        const end = (ending: Ending): void =>
          resolve(this.#interruption ? { interruption: this.#interruption } : ending)
        this.#onInterrupted = () =>
          void settlesWithin(work, WIND_DOWN_MS)
            .then(() => this.releasing)
            .then(() => end({ error: null }))
        work.then(
          (outcome) => end({ outcome }),
          // A process manager may have sent our signal to the job's program too.
          (error?: { signalled?: boolean }) =>
            end(this.#closing && error?.signalled ? { interruption: 'shutdown' } : { error }),
        )
      })
      this.#over = true
      return await this.#conclude(ending)
    } finally {
      clearTimeout(heartbeat)
      clearTimeout(timer)
    }
  }

  /** The worker is closing. */
  handBack(): void {
    this.#closing = true
    this.stop()
  }

  /** Asks a resumable job to checkpoint and stop. */
  stop(): void {
    if (!this.run.resumable) return
    this.#stopping = true
    this.#onStop?.()
  }

  interrupt(why: Interruption): void {
    // A job that is only releasing what it held has had its outcome.
    if (this.#interruption || this.#over || this.releasing) return
    this.#interruption = why
    this.#stopping = true
    this.#abort.abort(REASONS[why]())
    this.#onInterrupted?.()
  }

  /** Finds out whether the run was cancelled, paused or taken over. */
  lookAtRecord(): void {
    this.parts.runs.records.read(this.run.id).then(
      (run) => {
        if (!run || !this.#holds(run)) this.interrupt('lost')
        else if (run.pauseRequested) this.stop()
      },
      // The next heartbeat looks again.
      () => {},
    )
  }

  /** As plain data, for a child process. */
  #importTexts(wanted: string): Assignment['texts'] {
    const { locale, messages } = this.parts.catalogues.translator(wanted)
    return { locale, messages }
  }

  #holds(run: Run): boolean {
    return run.phase === 'working' && run.lease === this.run.lease
  }

  #surroundings(): Supervisor {
    const { run } = this
    const { runs, storage, settings, log } = this.parts
    const { stateBytes } = settings.limits
    return {
      signal: this.#abort.signal,
      log: loggerFrom((level, details, message) => log[level]({ ...namesOf(run), ...details }, message)),
      storage,
      shouldStop: () => this.#stopping,
      onStop: (listener) => {
        this.#onStop = listener
      },
      threw: (index) => void this.#threwAt.push(index),
      releasing: (done) => {
        this.releasing = done
      },
      describeError: (error) => this.#describe(error),
      progress: (progress, last) => {
        if (hasMoved(this.#progress, progress)) this.#movedAt = Date.now()
        this.#progress = progress
        this.#unsent = !last
        this.#sendProgress()
      },
      saveCheckpoint: async (checkpoint, partitions) => {
        if (Buffer.byteLength(JSON.stringify([checkpoint.state, checkpoint.cursor])) > stateBytes) {
          throw new Failure('mistake', `The job's \`state\` is over \`limits.stateBytes\` (${stateBytes}).`)
        }
        const json = JSON.stringify(checkpoint)
        const saving = partitions
          ? runs.partitions.tally.split(run, json, partitions)
          : runs.records.checkpoint(run.id, run.lease, json)
        if (!(await saving)) this.interrupt('lost')
        this.#abort.signal.throwIfAborted()
        this.#saved = checkpoint.done
      },
    }
  }

  #sendProgress(): void {
    if (!this.#unsent || this.#over || this.#inFlight >= REPORTS_IN_FLIGHT) return
    const { runs } = this.parts
    const { partition: part } = this.run
    this.#unsent = false
    this.#reported = true
    this.#inFlight++
    const sent = (held: boolean): void => {
      this.#inFlight--
      if (held && part) handled(runs.partitions.tally.count(part.of, part.index))
      if (held) this.#sendProgress()
      else this.interrupt('lost')
    }
    // A report that Redis refused is made up for by the next.
    runs.records
      .report(this.run.id, this.run.lease, this.#progress, this.#movedAt)
      .then(sent, () => sent(true))
  }

  #describe(error: unknown): string {
    try {
      return shorten(
        String(
          this.parts.settings.describeError(error instanceof Error ? error : new Error(messageOf(error))),
        ),
      )
    } catch (err) {
      this.parts.log.error({ err, ...namesOf(this.run) }, '`describeError` threw')
      return failureText('fault', namesOf(this.run).runId)
    }
  }

  async #conclude(ending: Ending): Promise<Run | null> {
    const { runs, cleanup, log } = this.parts
    const { attempt } = this.run
    const id = namesOf(this.run).runId
    if ('outcome' in ending && ending.outcome.kind === 'start-over')
      return this.#redo(ending.outcome.partitions ?? 'all')
    if ('error' in ending) {
      const isUsers = ending.error instanceof Failure && ending.error.kind === 'bad-file'
      if (isUsers) log.info(namesOf(this.run), 'A file was refused')
      else log.error({ err: ending.error, ...namesOf(this.run), attempt }, 'A job failed')
    }
    const reached = {
      job: this.job['~internal'],
      progress: { ...this.#progress, etaMs: null },
      saved: this.#saved,
      threwAt: this.#threwAt,
      describe: (error: unknown) => this.#describe(error),
    }
    const run = await runs.change(this.run, (now) =>
      this.#holds(now) ? changeFor(now, ending, reached) : null,
    )
    if (this.run.writesFiles && (!run || run.lease !== this.run.lease || run.phase === 'cancelled')) {
      // The run's own cleanup may have come before this worker's last write.
      await cleanup
        .prune(id)
        .catch((err: unknown) => log.error({ err, runId: id }, 'Unused files could not be removed'))
    }
    return run
  }

  /** Once, that costs no attempt. If it comes again, workers may not share their storage, and it must end somewhere. */
  async #redo(which: number[] | 'all'): Promise<Run | null> {
    const { runs } = this.parts
    const { id, remadeLostFiles: redone } = this.run
    if (which !== 'all') await runs.partitions.redo(id, which)
    if (redone) return this.#conclude({ error: fault(new Error('Some pieces of the file cannot be used.')) })
    const run = await runs.change(this.run, (now) =>
      this.#holds(now) ? move(now, 'handBack', { remadeLostFiles: true }) : null,
    )
    if (which === 'all' && run?.lease === this.run.lease) await runs.partitions.remove(id)
    return run
  }
}
