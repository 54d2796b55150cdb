import { firstProgress } from '../attempt/progress.js'
import { InvalidOptionsError, UnknownJobError } from '../base/errors.js'
import { encodeArgs, parseArgs, subtitleOf } from '../jobs/args.js'
import { type Job, needsFormat4 } from '../jobs/job.js'
import type { Context } from '../runs/context.js'
import { digest } from '../runs/keys.js'
import type { Idempotency } from '../runs/queueing/owners.js'
import { newRunId } from '../runs/record/ids.js'
import type { Run } from '../runs/record/run.js'
import { UNSTARTED } from '../runs/record/run.js'
import { FORMAT } from '../runs/record/stored.js'
import type { CheckedRunOptions } from './run-options.js'
import { checkFit } from './upload.js'

function sortKeys(_: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
}

/** A run that has passed its checks, and of which nothing is stored yet. */
export interface NewRun {
  run: Run
  args: string
  job: Job
  idempotency: (Idempotency & { isOfContent: boolean }) | undefined
}

/** Checks the args, and makes the run's first record. */
export async function prepare(
  { runs, settings, clock }: Context,
  given: Job | string,
  input: unknown,
  options: CheckedRunOptions,
  { locale = 'en', submission }: { locale?: string; submission?: string } = {},
): Promise<NewRun> {
  const name = typeof given === 'string' ? given : given?.name
  const job = settings.jobs.get(name)
  if (!job) throw new UnknownJobError(name, settings.jobs.keys())
  const definition = job['~internal']
  checkFit(job, options)
  if (options.email?.signIn && options.owner === undefined)
    throw new InvalidOptionsError(
      'a link with `signIn` needs the run option `owner`, which says whose run it is.',
    )
  const args = encodeArgs(input, settings.limits.argsBytes)
  const parsed = await parseArgs(job, args)

  let unique = options.unique ?? definition.unique
  if (typeof unique === 'function') unique = String(unique(parsed))
  const sortedArgs = (): string => JSON.stringify(input ?? {}, sortKeys)
  const key = unique === true ? `args ${sortedArgs()}` : unique !== false && `key ${unique}`
  // A form may be changed after Back and sent again, so its content is part of its key and can never conflict with it.
  const requestKey = options.idempotencyKey ?? (submission && `submission ${submission} ${sortedArgs()}`)
  // Someone who is in two groups must not be given the other group's run.
  const scope = options.group ? `${JSON.stringify(options.group)} ${name}` : name
  const idempotency = requestKey
    ? {
        key: digest(`${scope} ${requestKey}`),
        fingerprint: digest(sortedArgs()),
        isOfContent: !options.idempotencyKey,
      }
    : undefined
  const createdAt = clock()

  const run = runs.records.fresh(
    {
      format: FORMAT,
      id: newRunId(),
      job: name,
      title: job.title,
      subtitle: (await subtitleOf(job, parsed, options.locale ?? locale)) ?? options.input?.name,
      queue: definition.queue,
      attempts: definition.attempts,
      resumable: definition.resumable,
      writesFiles: definition.writesFiles,
      partitioned: definition.partitioned || undefined,
      hasSteps: Boolean(definition.steps) || undefined,
      hasOnCancel: Boolean(definition.onCancel) || undefined,
      needsFormat4: needsFormat4(definition),
      hooks: settings.hooks.length > 0 ? settings.hooks : undefined,
      keep: [options.keep, definition.keep, settings.keep].find((keep) => keep !== undefined) ?? null,
      keepRecords: definition.keepRecords === undefined ? settings.keepRecords : definition.keepRecords,
      owner: options.owner ?? null,
      group: options.group,
      isShared: (options.group && definition.shared) || undefined,
      unique: key ? digest(`${scope} ${key}`) : null,
      unconfirmedKey: idempotency?.key,
      download: options.download,
      returnTo: options.returnTo,
      locale: options.locale ?? null,
      askedIn: options.locale || locale === 'en' ? undefined : locale,
      priority: options.priority,
      ...UNSTARTED,
      createdAt,
      runAt: options.delay > 0 ? createdAt + options.delay : null,
    },
    firstProgress(definition),
  )
  return { run, args, job, idempotency }
}
