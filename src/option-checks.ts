import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import type { Telemetry } from 'bullmq'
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
  listOf,
  mapOf,
  matching,
  optional,
  orElse,
  refuse,
  shape,
  text,
  textOrCallable,
  when,
  withMethods,
} from './base/checks.js'
import { InvalidOptionsError } from './base/errors.js'
import type { Logger } from './base/log.js'
import type { Storage } from './files/storage.js'
import { checkWebhook } from './hooks/settings.js'
import { isMainModule } from './jobs/isolation.js'
import { isJob, type Job } from './jobs/job.js'
import type { MailOptions, MailTransport } from './links/settings.js'
import type { WaiterOptions, WorkOptions } from './options.js'
import type { RedisTarget } from './redis/clients.js'
import type { Store } from './runs/record/archive.js'
import type { RunSettings } from './runs/settings.js'
import { DEFAULT_LIMITS, type Limits } from './runs/settings.js'
import { checkMessages } from './texts/catalogues.js'
import type { WebOptions } from './web/settings.js'

const checkJobs: Check<Map<string, Job>> = (value, path) => {
  const jobs = new Map<string, Job>()
  for (const job of listOf(
    when<Job>(isJob, 'made by defineJob, defineEnumerableJob, defineCommandJob or defineImportJob'),
  )(value, path)) {
    if (jobs.has(job.name))
      throw new InvalidOptionsError(`two jobs are named "${job.name}". Give each its own name.`)
    checkQueueName(job['~internal'].queue, `${job.name}.queue`)
    const { template, isolate } = job['~internal']
    if (isolate && isMainModule(isolate.module)) {
      throw new InvalidOptionsError(
        `the isolated job "${job.name}" is defined in the file that starts the app. Move it to a file of its own, outside any bundle, and export it.`,
      )
    }
    if (typeof template === 'string') checkPath(template, `${job.name}.template`)
    jobs.set(job.name, job)
  }
  return jobs
}

const checkQueueName: Check<string> = (value, path) =>
  identifier(value, path).startsWith('waiter-')
    ? refuse(path, "a name that does not start with 'waiter-'")
    : (value as string)

const checkPath: Check<string> = (value, path) => {
  const absolute = resolve(text(value, path))
  return existsSync(absolute) ? absolute : refuse(path, `a path that exists; ${absolute} does not`)
}

function isUrl(value: unknown, protocols: RegExp): value is string {
  return typeof value === 'string' && protocols.test(value) && URL.canParse(value)
}

const NO_KEY_PREFIX =
  "free of ioredis's `keyPrefix`, which BullMQ cannot work with. Use the waiter's `keyPrefix`"

