import { callable, shape } from '../base/checks.js'
import { type Job, type JobContext, type JobOptions, makeJob, type Untyped } from './job.js'
import { jobChecks } from './job-checks.js'

export interface PlainJobOptions<Input, Args, Writer> extends JobOptions<Input, Args, Writer> {
  /** Does the work. Return a URL or a path to redirect to, any other JSON value to show, or nothing. */
  perform(context: JobContext<Args, Writer>): unknown
}

const checkOptions = shape({
  ...jobChecks,
  perform: callable<(context: JobContext<unknown, unknown>) => unknown>(),
})

/** A job that is one function, and reports its own progress. */
export function defineJob<Args = Untyped, Input = Args, Writer = undefined>(
  options: PlainJobOptions<Input, Args, Writer>,
): Job<Input> {
  const { perform, ...settings } = checkOptions(options, 'defineJob')
  return makeJob(settings, { perform: (context) => perform(context) })
}
