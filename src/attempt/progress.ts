import { shorten } from '../base/shorten.js'
import type { ProgressUpdate } from '../jobs/job.js'
import { type Leeway, type Pace, paceAfter, staleAt, timeLeft } from './estimate.js'
import { messageOf } from './failure.js'

/** One of the steps of a job with `steps`. Times are ISO 8601. */
export interface RunStep {
  name: string
  status: 'waiting' | 'running' | 'done' | 'failed' | 'skipped'
  startedAt: string | null
  finishedAt: string | null
}

/** The part of a run that changes often. */
export interface Progress {
  percentage: number | null
  done: number | null
  total: number | null
  message: string | null
  error: string | null
  etaMs: number | null
  skipped: number | null
  /** Left out while there are none, because Redis's Lua would turn an empty list into an object. */
  warnings?: string[]
  steps?: RunStep[]
}

/** What a run showed when it snoozed, and what its estimate had learnt. */
export interface Carried {
  progress: Progress
  pace: Pace | null
}

export const NO_PROGRESS: Progress = {
  percentage: 0,
  done: null,
  total: null,
  message: null,
  error: null,
  etaMs: null,
  skipped: null,
}

export function waitingSteps(steps: { name: string }[]): RunStep[] {
  return steps.map(({ name }) => ({ name, status: 'waiting', startedAt: null, finishedAt: null }))
}

/** The progress of a run that has done nothing yet. */
export function firstProgress({ steps }: { steps?: { name: string }[] }): Progress {
  return steps ? { ...NO_PROGRESS, steps: waitingSteps(steps) } : NO_PROGRESS
}

/** The least time between two reports: a little over a twentieth of a second, because timers may fire early. */
export const REPORT_INTERVAL_MS = 53

export const MOST_WARNINGS = 20
const LONGEST_WARNING = 500

/** The first of all these warnings, each once. */
export function mergeWarnings(...lists: (string[] | undefined)[]): string[] | undefined {
  const all = [...new Set(lists.flatMap((list) => list ?? []))]
  return all.length > 0 ? all.slice(0, MOST_WARNINGS) : undefined
}

/** The count after an update: a number replaces it, `null` clears it, and anything else leaves it as it was. */
function countOr(value: unknown, before: number | null): number | null {
  if (value === null) return null
  const count = value === undefined ? Number.NaN : Number(value)
  return Number.isFinite(count) ? Math.max(0, count) : before
}

/** A pace outlives its process when a run snoozes, so its times count from the epoch. */
function preciseNow(): number {
  return performance.timeOrigin + performance.now()
}

/** Coalesces a job's reports: the first goes out at once, then at most 20 a second. */
export class Reporter {
  #pace: Pace | null = null
  #leeway: Leeway | undefined
  /** Set while the job gives percentages of its own. */
  #percentage: number | null = 0
  #done: number | null = null
  #total: number | null = null
  #message: string | null = null
  #error: string | null
  #skipped: number | null
  #warnings: string[] | undefined
  #steps: RunStep[] | undefined
  #sentAt = -Infinity
  #timer: NodeJS.Timeout | undefined
  #staleTimer: NodeJS.Timeout | undefined
  /** Set while the bar is where the last execution left it. That is a rounded figure, which must not reach the pace. */
  #keepsSnoozedProgress = false
  #last: Progress | undefined

  constructor(
    private readonly send: (progress: Progress) => void,
    resumed: Pick<Progress, 'skipped' | 'error' | 'warnings'> | null,
    carried?: Carried,
  ) {
    this.#skipped = resumed?.skipped ?? null
    this.#error = resumed?.error ?? null
    this.#warnings = resumed?.warnings
    if (!carried) return
    const { percentage, done, total, message, warnings } = carried.progress
    this.#keepsSnoozedProgress = true
    this.#pace = carried.pace
    this.#percentage = percentage
    this.#done = done
    this.#total = total
    this.#message = message
    this.#warnings = mergeWarnings(this.#warnings, warnings)
  }

  get pace(): Pace | null {
    return this.#pace
  }

  get skipped(): number | null {
    return this.#skipped
  }

  get error(): string | null {
    return this.#error
  }

  get warnings(): string[] | undefined {
    return this.#warnings
  }

