import type { FastifyInstance, FastifyReply, RegisterOptions } from 'fastify'
import { messageOf } from './attempt/failure.js'
import { InvalidOptionsError } from './base/errors.js'
import type { Job } from './jobs/job.js'
import type { WaiterOptions } from './options.js'
import { type Services, startServices } from './services.js'
import { Waiter } from './waiter.js'
import { mount } from './web/mount.js'
import { waitFor } from './web/wait-for.js'

/** An app's waiters stop together, so that closing takes one `closeTimeout`. By its config, because two apps may share a server. */
const waitersOf = new WeakMap<object, Services[]>()

/** What the plugin does. */
export async function register(
  app: FastifyInstance,
  { logLevel, logSerializers, ...options }: WaiterOptions & RegisterOptions,
): Promise<void> {
  if (app.hasDecorator('waiter')) {
    throw new InvalidOptionsError(
      'this scope has a waiter already. Register each in a sibling scope, with its own `prefix` and `keyPrefix`.',
    )
  }
  const services = await startServices(options, app)
  const waiter = new Waiter(services)
  try {
    const site = await mount(app, services, { prefix: services.settings.prefix, logLevel, logSerializers })
    app.decorate('waiter', waiter)
    app.decorateReply(
      'waitFor',
      function (this: FastifyReply, job: Job | string, args?: unknown, runOptions?: object) {
        waitFor(site, this, job, args, runOptions).catch((error: unknown) => {
          // Fastify sends anything but an Error as the body of a success.
          this.send(
            error instanceof Error ? error : Object.assign(new Error(messageOf(error)), Object(error)),
          )
        })
        return this
      },
    )
  } catch (error) {
    await waiter.close()
    throw error
  }
  const all = waitersOf.get(app.initialConfig) ?? []
  waitersOf.set(app.initialConfig, all)
  all.push(services)
  app.addHook('onReady', async () => {
    // Runs are handed back before the host's own hooks, which may take away the database that jobs are using.
    // The last `onClose` to be added runs first, and unlike `preClose` it is not cut short by `pluginTimeout`.
    app.addHook('onClose', () => Promise.all(all.map((one) => one.stopWorking())))
    // Not sooner, because jobs may use what the host's later plugins set up.
    if (services.works) await waiter.work()
  })
  app.addHook('onClose', () => waiter.close())
}
