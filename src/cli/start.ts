import { fastify } from 'fastify'
import { integer, matching, optional } from '../base/checks.js'
import { InvalidOptionsError } from '../base/errors.js'
import type { WaiterOptions } from '../options.js'
import { fastifyWaiter } from '../plugin.js'
import { apiRoutes } from './api.js'

/** Starts the service or a worker. Resolves to the function that stops it. */
export async function start(
  command: 'serve' | 'worker',
  options: WaiterOptions,
  env: NodeJS.ProcessEnv,
): Promise<() => Promise<void>> {
  const port = integer(0, 65_535)(Number(env.PORT || 3000), 'PORT')
  const token = optional(
    matching(/^\S{16,}$/, 'at least 16 characters long. Make one with `openssl rand -hex 32`'),
  )(env.WAITER_API_TOKEN || undefined, 'WAITER_API_TOKEN')
  const app = fastify({
    logger: { level: env.LOG_LEVEL || 'info' },
    trustProxy: env.TRUST_PROXY || false,
    // An owner's id is a parameter, and may have 1,000 characters, each percent-encoded.
    routerOptions: { maxParamLength: 9000 },
  })
  try {
    await app.register(
      fastifyWaiter,
      command === 'worker' ? { ...options, worker: options.worker || true } : options,
    )
    if (command === 'worker') {
      await app.ready()
      app.log.info('Working')
    } else {
      const prefix = `${(options.prefix ?? '/waiter').replace(/\/$/, '')}/api`
      if (token) await app.register(apiRoutes, { prefix, token, publicUrl: options.publicUrl })
      await app.listen({ port, host: env.HOST || '127.0.0.1' })
    }
  } catch (error) {
    await app.close()
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE')
      throw new InvalidOptionsError(`port ${port} is in use. Set PORT to another.`)
    throw error
  }
  return () => app.close()
}
