import type { IncomingMessage } from 'node:http'
import formbody from '@fastify/formbody'
import view from '@fastify/view'
import type { FastifyInstance, FastifySchema, RegisterOptions } from 'fastify'
import { Access } from './access.js'
import { loadAssets } from './assets.js'
import { keepPrivate } from './headers.js'
import { endLingeringRequests } from './lingering.js'
import { Pages, type Render } from './pages.js'
import { Permissions } from './permissions.js'
import { isAnswerable, sendProblem } from './problems.js'
import { actionRoutes } from './routes/actions.js'
import { assetRoutes } from './routes/assets.js'
import { emailRoute } from './routes/email.js'
import { fileRoutes } from './routes/files.js'
import { healthRoute } from './routes/health.js'
import { historyRoute } from './routes/history.js'
import { linkRoutes } from './routes/links.js'
import { requestFormRoutes } from './routes/request-form.js'
import { reviewRoutes } from './routes/review.js'
import { runRoute } from './routes/run.js'
import { socketRoutes } from './routes/socket.js'
import { ticketRoutes } from './routes/ticket.js'
import { trayRoute } from './routes/tray.js'
import type { Core } from './settings.js'
import type { Site } from './site.js'
import { escapeStrayPercent } from './stray-percent.js'
import { acceptSockets } from './upgrades.js'

const FORM = 'application/x-www-form-urlencoded'
const FORM_BYTES = 16 * 1024

/** Adds the routes in a scope of their own, so that none of their plugins or hooks reaches the host. */
export async function mount(app: FastifyInstance, core: Core, options: RegisterOptions): Promise<Site> {
  const assets = await loadAssets(core.settings.basePath)
  let site: Site | undefined

  await app.register(async (scope) => {
    await scope.register(view, {
      engine: { eta: core.templates },
      propertyName: 'waiterView',
      production: true,
    })
    if (scope.hasContentTypeParser(FORM)) scope.removeContentTypeParser(FORM)
    await scope.register(formbody, { bodyLimit: FORM_BYTES })
    await acceptSockets(scope, core.settings.basePath)
    scope.server.prependListener('request', (request: IncomingMessage) => {
      for (const path of [scope.prefix, core.settings.basePath]) escapeStrayPercent(request, path)
    })
    // A route of the host's that awaits a run which was handed back would hold the server open too.
    endLingeringRequests(scope, Math.max(core.settings.closeTimeout, 1000), () => core.hub.close())
    scope.addHook('onRoute', (route) => {
      // `hide` is for @fastify/swagger, and `waiter` for the host's hooks.
      route.schema = { ...route.schema, hide: true } as FastifySchema
      route.config = { ...route.config, waiter: true }
    })

    const permissions = new Permissions(core)
    const access = new Access(core, permissions)
    const pages = new Pages(
      core,
      access,
      assets,
      (scope as FastifyInstance & { waiterView: Render }).waiterView.bind(scope),
    )
    const mounted: Site = { ...core, assets, pages, permissions, access }
    site = mounted
    scope.addHook('onRequest', async (request, reply) => {
      keepPrivate(reply)
      mounted.access.checkOrigin(request)
    })
    scope.setErrorHandler(async (error, _, reply) => {
      // What the host's hooks throw is for the host's handler.
      if (!isAnswerable(error)) throw error
      return sendProblem(mounted, reply, error)
    })
    const routes = [
      runRoute,
      socketRoutes,
      fileRoutes,
      ticketRoutes,
      actionRoutes,
      reviewRoutes,
      emailRoute,
      requestFormRoutes,
      linkRoutes,
      historyRoute,
      trayRoute,
      assetRoutes,
      healthRoute,
    ]
    for (const add of routes) add(scope, mounted)
  }, options)
  return site as Site
}
