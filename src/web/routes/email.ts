import type { FastifyInstance, FastifyReply } from 'fastify'
import { fullTitle } from '../../browser/present.js'
import type { User } from '../../jobs/form.js'
import { MailFormError } from '../../links/links.js'
import { runPath } from '../../runs/record/ids.js'
import type { Run } from '../../runs/record/run.js'
import { field, sendJson, wantsJson } from '../headers.js'
import { Refusal } from '../refusal.js'
import type { Site } from '../site.js'

/** "Email me when it's ready". The form has a page of its own for browsers without JavaScript, whose waiter page keeps reloading. */
export function emailRoute(app: FastifyInstance, site: Site): void {
  const { runs, links, access, pages } = site
  const pageOf = ({ id }: Run): string => runPath(site.settings.basePath, id)

  async function open({ request }: FastifyReply): Promise<{ run: Run; user: User | null }> {
    const found = await access.run(request)
    if (!links.mail) throw new Refusal('notFound')
    links.checkRoom(found.run)
    return found
  }

  function sendForm(
    reply: FastifyReply,
    run: Run,
    email: unknown,
    problems: MailFormError['problems'],
  ): Promise<FastifyReply> {
    const form = { email: typeof email === 'string' ? email : '', problems }
    const { title, subtitle } = run
    const view = { title, subtitle, action: `${pageOf(run)}/email`, back: pageOf(run), withMail: true, form }
    return pages.send(reply, 'request', view, {
      t: pages.translator(reply.request, run.locale),
      title: fullTitle(run),
    })
  }

  app.get('/runs/:id/email', async (_, reply) => {
    const { run, user } = await open(reply)
    return sendForm(reply, run, user?.email, {})
  })

  app.post('/runs/:id/email', async (request, reply) => {
    const { run: found, user } = await open(reply)
    const typed = { to: field(request, 'email'), password: field(request, 'password') }
    const requester = access.requester(request, user, found.locale)
    try {
      const run = await links.request(found.id, typed, requester, (mail) => links.add(found, mail))
      // Whoever asks for mail should see that it is coming, not be sent on to the result.
      return wantsJson(request)
        ? sendJson(reply, await runs.snapshot(run))
        : reply.redirect(`${pageOf(run)}${run.result?.url ? '?download=1' : ''}`, 303)
    } catch (error) {
      if (!(error instanceof MailFormError) || wantsJson(request)) throw error
      return sendForm(reply.code(422), found, typed.to, error.problems)
    }
  })
}
