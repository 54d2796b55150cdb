import type { FastifyInstance } from 'fastify'
import { findNonJson } from '../../base/json.js'
import { sendJson } from '../headers.js'
import { Refusal } from '../refusal.js'
import type { Site } from '../site.js'

const TICKET_MS = 60_000
/** A ticket travels in a header, which proxies limit to a few kilobytes. */
const MOST_USER_BYTES = 2000

/** A browser puts no header on a socket or a link, so an app with a bearer token asks for a ticket to them. */
export function ticketRoutes(app: FastifyInstance, { access, links, settings }: Site): void {
  app.get('/runs/:id/ticket', async (request, reply) => {
    const { run } = await access.run(request)
    return sendJson(reply, { ticket: links.tokens.sealGrant(run.id, Date.now() + TICKET_MS, 'ticket') })
  })

  app.get('/ticket', async (request, reply) => {
    const identified = await access.owner(request)
    // `authorize` is given the user from the ticket, so it must get all of it. If that does not fit, the tray polls.
    const user = settings.authorize ? identified : { id: identified.id }
    if (findNonJson(user) || Buffer.byteLength(JSON.stringify(user)) > MOST_USER_BYTES)
      throw new Refusal('notFound')
    return sendJson(reply, { ticket: links.tokens.sealUserTicket(user, Date.now() + TICKET_MS) })
  })
}
