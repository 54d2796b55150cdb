import {
  type Check,
  callable,
  type Duration,
  listOf,
  optional,
  orElse,
  refuse,
  shape,
  when,
} from '../base/checks.js'
import type { Awaitable, Untyped } from '../base/types.js'
import type { FieldList, WithForm } from './form.js'
import { type Job, type JobContext, type JobOptions, makeJob } from './job.js'
import { jobChecks } from './job-checks.js'

const MOST_STEPS = 100

/** A step's name, which the page shows; or that with its share of the bar, which is 1 by default. */
export type StepOption = string | { name: string; weight?: number }

type NameOf<Step> = Step extends { name: infer Name } ? Name : Step

/** What a plain job's `perform` is given. */
export interface StepContext<Args = Untyped, Writer = undefined, Name = string>
  extends JobContext<Args, Writer> {
  /**
   * Calls `work`, and saves its JSON result together with the output so far. After a throw, a crash, a deploy or a
   * retry, a finished step gives its saved result and is not run again.
   */
  step<Result>(name: Name, work: () => Awaitable<Result>): Promise<Result>
  /**
   * Ends this execution, with no attempt used. `perform` starts again after that time, or when `waiter.wake` is called.
   * It fires `signal` and throws, and whatever the job does after that is ignored.
   */
  snooze(duration: Duration): never
  /** The data of the latest `waiter.wake` that had any. */
  wakeData: Untyped
}

export interface PlainJobOptions<Input, Args, Writer, Steps extends readonly StepOption[], Result>
  extends JobOptions<Input, Args, Writer> {
  /** The stages of the work, in order. They show as a checklist, and make the job resumable. Default: none. */
  steps?: Steps
  /** Does the work. Return a URL or a path to redirect to, any other JSON value to show, or nothing. */
  perform(context: StepContext<Args, Writer, NameOf<Steps[number]>>): Result
}

const checkStep = shape({
  name: when<string>(
    (value) => typeof value === 'string' && /^.{1,200}$/.test(value) && value.isWellFormed(),
    'a line of up to 200 characters',
  ),
  weight: orElse(
    when<number>((value) => Number.isFinite(value) && (value as number) > 0, 'a number above 0'),
    1,
  ),
})

const checkSteps: Check<{ name: string; weight: number }[]> = (value, path) => {
  const steps = listOf((step, at) => checkStep(typeof step === 'string' ? { name: step } : step, at))(
    value,
    path,
  )
  const isUnique = new Set(steps.map(({ name }) => name)).size === steps.length
  return isUnique && steps.length <= MOST_STEPS
    ? steps
    : refuse(path, `up to ${MOST_STEPS} steps with different names`)
}

const checkOptions = shape({
  ...jobChecks,
  steps: optional(checkSteps),
  perform: callable<(context: JobContext<unknown, unknown>) => unknown>(),
})

export type PlainSettings = ReturnType<typeof checkOptions>

/** A job that is one function, and reports its own progress. */
export function defineJob<
  Args = Untyped,
  Input = Args,
  Writer = undefined,
  const Steps extends readonly StepOption[] = [],
  const Fields extends FieldList = FieldList,
  FormArgs = unknown,
  Result = unknown,
>(
  options: PlainJobOptions<Input, Args, Writer, Steps, Result> & WithForm<Input, Fields, FormArgs>,
): Job<Input, Awaited<Result>> {
  const job = checkOptions(options, 'defineJob')
  return makeJob(job, { kind: 'plain', resumable: Boolean(job.steps) })
}
