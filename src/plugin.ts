import type { FastifyInstance, FastifyPluginAsync, FastifyRequest, RegisterOptions } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import type { User } from './jobs/form.js'
import type { Job } from './jobs/job.js'
import type { WaiterOptions } from './options.js'
import type { RunArguments, Waiter } from './waiter.js'
import type { WaitForOptions } from './web/wait-for.js'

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

// Redis, BullMQ and the pages are loaded only when a waiter starts. A file that only defines jobs then loads quickly,
// as it must for each isolated attempt.

async function register(app: FastifyInstance, options: WaiterOptions & RegisterOptions): Promise<void> {
  return (await import('./register.js')).register(app, options)
}

/** A waiter without Fastify. It does no runs until `work()` is called. */
export async function createWaiter<Account extends User = User>(
  options: WaiterOptions<Account>,
): Promise<Waiter> {
  const [{ Waiter }, { startServices }] = await Promise.all([import('./waiter.js'), import('./services.js')])
  return new Waiter(await startServices(options))
}

/** Mounts the waiter's pages, and adds `app.waiter` and `reply.waitFor` to the scope. */
export const fastifyWaiter: FastifyPluginAsync<WaiterOptions> & Marked = fastifyPlugin(register, {
  name: 'fastify-waiter',
  fastify: '5.x',
}) as typeof fastifyWaiter
