import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { WaiterError } from '../../base/errors.js'
import { canSkipPage } from '../../browser/next-action.js'
import { fullTitle } from '../../browser/present.js'
import type { User } from '../../jobs/form.js'
import { LINK_LENGTH, type Link } from '../../links/token.js'
import { runPath } from '../../runs/record/ids.js'
import type { Run } from '../../runs/record/run.js'
import { countsOf, type End, endOf, headlineOf } from '../../texts/ends.js'
import { DOWNLOAD_ROUTE, requireFile, sendFile } from '../download.js'
import { field, sendJson, wantsJson } from '../headers.js'
import { Refusal } from '../refusal.js'
import { resultView, skippedView } from '../run-view.js'
import type { Site } from '../site.js'

const METHODS = ['GET', 'HEAD', 'POST']
const GRANT_MS = 15 * 60_000
/** Punctuation or tracking that a mail client has glued on is not part of the token. */
const PATH = /^([\w-]*)(?:\/(file|skipped)$)?/

/** The emailed link, and the downloads that its password grants. */
export function linkRoutes(app: FastifyInstance, site: Site): void {
  const { runs, links, pages } = site
  const base = `${site.settings.basePath}/links`

  /** The run's `returnTo`. Its query may reveal the args, so a path with a query goes only to a user who may see the run. */
  async function wayBack(run: Run, user: User | null): Promise<string | undefined> {
    const mayKnow = user ? await site.access.allows(user, run) : !run.returnTo?.includes('?')
    return mayKnow ? run.returnTo : undefined
  }

  async function findResult(runId: string, user: User | null = null): Promise<Run> {
    const run = await runs.find(runId)
    if (!run) throw new Refusal('expired')
    if (runs.statusOf(run) === 'expired') throw new Refusal('expired', '', await wayBack(run, user))
    if (run.phase === 'cancelled') throw new Refusal('fileMissing')
    return run
  }

  function sendForm(reply: FastifyReply, run: Run, token: string, wrong: boolean): Promise<FastifyReply> {
    const t = pages.translator(reply.request, run.locale)
    return pages.send(reply, 'link', { action: `${base}/${token}`, wrong }, { t, title: t('link.title') })
  }

  /** `filesUrl` is the address below which the reader may download the run's files. */
  async function sendResult(reply: FastifyReply, run: Run, filesUrl: string): Promise<FastifyReply> {
    const { request } = reply
    // The run has no result, as after a failure or during a review, so the reader is sent to the run's own page.
    if (run.phase !== 'succeeded')
      return reply.redirect(
        `${runPath(site.settings.basePath, run.id)}${run.reviewUntil ? '/review' : ''}`,
        303,
      )
    if (run.result?.file) await requireFile(site, run, 'file')
    const t = pages.translator(request, run.locale)
    const result = await resultView(site, run, t, filesUrl)
    if (wantsJson(request)) {
      const { file, data } = run.result ?? {}
      return sendJson(reply, {
        url: result.url,
        data,
        file: file && { name: file.name, size: file.size, url: result.file?.url },
      })
    }
    // A redirect to a download would leave the password form on screen, and a host's CSP may forbid a form to redirect
    // to another site. In those cases a browser gets a page that refreshes to the result instead.
    const inBrowser = request.headers.accept?.includes('text/html')
    const snapshot = runs.snapshotAt(run)
    const end = endOf(snapshot) as End
    // If the run has warnings or skipped items, a browser is not sent on to a result's URL, so that the user can read of them.
    const next = result.file?.url ?? (inBrowser && !canSkipPage(snapshot) ? null : result.url)
    if (next && !(inBrowser && (result.file || run.download || !next.startsWith('/'))))
      return reply.redirect(next, 303)
    const refresh =
      next && (result.file || !run.download) ? { seconds: 0, url: next, always: true } : undefined
    return pages.send(
      reply,
      'unlocked',
      {
        ...snapshot,
        end,
        status: end === 'complete' ? t('link.unlocked') : headlineOf(end, snapshot, t),
        tally: countsOf(end, snapshot, t),
        result,
        skipped: skippedView(site, run, filesUrl),
      },
      { t, title: fullTitle(run), refresh },
    )
  }

  async function unlock(reply: FastifyReply, link: Link, token: string, run: Run): Promise<FastifyReply> {
    const password = field(reply.request, 'password')
    if (typeof password === 'string' && password !== '' && (await links.unlock(link, password))) {
      const grant = links.tokens.sealGrant(run.id, Date.now() + GRANT_MS)
      return sendResult(reply, await findResult(run.id), `${base}/${grant}`)
    }
    if (wantsJson(reply.request)) throw new Refusal('wrongPassword')
    logRefusal(reply.request, new Refusal('wrongPassword'))
    return sendForm(reply.code(403), run, token, true)
  }

  /** Answers a sign-in link. Without `identify` nobody can sign in, so the link is then always refused. */
  async function sendToOwner(reply: FastifyReply, runId: string): Promise<FastifyReply> {
    const user = await site.access.owner(reply.request)
    const run = await runs.find(runId)
    if (run && !(await site.access.allows(user, run))) throw new Refusal('notFound')
    // A grant would open for any account. The run's own routes ask who is signed in at each download.
    return sendResult(reply, await findResult(runId, user), runPath(site.settings.basePath, runId))
  }

  function logRefusal(request: FastifyRequest, { code }: WaiterError): void {
    site.log.warn({ code, ip: request.ip }, 'An emailed link was refused')
  }

  async function answer(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    if (!METHODS.includes(request.method)) return reply.code(405).header('allow', METHODS.join(', ')).send()
    const [, token = '', kind] = PATH.exec((request.params as { '*': string })['*']) ?? []
    const signInLink = links.tokens.openGrant(token, 'signIn')
    if (signInLink) return sendToOwner(reply, signInLink.runId)
    const user = links.mail?.requireSignIn === false ? null : await site.access.user(request)
    if (kind && request.method !== 'POST') {
      const grant = links.tokens.openGrant(token)
      if (!grant) throw new Refusal('linkDamaged')
      const run = await findResult(grant.runId, user)
      if (grant.until <= Date.now()) throw new Refusal('grantExpired')
      return sendFile(site, reply, run, kind as 'file' | 'skipped')
    }
    const link = links.tokens.openLink(token)
    if (!link) throw new Refusal(token.length < LINK_LENGTH ? 'linkCut' : 'linkDamaged')
    const run = await findResult(link.runId, user)
    return request.method === 'POST' ? unlock(reply, link, token, run) : sendForm(reply, run, token, false)
  }

  app.route({
    ...DOWNLOAD_ROUTE,
    // The route takes every method, because any other would reach the host's 404 handler, which would log the token.
    method: app.supportedMethods,
    // The path is a wildcard, because a token is longer than Fastify allows a parameter to be.
    url: '/links/*',
    handler: (request, reply) =>
      answer(request, reply).catch((error: unknown) => {
        if (error instanceof WaiterError && error.statusCode !== 401) logRefusal(request, error)
        throw error
      }),
  })
}
