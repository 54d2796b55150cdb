import {
  type Check,
  callable,
  duration,
  flag,
  identifier,
  integer,
  isObject,
  LONGEST_TIMER,
  lifetime,
  oneOf,
  optional,
  orElse,
  shape,
  text,
  textOrCallable,
  when,
} from '../base/checks.js'
import type { Output } from '../outputs/output.js'
import { checkForm } from './form.js'
import { checkInput } from './input.js'
import { checkIsolate } from './isolation.js'
import type { Backoff, JobSettings } from './job.js'

const checkBackoff: Check<Backoff> = (value, path) =>
  isObject(value)
    ? shape<Backoff>({ type: oneOf('fixed', 'exponential'), delay: duration() })(value, path)
    : { type: 'exponential', delay: duration()(value, path) }

type AnyOutput = Output<unknown, unknown>

export const checkOutput: Check<AnyOutput> = when(
  (value) => isObject(value) && typeof value.open === 'function',
  'made by rawFile, csvFile, xlsxFile or zipFile',
)

export const checkRawOutput: Check<AnyOutput> = when(
  (value) => isObject(value) && value.kind === 'raw',
  'made by rawFile, because the command writes the bytes',
)

/** What a function gives is checked when a run calls it. */
export function orFunction(check: Check<AnyOutput>): Check<JobSettings['output']> {
  return (value, path) => {
    // `output: csvFile` is a call that was forgotten.
    if (typeof value !== 'function' || /^(raw|csv|xlsx|zip)File$/.test(value.name))
      return optional(check)(value, path)
    return value as JobSettings['output']
  }
}

/** The checks of the fields that all kinds of job share. */
export const jobChecks: { [K in keyof JobSettings]: Check<JobSettings[K]> } = {
  name: identifier,
  title: optional(text),
  subtitle: optional(callable()),
  args: optional(
    when((value) => '~standard' in Object(value), 'a Standard Schema validator, such as z.object({ … })'),
  ),
  output: orFunction(checkOutput),
  input: checkInput,
  queue: orElse(identifier, 'default'),
  attempts: orElse(integer(1), 3),
  backoff: orElse(checkBackoff, '1s'),
  timeout: optional(duration(1, LONGEST_TIMER)),
  suppressExceptions: orElse(flag, false),
  unique: (value, path) => {
    if (value === undefined || typeof value === 'boolean') return value ?? false
    return typeof value === 'string' ? text(value, path) : callable<(args: unknown) => string>()(value, path)
  },
  shared: orElse(flag, false),
  keep: optional(lifetime),
  keepRecords: optional(lifetime),
  isolate: checkIsolate,
  form: checkForm,
  onCancel: optional(callable()),
  template: optional(textOrCallable()),
}
