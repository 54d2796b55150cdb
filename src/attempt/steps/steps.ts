import { findNonJson } from '../../base/json.js'
import { shorten } from '../../base/shorten.js'
import type { JobContext, ProgressUpdate } from '../../jobs/job.js'
import type { PlainSettings } from '../../jobs/plain.js'
import { Failure, messageOf } from '../failure.js'
import { type RunStep, waitingSteps } from '../progress.js'
import { Halt, type Runtime } from '../runtime.js'

type Context = JobContext<unknown, unknown>
type Declared = NonNullable<PlainSettings['steps']>

/** A step as a checkpoint keeps it. */
export interface SavedStep extends RunStep {
  result?: unknown
  /** Of a step that threw an error which the job then caught. */
  error?: { name: string; message: string }
}

function summaryOf(error: unknown): SavedStep['error'] {
  return { name: error instanceof Error ? error.name : 'Error', message: shorten(messageOf(error)) }
}

function mistake(name: string, problem: string): Failure {
  return new Failure('mistake', `The step "${name}" ${problem}.`)
}

/** Runs a job's steps for one execution. A step that an earlier execution finished gives its saved result instead. */
class StepRunner {
  /** Whether the execution stopped before a step, because the run is to pause or its worker is giving it back. */
  hasStopped = false
  /** Set if it was not the step that failed but our own part, such as saving it. The job's `catch` cannot overrule this. */
  runnerFailure: { error: unknown } | undefined
  readonly #steps: SavedStep[]
  /** The index of the last step that an earlier execution finished, and of the last that was called in this one. */
  readonly #lastSaved: number
  #lastCalled = -1
  #isInStep = false
  /** Set after a snooze, until the job has got beyond what its user was shown then. Meanwhile the bar stays where it was. */
  #keepsSnoozedProgress: boolean
  /** Whether a write was dropped since the last step that was replayed. */
  #hasDropped = false
  /** What the running step has reported of its own progress. */
  #stepProgress: Pick<ProgressUpdate, 'percentage' | 'done' | 'total'> = {}

  constructor(
    private readonly declared: Declared,
    private readonly context: Context,
    private readonly runtime: Runtime,
  ) {
    this.#steps = structuredClone(runtime.notes.memo as SavedStep[] | undefined) ?? waitingSteps(declared)
    this.#lastSaved = this.#steps.findLastIndex(({ status }) => status === 'done')
    const { carried } = runtime.assignment
    const snoozed = carried?.progress.steps?.find(({ status }) => status === 'running')
    const step = this.#steps.find(({ name, status }) => name === snoozed?.name && status === 'waiting')
    if (step) Object.assign(step, snoozed)
    for (const earlier of this.#steps.slice(0, step ? this.#steps.indexOf(step) : 0))
      if (earlier.status === 'waiting') earlier.status = 'skipped'
    this.#keepsSnoozedProgress = Boolean(carried)
    this.#show(this.#lastSaved + 1)
    runtime.guard.allows = (method) => this.#allowsWrite(method)
  }

  get #done(): number {
    return this.#steps.filter(({ status }) => status === 'done').length
  }

