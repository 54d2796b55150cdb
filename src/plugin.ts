import type {
  FastifyInstance,
  FastifyPluginAsync,
  FastifyReply,
  FastifyRequest,
  RegisterOptions,
} from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import { messageOf } from './attempt/failure.js'
import { InvalidOptionsError } from './base/errors.js'
import type { User } from './jobs/form.js'
import type { Job } from './jobs/job.js'
import type { WaiterOptions } from './options.js'
import { type Services, startServices } from './services.js'
import { type RunArguments, Waiter } from './waiter.js'
import { mount } from './web/mount.js'
import { type WaitForOptions, waitFor } from './web/wait-for.js'

declare module 'fastify' {
  interface FastifyInstance {
    waiter: Waiter
  }

  interface FastifyContextConfig {
    /** True on the waiter's routes, which check the user and the origin themselves. */
    waiter?: boolean
  }

  interface FastifyRegister<T> {
    /** Fastify's own signatures cannot carry the type of the user from `identify` to `authorize`. */
    // biome-ignore lint/style/useShorthandFunctionType: it adds to Fastify's interface
    <Account extends User>(plugin: Marked, options: WaiterOptions<Account> & RegisterOptions): T
  }

  interface FastifyReply {
    /**
     * Enqueues a run for the identified user and answers with a redirect to its page; or, if JSON was
     * asked for, with 202 and the snapshot.
     */
    waitFor<Input>(
      job: Job<Input> | string,
      ...rest: RunArguments<NoInfer<Input>, WaitForOptions>
    ): FastifyReply
  }
}

declare module './jobs/form.js' {
  interface FormRequest extends FastifyRequest<{ Querystring: Record<string, string | undefined> }> {}
}

/** Only a type: it keeps that signature of `register` from being tried on other plugins. */
interface Marked {
  readonly '~waiter': true
}

/** An app's waiters stop together, so that closing takes one `closeTimeout`. By its config, because two apps may share a server. */
const waitersOf = new WeakMap<object, Services[]>()

async function register(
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

/** Mounts the waiter's pages, and adds `app.waiter` and `reply.waitFor` to the scope. */
export const fastifyWaiter: FastifyPluginAsync<WaiterOptions> & Marked = fastifyPlugin(register, {
  name: 'fastify-waiter',
  fastify: '5.x',
}) as typeof fastifyWaiter
