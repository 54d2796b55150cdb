import type { FastifyInstance, FastifyRequest } from 'fastify'
import { UnavailableError } from '../../base/errors.js'
import type { User } from '../../jobs/form.js'
import type { Run } from '../../runs/record/run.js'
import type { Site } from '../site.js'
import { CLOSE, type Outlet } from '../sockets/outlet.js'
import { RunOutlet } from '../sockets/run-outlet.js'
import { TrayOutlet } from '../sockets/tray-outlet.js'

/** The client sends its access ticket as a WebSocket subprotocol, which keeps the ticket out of URLs. */
function ticketOf({ headers }: FastifyRequest): string | undefined {
  return /\bticket\.([\w-]*)/.exec(headers['sec-websocket-protocol'] ?? '')?.[1]
}

/** The socket of one run, and the socket of all of a user's runs. */
export function socketRoutes(app: FastifyInstance, site: Site): void {
  const { access, permissions, settings } = site
  const outlets = new Set<Outlet>()
  const users = new WeakMap<FastifyRequest, User>()
  const rechecks = new WeakMap<FastifyRequest, () => Promise<boolean>>()

  function checkRoom(): void {
    if (outlets.size >= settings.limits.sockets)
      throw new UnavailableError('This process has all the sockets that `limits.sockets` allows.')
  }

  function keep(outlet: Outlet, stop: () => void): void {
    outlets.add(outlet)
    outlet.socket.on('close', () => {
      outlets.delete(outlet)
      stop()
    })
  }

  app.addHook('preClose', async () => {
    for (const { socket } of outlets) socket.close(CLOSE.leaving)
  })

  app.get<{ Params: { id: string } }>(
    '/runs/:id/socket',
    {
      websocket: true,
      async preHandler(request) {
        checkRoom()
        const check = (): Promise<Run> => access.runByTicket(request, ticketOf(request), 'view')
        if ((await check()).group) rechecks.set(request, () => check().then(Boolean))
      },
    },
    (socket, request) => {
      const outlet = new RunOutlet(socket, settings.pingEvery, rechecks.get(request))
      keep(outlet, site.hub.add(request.params.id, outlet))
    },
  )

  app.get(
    '/socket',
    {
      websocket: true,
      async preHandler(request) {
        checkRoom()
        const identify = (): Promise<User> => access.owner(request, ticketOf(request))
        const user = await identify()
        const group = permissions.groupOf(user)
        users.set(request, user)
        if (settings.groupOf)
          rechecks.set(request, async () => permissions.groupOf(await identify()) === group)
      },
    },
    (socket, request) => {
      const user = users.get(request) as User
      const outlet = new TrayOutlet(socket, site, user, rechecks.get(request))
      keep(outlet, site.ownerHub.add(String(user.id), outlet))
    },
  )
}