  readonly report = (update: ProgressUpdate): void => {
    try {
      const { percentage, done, total, message, error } = update
      this.#done = countOr(done, this.#done)
      this.#total = countOr(total, this.#total)
      if (percentage !== undefined) this.#percentage = countOr(percentage, this.#percentage)
      else if (done !== undefined) this.#percentage = null
      if (percentage !== undefined || done !== undefined) this.#keepsSnoozedProgress = false
      if (message !== undefined) this.#message = message === null ? null : shorten(String(message))
      if (error !== undefined) this.#error = error === null ? null : shorten(messageOf(error))
    } catch {
      // A report that cannot be read is not worth failing the job for.
      return
    }
    // The clock is read too, because no timer fires while a job blocks the event loop.
    if (!this.#timer || preciseNow() - this.#sentAt >= REPORT_INTERVAL_MS) this.#changed()
  }

  readonly warn = (given: string): void => {
    if (this.#warnings?.length === MOST_WARNINGS) return
    const text = shorten(messageOf(given).trim(), LONGEST_WARNING)
    if (text === '' || this.#warnings?.includes(text)) return
    this.#warnings = mergeWarnings(this.#warnings, [text])
    this.#changed()
  }

  /** Reports the items done. The item loop lets timers fire, so this can do without the cost of reading the clock. */
  readonly count = (done: number): void => {
    this.#done = done
    if (!this.#timer) this.#changed()
  }

  readonly showSteps = (steps: RunStep[]): void => {
    this.#steps = steps.map(({ name, status, startedAt, finishedAt }) => ({
      name,
      status,
      startedAt,
      finishedAt,
    }))
  }

  /** Measures the pace afresh for a step of the job, because one step's pace says little about the next. A step that `goesOn` after a snooze keeps its pace. */
  readonly beginStep = (laterShare: number, goesOn = false): void => {
    if (!goesOn) this.#pace = null
    // The later steps are known only by their weights, so they may take no time at all, or three times their share.
    this.#leeway = { less: laterShare, more: laterShare * 2 }
  }

  countSkipped(): void {
    this.#skipped = (this.#skipped ?? 0) + 1
  }

  /** Sends nothing more, and returns the last state for the caller to store. */
  close(): Progress {
    clearTimeout(this.#staleTimer)
    clearTimeout(this.#timer)
    this.#last ??= this.#current(preciseNow())
    return this.#last
  }

  #changed(): void {
    if (this.#last) return
    clearTimeout(this.#timer)
    const now = preciseNow()
    const wait = this.#sentAt + REPORT_INTERVAL_MS - now
    this.#timer = wait > 0 ? setTimeout(() => this.#changed(), wait) : undefined
    if (wait > 0) return
    this.#sentAt = now
    const progress = this.#current(now)
    if (progress.etaMs !== null && !this.#staleTimer) this.#withdrawWhenStale()
    this.send(progress)
  }

  /** A job that is stuck reports nothing, so a timer has to take its last estimate off the page. */
  #withdrawWhenStale(): void {
    const wait = this.#pace ? staleAt(this.#pace) - preciseNow() : 0
    this.#staleTimer = wait > 0 ? setTimeout(() => this.#withdrawWhenStale(), wait).unref() : undefined
    if (wait <= 0) this.#changed()
  }

  #current(now: number): Progress {
    const done = this.#done
    const total = this.#total
    const counted = done === null || total === null ? null : total === 0 ? 0 : (done * 100) / total
    const percentage = this.#percentage ?? counted
    const isMeasurable = percentage !== null && percentage <= 100
    const pace = this.#keepsSnoozedProgress
      ? this.#pace
      : isMeasurable
        ? paceAfter(this.#pace, now, percentage / 100, this.#leeway)
        : null
    this.#pace = pace ?? this.#pace
    return {
      percentage: percentage === null ? null : Math.min(99, Math.floor(percentage)),
      done,
      total,
      message: this.#message,
      error: this.#error,
      etaMs: pace && timeLeft(pace, now),
      skipped: this.#skipped,
      ...(this.#steps && { steps: this.#steps }),
      ...(this.#warnings && { warnings: this.#warnings }),
    }
  }
}
