import type { FastifyInstance, FastifyReply } from 'fastify'
import { fullTitle } from '../../browser/present.js'
import type { User } from '../../jobs/form.js'
import { MailFormError } from '../../links/links.js'
import { runPath } from '../../runs/record/ids.js'
import type { Run } from '../../runs/record/run.js'
import { allowBack, field, sendJson, wantsJson } from '../headers.js'
import { Refusal } from '../refusal.js'
import type { Site } from '../site.js'

/** "Email me when it's ready". The form has a page of its own for browsers without JavaScript, whose waiter page keeps reloading. */
export function emailRoute(app: FastifyInstance, site: Site): void {
  const { runs, links, access, pages } = site
  const pageOf = ({ id }: Run): string => runPath(site.settings.basePath, id)

  async function open({ request }: FastifyReply): Promise<{ run: Run; user: User | null }> {
    const found = await access.run(request, 'email')
    if (!links.mail) throw new Refusal('notFound')
    return found
  }

  async function sendForm(
    reply: FastifyReply,
    run: Run,
    email: unknown,
    error?: MailFormError,
  ): Promise<FastifyReply> {
    const form = {
      email: typeof email === 'string' ? email : '',
      problems: error?.problems ?? {},
      wasPasswordDropped: Boolean(field(reply.request, 'password')),
    }
    const t = await pages.translator(reply.request, run.locale)
    const [title, subtitle] = [t.own(run.title), run.subtitle]
    const view = { title, subtitle, action: `${pageOf(run)}/email`, back: pageOf(run), withMail: true, form }
    return pages.send(reply, 'request', view, {
      t,
      title: fullTitle(run, t),
    })
  }

  /** The user is to see how the mail stands, and so is not sent on to a URL result. */
  async function showRun(reply: FastifyReply, run: Run): Promise<FastifyReply> {
    return wantsJson(reply.request)
      ? sendJson(reply, await runs.snapshot(run))
      : reply.redirect(`${pageOf(run)}${run.result?.url ? '?download=1' : ''}`, 303)
  }

  app.get('/runs/:id/email', async (_, reply) => {
    const { run, user } = await open(reply)
    links.checkRoom(run)
    // The cookie is set now, or each of the two POSTs of a double click would set its own.
    const requester = await access.requester(reply, user)
    requester.typist?.()
    return sendForm(reply, run, user?.email)
  })

  app.post('/runs/:id/email', async (request, reply) => {
    const { run, user } = await open(reply)
    const typed = { to: field(request, 'email'), password: field(request, 'password') }
    // For an address that the run has, the limit is checked later, because this may be a repeat that adds no mail.
    if (!links.hasMailTo(run, typed)) links.checkRoom(run)
    try {
      return await showRun(
        reply,
        await links.requestFor(run, typed, await access.requester(reply, user, run.locale)),
      )
    } catch (error) {
      if (!(error instanceof MailFormError) || wantsJson(request)) throw error
      return sendForm(allowBack(reply).code(422), run, typed.to, error)
    }
  })

  app.post('/runs/:id/email/withdraw', async (request, reply) =>
    showRun(reply, await links.withdraw((await open(reply)).run, field(request, 'mail'))),
  )
}