const checkRedis: Check<RedisTarget> = (value, path) => {
  if (value === 'embedded' || (typeof value === 'string' && value.startsWith('/'))) return value as string
  if (isUrl(value, /^rediss?:\/\//)) {
    if (new URL(value).searchParams.get('keyPrefix')) refuse(path, NO_KEY_PREFIX)
    if (/%(?![\da-f]{2})/i.test(new URL(value).password))
      refuse(path, 'a URL with each % of its password written as %25')
    return value
  }
  if (!isObject(value) || ('duplicate' in value && !('defineCommand' in value))) {
    refuse(path, "a redis:// URL, a socket's path, ioredis options, an ioredis client or 'embedded'")
  }
  if ('url' in value) refuse(path, 'the URL itself, not an object with `url`')
  if ((isObject(value.options) ? value.options : value).keyPrefix) refuse(path, NO_KEY_PREFIX)
  return value
}

const checkSecret: Check<string[] | 'generated'> = (value, path) => {
  if (value === 'generated') return value
  const one = matching(/^.{32}/s, 'at least 32 characters long. Make one with `openssl rand -base64 32`')
  return Array.isArray(value) ? listOf(one)(value, path) : [one(value, path)]
}

const checkPublicUrl: Check<string> = (value, path) => {
  const url = isUrl(value, /^https?:\/\//) ? new URL(value) : undefined
  if (!url || url.search || url.hash || url.username)
    refuse(path, "the absolute URL of the mount, such as 'https://example.com/waiter'")
  return url.href.replace(/\/+$/, '')
}

const checkOrigin: Check<string> = (value, path) => {
  // Apps in Capacitor and Tauri have schemes of their own.
  const url = isUrl(value, /^[a-z][\w+.-]*:\/\/[^/*?#@]+\/?$/i) ? new URL(value) : undefined
  return url
    ? `${url.protocol}//${url.host}`
    : refuse(path, "an origin, such as 'https://app.example.com', with no path or wildcard")
}

const checkWork = shape<WorkOptions>({ queues: optional(listOf(checkQueueName)) })

export function queuesToServe(wanted: WorkOptions, all: Record<string, unknown>): string[] {
  const known = Object.keys(all)
  const { queues = known } = checkWork(wanted, 'work')
  const unknown = queues.find((name) => !known.includes(name))
  if (unknown)
    throw new InvalidOptionsError(`there is no queue "${unknown}". The queues are: ${known.join(', ')}.`)
  return queues
}

const checkLimits = shape<Limits>({
  argsBytes: orElse(integer(1), DEFAULT_LIMITS.argsBytes),
  resultBytes: orElse(integer(1), DEFAULT_LIMITS.resultBytes),
  stateBytes: orElse(integer(1), DEFAULT_LIMITS.stateBytes),
  runsPerOwner: orElse(integer(1), DEFAULT_LIMITS.runsPerOwner),
  queueLength: orElse(integer(1), DEFAULT_LIMITS.queueLength),
  sockets: orElse(integer(0), DEFAULT_LIMITS.sockets),
  mailsPerRun: orElse(integer(1), DEFAULT_LIMITS.mailsPerRun),
  mailsPerSender: orElse(integer(1), DEFAULT_LIMITS.mailsPerSender),
  mailAttempts: orElse(integer(1, 20), DEFAULT_LIMITS.mailAttempts),
  passwordTries: orElse(integer(1), DEFAULT_LIMITS.passwordTries),
  recoveries: orElse(integer(0), DEFAULT_LIMITS.recoveries),
  unknownJobWait: orElse(duration(), DEFAULT_LIMITS.unknownJobWait),
  reviewWait: orElse(duration(1), DEFAULT_LIMITS.reviewWait),
  outageWait: orElse(duration(1), DEFAULT_LIMITS.outageWait),
  snoozeWait: orElse(duration(1), DEFAULT_LIMITS.snoozeWait),
  hookTimeout: orElse(duration(1, LONGEST_TIMER), DEFAULT_LIMITS.hookTimeout),
})

const checks = {
  jobs: checkJobs,
  prefix: (value: unknown, path: string) =>
    orElse(matching(/^(\/[\w.~-]+)*\/?$/, "a path such as '/waiter'"), '/waiter')(value, path).replace(
      /\/$/,
      '',
    ),
  redis: optional(checkRedis),
  keyPrefix: orElse(matching(/^[^\s{}]{1,100}$/, 'up to 100 characters with no spaces or braces'), 'waiter'),
  dataDir: orElse(text, '.waiter'),
  storage: optional(withMethods<Storage>('write', 'read', 'size', 'delete', 'list')),
  secret: optional(checkSecret),
  publicUrl: optional(checkPublicUrl),
  mail: optional(
    shape<MailOptions>({
      from: matching(/^[^\r\n]*@[^\r\n]+$/, "an address, such as 'Reports <reports@example.com>'"),
      transport: when<string | MailTransport>(
        (value) => isUrl(value, /^smtps?:\/\//) || (isObject(value) && typeof value.sendMail === 'function'),
        'an smtp:// or smtps:// URL, or the result of nodemailer.createTransport()',
      ),
      allowRecipient: optional(callable()),
      requireSignIn: orElse(flag, true),
    }),
  ),
  identify: optional(callable<WebOptions['identify']>()),
  signInUrl: optional(textOrCallable<WebOptions['signInUrl']>()),
  groupOf: optional(callable<WebOptions['groupOf']>()),
  authorize: optional(callable<WebOptions['authorize']>()),
  origins: optional((value, path) =>
    Array.isArray(value) && value.length === 0 ? [] : listOf(checkOrigin)(value, path),
  ),
  keep: orElse(lifetime, '2h'),
  keepRecords: orElse(lifetime, '30d'),
  worker: (value: unknown, path: string) =>
    value === false ? false : checkWork(value === undefined || value === true ? {} : value, path),
  queues: orElse(
    mapOf(
      checkQueueName,
      shape<RunSettings['queues'][string]>({
        concurrency: orElse(integer(1), 5),
        perOwner: optional(integer(1)),
      }),
    ),
    {},
  ),
  recoverAfter: orElse(duration(100, LONGEST_TIMER), '30s'),
  closeTimeout: orElse(duration(0, LONGEST_TIMER), '3s'),
  sweepEvery: orElse(duration(100, LONGEST_TIMER), '15m'),
  pingEvery: orElse(duration(10, LONGEST_TIMER), '20s'),
  layout: optional((value, path) =>
    typeof value === 'function' ? (value as WebOptions['layout']) : checkPath(value, path),
  ),
  templates: optional(checkPath),
  localeOf: optional(callable<WebOptions['localeOf']>()),
  translate: optional(callable<WaiterOptions['translate']>()),
  messages: orElse(checkMessages, {}),
  store: optional(withMethods<Store>('read', 'write')),
  onEnd: optional(callable<WaiterOptions['onEnd']>()),
  webhook: optional(checkWebhook),
  describeError: orElse(callable<(error: Error) => string>(), (error: Error) => error.message || error.name),
  limits: orElse(checkLimits, {}),
  telemetry: optional(
    when<Telemetry>(
      (value) => isObject(value) && 'tracer' in value,
      'a BullMQ telemetry object, such as new BullMQOtel(…)',
    ),
  ),
  logger: optional(withMethods<Logger>('debug', 'info', 'warn', 'error')),
} satisfies Record<keyof WaiterOptions, Check<unknown>>

type Checked = { [Name in keyof typeof checks]: ReturnType<(typeof checks)[Name]> }

export type CheckedOptions = Omit<Checked, 'redis' | 'secret'> & {
  redis: RedisTarget
  secret: string[] | 'generated'
  hooks: RunSettings['hooks']
}

/** Defaults and checks every option. `env` is the process's environment. */
export function checkOptions(given: unknown, env: NodeJS.ProcessEnv): CheckedOptions {
  const options = shape<Checked>(checks)(given, 'options')
  const redis = options.redis ?? optional(checkRedis)(env.REDIS_URL || undefined, 'REDIS_URL')
  const fail = (message: string): never => {
    throw new InvalidOptionsError(message)
  }

  if (env.NODE_ENV === 'production') {
    if (!redis)
      fail(
        "in production, set REDIS_URL or the `redis` option. To use the embedded Redis all the same, pass redis: 'embedded'.",
      )
    if (!options.secret)
      fail(
        "in production, set `secret` (`openssl rand -base64 32` makes one). To keep one in `dataDir` all the same, pass secret: 'generated'.",
      )
  }
  if (options.mail && !options.publicUrl) {
    fail(
      `\`mail\` needs \`publicUrl\` for its links: the absolute URL of the mount, such as 'https://example.com${options.prefix}'.`,
    )
  }
  if (!options.identify && (options.authorize || options.signInUrl))
    fail('`authorize` and `signInUrl` need `identify`, which says who is signed in.')

  if (!options.identify && options.groupOf) fail('`groupOf` needs `identify`, which says who is signed in.')

  const queues = { ...options.queues }
  for (const job of options.jobs.values()) queues[job['~internal'].queue] ??= { concurrency: 5 }
  if (options.worker) queuesToServe(options.worker, queues)
  const hooks = (['onEnd', 'webhook'] as const).filter((name) => options[name])
  return { ...options, queues, hooks, redis: redis ?? 'embedded', secret: options.secret ?? 'generated' }
}
