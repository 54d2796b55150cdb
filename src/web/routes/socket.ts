import type { FastifyInstance, FastifyRequest } from 'fastify'
import { UnavailableError } from '../../base/errors.js'
import type { User } from '../../jobs/form.js'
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
  const { access, settings } = site
  const outlets = new Set<Outlet>()
  const users = new WeakMap<FastifyRequest, User>()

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
        await access.runByTicket(request, ticketOf(request))
      },
    },
    (socket, request) => {
      const outlet = new RunOutlet(socket, settings.pingEvery)
      keep(outlet, site.hub.add(request.params.id, outlet))
    },
  )

  app.get(
    '/socket',
    {
      websocket: true,
      async preHandler(request) {
        checkRoom()
        users.set(request, await access.owner(request, ticketOf(request)))
      },
    },
    (socket, request) => {
      const user = users.get(request) as User
      const outlet = new TrayOutlet(socket, site, user)
      keep(outlet, site.ownerHub.add(String(user.id), outlet))
    },
  )
}
