import assert from 'node:assert'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Job as BullJob } from 'bullmq'
import type { Checkpoint } from '../attempt/checkpoint.js'
import { execute } from '../attempt/execute.js'
import type { Outcome, SkippedSoFar, Supervisor } from '../attempt/execution.js'
import { Failure } from '../attempt/failure.js'
import { KILL_AFTER_MS } from '../attempt/process-group.js'
import type { Json } from '../base/json.js'
import { loggerFrom } from '../base/log.js'
import { settlesWithin } from '../base/timing.js'
import type { Job } from '../jobs/job.js'
import { isFull } from '../redis/trial.js'
import { move } from '../runs/record/moves.js'
import { isHeldUnder, languageOf, namesOf, type Run } from '../runs/record/run.js'
import { formatOf, SNOOZE_FORMAT } from '../runs/record/stored.js'
import { assignmentFor } from './assignment.js'
import { describeError, type Ending, type Interruption, storeEnding } from './ending.js'
import { startHeartbeat } from './heartbeat.js'
import { executeInChild } from './isolate.js'
import { ProgressSender } from './progress-sender.js'
import type { WorkerServices } from './services.js'
import { traced } from './span.js'
import type { Task } from './task.js'

/** How long an interrupted job has to wind down before its worker takes another run in its place. */
const WIND_DOWN_MS = KILL_AFTER_MS + 250

const REASONS: Record<Interruption, () => Error> = {
  lost: () => new DOMException('The run was cancelled, or taken over by another worker.', 'AbortError'),
  timeout: () => new DOMException('The job timed out.', 'TimeoutError'),
  shutdown: () => new DOMException('The worker is shutting down.', 'AbortError'),
}

/** The modes of a held run, each with those that may follow it. */
const MODES = {
  /** The job is at work. */
  working: ['stopping', 'interrupted', 'releasing', 'ended'],
  /** The job has been asked to save a checkpoint and stop. */
  stopping: ['interrupted', 'releasing', 'ended'],
  /** The job's signal has fired, and whatever it still returns is ignored. */
  interrupted: ['ended'],
  /** The job is over and its deferred functions are being called, so it is too late to interrupt it. */
  releasing: ['ended'],
  /** The ending is being stored. */
  ended: [],
} as const

/** How long a checkpoint waits for room in a Redis that is full. Giving up means doing its work again. */
const FULL_REDIS_WAIT_MS = 5000

type Mode = keyof typeof MODES

/** A run in this worker's hands, from the start of its execution until its ending is stored. */
export class HeldRun {
  #mode: Mode = 'working'
  readonly #abort = new AbortController()
  readonly #progress: ProgressSender
  /** How many items the latest checkpoint has, the indexes of the items that threw, and the items that were skipped. */
  readonly #items: { saved: number; threwAt: number[]; skipped?: SkippedSoFar }
  /** The writes that tell of an outage. Each waits for the one before, so that they keep their order. */
  #toldOfOutage: Promise<unknown> = Promise.resolve()
  #onStop: (() => void) | undefined
  #onInterrupt: ((why: Interruption) => void) | undefined
  /** Settles when the job's deferred functions have ended, if they are being called. */
  releasing: Promise<void> | undefined

