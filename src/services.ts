import { join } from 'node:path'
import { InvalidOptionsError } from './base/errors.js'
import { consoleLogger, type Logger, withoutSecrets } from './base/log.js'
import { type Clock, settlesWithin } from './base/timing.js'
import { generatedSecret, makeDataDir } from './data-dir.js'
import { diskStorage } from './files/disk.js'
import { Links } from './links/links.js'
import type { Mailer } from './links/mailer.js'
import { checkOptions, queuesToServe } from './option-checks.js'
import type { WorkOptions } from './options.js'
import { Connection } from './redis/connection.js'
import { holdEmbeddedRedis } from './redis/embedded.js'
import { Subscriber } from './redis/subscriber.js'
import { Control } from './runs/control.js'
import { Keys } from './runs/keys.js'
import { Runs } from './runs/runs.js'
import { Checker } from './runs/upkeep/checker.js'
import { Cleanup } from './runs/upkeep/cleanup.js'
import { Relocator } from './runs/upkeep/relocator.js'
import { StorageHealth } from './runs/upkeep/storage-health.js'
import { Hub } from './runs/watch/hub.js'
import { OwnerHub } from './runs/watch/owner-hub.js'
import { Catalogues } from './texts/catalogues.js'
import { hostTranslation } from './texts/host-texts.js'
import { createTemplates } from './texts/templates.js'
import type { Core } from './web/settings.js'
import { CHILD_VARIABLE } from './worker/isolate.js'
import { closeOnSignal } from './worker/signals.js'
import { Workers } from './worker/workers.js'

/** The parts of one waiter, wired together. */
export interface Services extends Core {
  mailer: Mailer | undefined
  /** Whether the `worker` option asks the plugin to work. */
  works: boolean
  work(options?: WorkOptions): Promise<void>
  stopWorking(): Promise<void>
  /** `close` calls these, last first. */
  closers: (() => unknown)[]
  close(): Promise<void>
}

/** `host` is the Fastify scope that the plugin is registered in. Only tests give a `clock`. */
export async function startServices(
  given: unknown,
  host?: { prefix: string; log: Logger },
  clock: Clock = () => Date.now(),
): Promise<Services> {
  if (process.env[CHILD_VARIABLE]) {
    throw new InvalidOptionsError(
      "an isolated job's file must not start a waiter. Move the job to a file of its own, and export it.",
    )
  }
  const options = checkOptions(given, process.env)
  const templates = createTemplates(options.templates)
  const log = withoutSecrets(options.logger ?? host?.log ?? consoleLogger)
  const closers: Services['closers'] = []
  let closing: Promise<void> | undefined
  const close = (): Promise<void> => (closing ??= release())
  async function release(): Promise<void> {
    for (let closer = closers.pop(); closer; closer = closers.pop()) {
      try {
        await closer()
      } catch (err) {
        log.error({ err }, 'Something could not be closed')
      }
    }
  }

  try {
    const { publicUrl, prefix } = options
    const mountPath = (host?.prefix.replace(/\/$/, '') ?? '') + prefix
    const basePath = publicUrl ? new URL(publicUrl).pathname.replace(/\/$/, '') : mountPath
    if (publicUrl && basePath === '' && mountPath !== '') {
      process.emitWarning(
        `\`publicUrl\` has no path. Unless a proxy maps it to the mount, pages and mailed links will get 404: it should be ${publicUrl}${mountPath}.`,
        'FastifyWaiterWarning',
      )
    }
    // Made only if a default needs it.
    let made: Promise<string> | undefined
    const dataDir = (): Promise<string> => (made ??= makeDataDir(options.dataDir))
    const storage = options.storage ?? diskStorage({ dir: join(await dataDir(), 'files') })
    const secrets = options.secret === 'generated' ? [await generatedSecret(await dataDir())] : options.secret

    let target = options.redis
    if (target === 'embedded') {
      const embedded = await holdEmbeddedRedis(await dataDir())
      closers.push(embedded.release)
      target = { path: embedded.path }
    }
    const keys = new Keys(options.keyPrefix)
    const redis = new Connection(target, keys.trial, log)
    closers.push(() => redis.close())
    const jobs = [...options.jobs.values()].map((job) => job['~internal'])
    const hasFiles = jobs.some((job) => job.writesFiles)
    const writes = (host && options.worker) || jobs.some((job) => job.input)
    const storageHealth = new StorageHealth(hasFiles ? storage : undefined, keys, log)
    await Promise.all([redis.start(), storageHealth.require(writes ? 'writing' : 'reading')])

    const settings = { ...options, mountPath, basePath }
    const runs = new Runs(redis, keys, settings, log, clock)
    const cleanup = new Cleanup(runs, storage, log)
    const checker = new Checker(runs, redis)
    runs.queues.onRemoved = (jobId) => {
      checker
        .onRemoval(jobId)
        .catch((err: unknown) => log.error({ err }, 'The removal of a job could not be shown'))
    }
    const subscriber = new Subscriber(redis)
    const hub = new Hub(runs, redis, subscriber)
    const catalogues = new Catalogues(options.messages, hostTranslation(options, log))
    const control = new Control(runs, redis, cleanup, settings.limits, log)
    const context = { settings, clock, log, redis, storage, catalogues, runs, control, cleanup }
    const needsAccount = Boolean(options.identify) && options.mail?.requireSignIn !== false
    const mail = options.mail && { ...options.mail, publicUrl: publicUrl as string, needsAccount }
    const mailer =
      mail && new (await import('./links/mailer.js')).Mailer(runs, mail, templates, catalogues, log)
    closers.push(
      () => runs.queues.close(),
      runs.checks.flush,
      () => runs.archive && settlesWithin(runs.archive.idle(), 1000),
      () => subscriber.close(),
      () => hub.close(),
      () => mailer?.close(),
    )

    let workers: Workers | undefined
    let starting: Promise<unknown> | undefined
    async function work(wanted: WorkOptions = options.worker || {}): Promise<void> {
      if (closing) throw new InvalidOptionsError('this waiter is closed. Make a new one to work again.')
      const queues = queuesToServe(wanted, options.queues)
      if (!workers) {
        const created = new Workers(
          { ...context, subscriber, checker, relocator: new Relocator(runs), mailer },
          queues,
        )
        workers = created
        closers.push(closeOnSignal(close), () => created.close())
      }
      await storageHealth.require('writing')
      starting ??= workers.start()
      await starting
    }

    return {
      ...context,
      storageHealth,
      links: new Links(runs, redis, options.limits, mail, secrets),
      works: options.worker !== false,
      stopWorking: async () => workers?.close(),
      work,
      hub,
      ownerHub: new OwnerHub(runs, redis, subscriber),
      templates,
      mailer,
      closers,
      close,
    }
  } catch (error) {
    await close()
    throw error
  }
}
