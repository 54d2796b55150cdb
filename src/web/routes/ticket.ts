import type { FastifyInstance } from 'fastify'
import { findNonJson } from '../../base/json.js'
import { sendJson } from '../headers.js'
import { Refusal } from '../refusal.js'
import type { Site } from '../site.js'

const TICKET_MS = 60_000
/** A ticket travels in a header, which proxies limit to a few kilobytes. */
const MOST_USER_BYTES = 2000

/** A browser cannot send a bearer token with a WebSocket or a link, so these routes give a short-lived ticket instead. */
export function ticketRoutes(app: FastifyInstance, { access, permissions, links, settings }: Site): void {
  app.get('/runs/:id/ticket', async (request, reply) => {
    const { run, user } = await access.run(request, 'view')
    const kind = (await permissions.allows(user, run, 'download')) ? 'ticket' : 'viewTicket'
    return sendJson(reply, { ticket: links.tokens.sealGrant(run.id, Date.now() + TICKET_MS, kind) })
  })

  app.get('/ticket', async (request, reply) => {
    const identified = await access.owner(request)
    // `authorize` may read any of the user's fields, so the ticket must then carry the whole user. If the user does not
    // fit in a ticket, none is given and the tray polls.
    const user = settings.authorize ? identified : { id: identified.id }
    if (findNonJson(user) || Buffer.byteLength(JSON.stringify(user)) > MOST_USER_BYTES)
      throw new Refusal('notFound')
    const group = settings.groupOf && (permissions.groupOf(identified) ?? null)
    return sendJson(reply, { ticket: links.tokens.sealUserTicket({ user, group }, Date.now() + TICKET_MS) })
  })
}