  constructor(
    private readonly services: WorkerServices,
    private readonly job: Job,
    private readonly task: Task,
    private readonly run: Run,
    private readonly isClosing: () => boolean,
  ) {
    this.#items = { saved: task.checkpoint?.done ?? 0, threwAt: [] }
    this.#progress = new ProgressSender(run.progress, async (progress, movedAt) => {
      if (this.#mode === 'ended') return
      if (await services.runs.records.report(run.id, run.lease, progress, movedAt)) task.onReport?.()
      else this.interrupt('lost')
    })
  }

  /** Executes the job, and stores how that ended. Resolves to the run as it then is. */
  async execute(bullJob: BullJob): Promise<Run | null> {
    const { services, job, run } = this
    const { timeout, isolate } = job['~internal']
    let lastSeen = this.#progress.latest
    const stopHeartbeat = startHeartbeat(services, bullJob, () => {
      // An alert may have been lost. Sending a report reveals a cancel or a takeover, but only the record shows a pause.
      if (run.resumable || this.#progress.latest === lastSeen) this.readRecord()
      lastSeen = this.#progress.latest
    })
    const timer = timeout === undefined ? undefined : setTimeout(() => this.interrupt('timeout'), timeout)
    try {
      const assignment = assignmentFor(services, this.task, run)
      const perform = (): Promise<Ending> =>
        this.#endingOf((isolate ? executeInChild : execute)(job, assignment, this.#supervisor()))
      const { telemetry } = services.settings
      const ending = await (telemetry ? traced(telemetry, run, perform) : perform())
      this.#enter('ended')
      if (ending.kind === 'snoozed' && formatOf(run) < SNOOZE_FORMAT) await this.#keepOlderWorkersOff()
      const progress = { ...this.#progress.latest, etaMs: null }
      return await storeEnding(services, run, ending, { job: job['~internal'], progress, ...this.#items })
    } finally {
      stopHeartbeat()
      clearTimeout(timer)
    }
  }

  /** Asks a resumable job to save a checkpoint and stop. */
  stop(): void {
    if (!this.run.resumable || !this.#canEnter('stopping')) return
    this.#enter('stopping')
    this.#onStop?.()
  }

  interrupt(why: Interruption): void {
    if (!this.#canEnter('interrupted')) return
    this.#enter('interrupted')
    this.#abort.abort(REASONS[why]())
    this.#onInterrupt?.(why)
  }

  /** Finds out whether the run was cancelled, taken over or asked to pause. If Redis is away, the next heartbeat does. */
  readRecord(): void {
    this.services.runs.records.read(this.run.id).then(
      (run) => {
        if (!run || !isHeldUnder(run, this.run.lease)) this.interrupt('lost')
        else if (run.pauseRequested) this.stop()
      },
      () => {},
    )
  }

  #canEnter(mode: Mode): boolean {
    return (MODES[this.#mode] as readonly Mode[]).includes(mode)
  }

  #enter(mode: Mode): void {
    assert(this.#canEnter(mode), 'A held run cannot enter that mode from its present one.')
    this.#mode = mode
  }

  #endingOf(work: Promise<Outcome>): Promise<Ending> {
    return new Promise((resolve) => {
      this.#onInterrupt = async (why) => {
        await settlesWithin(work, WIND_DOWN_MS)
        await this.releasing
        resolve({ kind: 'interrupted', why })
      }
      const end = (ending: Ending): unknown => this.#mode === 'interrupted' || resolve(ending)
      work.then(end, (error?: { signalled?: boolean }) =>
        // A process manager may have sent its signal to the job's program as well as to this worker.
        end(
          this.isClosing() && error?.signalled
            ? { kind: 'interrupted', why: 'shutdown' }
            : { kind: 'threw', error },
        ),
      )
    })
  }

  #supervisor(): Supervisor {
    const { services, run } = this
    return {
      signal: this.#abort.signal,
      log: loggerFrom((level, details, message) =>
        services.log[level]({ ...namesOf(run), ...details }, message),
      ),
      storage: services.storage,
      shouldStop: () => this.#mode !== 'working',
      onStop: (listener) => {
        this.#onStop = listener
      },
      threw: (index) => void this.#items.threwAt.push(index),
      waiting: (isWaiting) => this.#tellOfOutage(isWaiting),
      keepSkipped: (skipped) => {
        this.#items.skipped = skipped
      },
      releasing: (done) => {
        this.releasing = done
        if (this.#canEnter('releasing')) this.#enter('releasing')
      },
      describeError: (error) => describeError(services, run, error),
      translate: async (texts) => texts.map(services.catalogues.translator(languageOf(run)).own),
      progress: (progress, last) => this.#progress.report(progress, last),
      saveCheckpoint: (checkpoint, partitions) => this.#saveCheckpoint(checkpoint, partitions),
    }
  }

  /** A web process of an earlier release may queue the run again in its own format. Its workers go by the checkpoint's too. */
  async #keepOlderWorkersOff(): Promise<void> {
    const { records } = this.services.runs
    const checkpoint = JSON.parse((await records.readFull(this.run.id))?.checkpoint ?? '{}')
    await records.checkpoint(
      this.run.id,
      this.run.lease,
      JSON.stringify({ ...checkpoint, format: SNOOZE_FORMAT }),
    )
  }

  /** If Redis is away too, the page goes without the notice. */
  #tellOfOutage(isWaiting: boolean): void {
    const { services, run } = this
    const blockedBy = isWaiting ? ('outage' as const) : undefined
    const tell = (): Promise<unknown> =>
      services.runs.change(run, (now) =>
        isHeldUnder(now, run.lease) ? move(now, 'block', { blockedBy }) : null,
      )
    this.#toldOfOutage = this.#toldOfOutage.then(tell).catch(() => {})
  }

  async #saveCheckpoint(checkpoint: Checkpoint, partitions?: Json[]): Promise<void> {
    const { stateBytes } = this.services.settings.limits
    if (Buffer.byteLength(JSON.stringify([checkpoint.state, checkpoint.cursor])) > stateBytes)
      throw new Failure('mistake', `The job's \`state\` is over \`limits.stateBytes\` (${stateBytes}).`)
    const giveUpAt = Date.now() + FULL_REDIS_WAIT_MS
    const save = (): Promise<boolean> =>
      this.task.saveCheckpoint(this.run, JSON.stringify(checkpoint), partitions).catch((error: unknown) => {
        if (!isFull(error) || Date.now() > giveUpAt) throw error
        return sleep(100, undefined, { signal: this.#abort.signal }).then(save)
      })
    if (!(await save())) this.interrupt('lost')
    this.#abort.signal.throwIfAborted()
    this.#items.saved = checkpoint.done
  }
}