  /** The context for the job's `perform`. */
  get jobContext(): Context {
    const own = { step: this.#step, progress: this.#progress }
    return { ...this.context, ...own }
  }

  /** The code between steps runs again when a run resumes, but what it wrote is in the checkpoint already, so that is dropped. */
  #allowsWrite(method: string): boolean {
    if (this.#isInStep) return true
    if (method === 'stream')
      throw new Failure(
        'mistake',
        'Call `output.stream()` within a step, because a stream cannot outlast one.',
      )
    const isReplaying = this.#lastCalled < this.#lastSaved
    this.#hasDropped ||= isReplaying
    return !isReplaying
  }

  /**
   * Writes are dropped during a replay because the checkpoint should have them already. That is certain only once the
   * job calls a saved step after them, so this throws if it has not.
   */
  checkNothingLost(): void {
    if (this.#hasDropped)
      throw new Failure(
        'mistake',
        'The job wrote between steps, and then left out a step that it had done before. Write within steps.',
      )
  }

  /** Counts an error against the step that would have come next, so that each step has its own attempts. */
  noteError(): void {
    this.runtime.supervisor.threw(this.#done)
  }

  readonly #step = async (name: string, work: () => unknown): Promise<unknown> => {
    const index = this.#steps.findIndex((step) => step.name === name)
    const step = this.#steps[index]
    if (!step) throw mistake(name, "is not among the job's `steps`")
    if (this.#isInStep) throw mistake(name, 'was begun within another. Await each step')
    if (index <= this.#lastCalled) throw mistake(name, 'was called twice, or out of the order of `steps`')
    this.#lastCalled = index
    // The job caught this step's error and went on, so the saved error is thrown, and the job takes the same branch again.
    if (step.error && index < this.#lastSaved) throw Object.assign(new Error(), step.error)
    if (step.status === 'done') this.#hasDropped = false
    else await this.#run(step, index, work)
    return structuredClone(step.result)
  }

  async #run(step: SavedStep, index: number, work: () => unknown): Promise<void> {
    const { runtime, context } = this
    if (index > this.#lastSaved) this.checkNothingLost()
    if (!context.signal.aborted && runtime.supervisor.shouldStop(this.#done)) {
      this.hasStopped = true
      runtime.abort()
    }
    context.signal.throwIfAborted()
    for (const earlier of this.#steps.slice(0, index))
      if (earlier.status === 'waiting') earlier.status = 'skipped'
    this.#keepsSnoozedProgress &&= step.status === 'running'
    Object.assign(step, {
      status: 'running',
      startedAt: this.#keepsSnoozedProgress ? step.startedAt : new Date().toISOString(),
      finishedAt: null,
      error: undefined,
    })
    this.#isInStep = true
    this.#show(index)
    let hasReturned = false
    try {
      const result = await work()
      hasReturned = true
      await this.#save(step, result)
      this.#keepsSnoozedProgress = false
      this.#show(index + 1)
    } catch (error) {
      const isRunnerFailure =
        !context.signal.aborted && (hasReturned || (error instanceof Failure && error.kind === 'fault'))
      // A step that was interrupted has not failed, and will be run again.
      if (!context.signal.aborted)
        Object.assign(step, {
          status: 'failed',
          finishedAt: new Date().toISOString(),
          error: summaryOf(error),
        })
      runtime.showSteps(this.#steps)
      context.progress({})
      if (!isRunnerFailure) throw error
      // The job is interrupted, as by a cancel, so that it cannot go on to a fallback for a step that did its work.
      this.runnerFailure = { error }
      runtime.abort()
      throw context.signal.reason
    } finally {
      this.#isInStep = false
    }
  }

  /** Stores the step's result and the output so far in one checkpoint. */
  async #save(step: SavedStep, result: unknown): Promise<void> {
    const { runtime } = this
    this.context.signal.throwIfAborted()
    const issue = result === undefined ? undefined : findNonJson({ result })
    if (issue)
      throw mistake(step.name, `returned what JSON cannot carry. \`${issue.field}\`: ${issue.message}`)
    const finished = { ...step, status: 'done', finishedAt: new Date().toISOString(), result }
    const json = JSON.stringify(this.#steps.map((other) => (other === step ? finished : other)))
    if (Buffer.byteLength(json) > runtime.assignment.stateBytes)
      throw mistake(
        step.name,
        `takes the steps' results over \`limits.stateBytes\` (${runtime.assignment.stateBytes})`,
      )
    const saved: SavedStep[] = JSON.parse(json)
    runtime.notes.memo = saved
    const save = await runtime.prepareCheckpoint()
    // A deploy may turn this job into an enumerable one. The dummy checksum keeps that job from using the step's name
    // as its cursor.
    await save({ done: this.#done + 1, total: null, cursor: step.name, cursorChecksum: 0 })
    Object.assign(step, saved[this.#steps.indexOf(step)])
  }

  /** Reports the steps, moves the bar to the start of step `index`, and clears the previous step's counts and message. */
  #show(index: number): void {
    this.#stepProgress = {}
    this.runtime.showSteps(this.#steps)
    this.runtime.beginStep(1 - this.#percentageAt(index, 1) / 100, this.#keepsSnoozedProgress)
    if (this.#keepsSnoozedProgress) return
    this.context.progress({
      percentage: this.#percentageAt(index, 0),
      done: null,
      total: null,
      message: null,
    })
  }

  #percentageAt(index: number, share: number): number {
    const sum = (steps: Declared): number => steps.reduce((total, { weight }) => total + weight, 0)
    const own = share * (this.declared[index]?.weight ?? 0)
    return ((sum(this.declared.slice(0, index)) + own) * 100) / sum(this.declared)
  }

  /** Within a step, the job reports that step's progress, which is only a part of the bar. */
  readonly #progress = (update: ProgressUpdate): void => {
    const before = this.#stepProgress
    const {
      percentage = update?.done === undefined ? before.percentage : null,
      done = before.done,
      total = before.total,
    } = update ?? {}
    if (this.#isInStep) this.#stepProgress = { percentage, done, total }
    const share =
      percentage === undefined || percentage === null ? Number(done) / Number(total) : percentage / 100
    const part = this.#isInStep && Number.isFinite(share) ? Math.min(1, Math.max(0, share)) : 0
    const index = this.#isInStep ? this.#lastCalled : Math.max(this.#lastCalled, this.#lastSaved) + 1
    const movesBar = this.#isInStep && (update?.percentage !== undefined || update?.done !== undefined)
    const staysPut = this.#keepsSnoozedProgress && !movesBar
    this.context.progress(
      staysPut
        ? { ...update, percentage: undefined, done: undefined }
        : { ...update, percentage: this.#percentageAt(index, part) },
    )
  }
}

/** Performs a plain job that has `steps`. */
export async function performSteps(job: PlainSettings, context: Context, runtime: Runtime): Promise<unknown> {
  const runner = new StepRunner(job.steps as Declared, context, runtime)
  try {
    const result = await job.perform(runner.jobContext)
    // The job may have caught the error by which it was stopped.
    if (runner.hasStopped) return new Halt('stopped')
    if (runner.runnerFailure) throw runner.runnerFailure.error
    runner.checkNothingLost()
    return result
  } catch (error) {
    if (runner.hasStopped) return new Halt('stopped')
    runner.noteError()
    throw runner.runnerFailure ? runner.runnerFailure.error : error
  }
}

/** Whether a checkpoint's `memo` lists the same steps in the same order. A deploy may have changed the job's steps. */
export function matchesSteps(memo: unknown, declared: Declared): boolean {
  const namesOf = (steps: { name: string }[]): string => JSON.stringify(steps.map(({ name }) => name))
  return Array.isArray(memo) && namesOf(memo) === namesOf(declared)
}
