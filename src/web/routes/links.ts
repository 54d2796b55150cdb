import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { LimitError, WaiterError } from '../../base/errors.js'
import { TRIES_WINDOW_MS } from '../../links/links.js'
import { GRANT_LENGTH, LINK_LENGTH, type Link } from '../../links/token.js'
import { runPath } from '../../runs/record/ids.js'
import type { Run } from '../../runs/record/run.js'
import type { Translator } from '../../texts/translate.js'
import { DOWNLOAD_ROUTE, sendFile } from '../download.js'
import { allowBack, field, wantsJson } from '../headers.js'
import { readerOf, sendOpened } from '../opened-link.js'
import { describe } from '../problems.js'
import { Refusal } from '../refusal.js'
import type { Site } from '../site.js'
import { sendSkipped } from '../skipped-workbook.js'

const METHODS = ['GET', 'HEAD', 'POST']
const GRANT_MS = 15 * 60_000
/** With this many tries left, the page warns that the link will be locked. */
const FEW_TRIES = 3
/** Punctuation or tracking that a mail client has glued on is not part of the token. */
const PATH = /^([\w-]*)(?:\/(file|skipped)$)?/

/** The emailed link, and the page and the downloads that its password grants. */
export function linkRoutes(app: FastifyInstance, site: Site): void {
  const { runs, links, pages, access } = site
  const base = `${site.settings.basePath}/links`

  async function findRun(request: FastifyRequest, runId: string): Promise<Run> {
    const run = await runs.find(runId)
    if (!run) throw new Refusal('linkGone')
    if (runs.statusOf(run) !== 'expired' && run.phase !== 'cancelled') return run
    const { wayBack } = await readerOf(site, request, run)
    throw new Refusal(run.phase === 'cancelled' ? 'linkCancelled' : 'expired', '', wayBack)
  }

  /** `problem` says why the last password did not open the link. */
  async function sendForm(
    reply: FastifyReply,
    run: Run,
    token: string,
    problem?: (t: Translator) => string,
  ): Promise<FastifyReply> {
    const { request } = reply
    // A visitor's language is unknown to the host, and the mail that led here was in the requester's.
    const t = await pages.translator(request, run.locale, run.askedIn)
    const view = {
      ...(await readerOf(site, request, run)),
      title: t.own(run.title),
      createdAt: new Date(run.createdAt).toISOString(),
      action: `${base}/${token}`,
      problem: problem?.(t),
      signInUrl: access.signInUrl(request),
    }
    return pages.send(reply, 'link', view, { t, title: `${t('link.title')} · ${view.title}` })
  }

  async function unlock(reply: FastifyReply, link: Link, token: string, run: Run): Promise<FastifyReply> {
    const { request } = reply
    const password = field(request, 'password')
    const refuse = (error: WaiterError, problem: (t: Translator) => string): Promise<FastifyReply> => {
      if (wantsJson(request)) throw error
      logRefusal(request, error)
      return sendForm(allowBack(reply).code(error.statusCode), run, token, problem)
    }
    if (typeof password !== 'string' || password.trim() === '')
      return refuse(new Refusal('wrongPassword'), (t) => t('link.wrong'))
    const tried = await links.unlock(link, password).catch((error: unknown) => {
      if (error instanceof LimitError) return error
      throw error
    })
    if (tried instanceof LimitError) {
      reply.header('retry-after', tried.retryAfter)
      return refuse(tried, (t) => describe(tried, t).text)
    }
    if (!tried.isRight) return refuse(new Refusal('wrongPassword'), (t) => wrongText(tried.triesLeft, t))
    const granted = `${base}/${links.tokens.sealGrant(run.id, Date.now() + GRANT_MS)}`
    // Our own form is answered with a redirect, so that reloading the next page does not send the password again.
    if (field(request, 'waiter-page')) return reply.redirect(granted, 303)
    return sendOpened(site, reply, await findRun(request, run.id), granted)
  }

  /** Answers a sign-in link. Without `identify` nobody can sign in, so the link is then always refused. */
  async function sendToOwner(reply: FastifyReply, runId: string): Promise<FastifyReply> {
    const { request } = reply
    const user = await access.owner(request)
    const run = await runs.find(runId)
    const denied = run ? await site.permissions.denied(user, run, ['view', 'download']) : []
    if (denied.includes('view')) throw new Refusal('otherAccount')
    if (denied.includes('download')) return reply.redirect(runPath(site.settings.basePath, runId), 303)
    // A grant would open for any account. The run's own routes ask who is signed in at each download.
    return sendOpened(site, reply, await findRun(request, runId), runPath(site.settings.basePath, runId))
  }

  function logRefusal(request: FastifyRequest, { code }: WaiterError): void {
    site.log.warn({ code, ip: request.ip }, 'An emailed link was refused')
  }

  async function answer(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    if (!METHODS.includes(request.method)) return reply.code(405).header('allow', METHODS.join(', ')).send()
    const path = (request.params as { '*': string })['*']
    const [, token = '', kind] = PATH.exec(path) ?? []
    const signInLink = links.tokens.openGrant(token, 'signIn')
    if (signInLink) return sendToOwner(reply, signInLink.runId)
    if (links.mail?.requireSignIn !== false) await access.user(request)
    const grant = request.method === 'POST' ? null : links.tokens.openGrant(token)
    if (grant) {
      const run = await findRun(request, grant.runId)
      if (grant.until <= Date.now()) throw new Refusal('grantExpired')
      if (kind === 'skipped') return sendSkipped(site, reply, run)
      return kind ? sendFile(site, reply, run, 'file') : sendOpened(site, reply, run, `${base}/${token}`)
    }
    const link = kind && request.method !== 'POST' ? null : links.tokens.openLink(token)
    const isCut = !kind && path.length < LINK_LENGTH && token.length !== GRANT_LENGTH
    if (!link) throw new Refusal(isCut ? 'linkCut' : 'linkDamaged')
    const run = await findRun(request, link.runId)
    return request.method === 'POST' ? unlock(reply, link, token, run) : sendForm(reply, run, token)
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

function wrongText(count: number, t: Translator): string {
  const time = t.duration(TRIES_WINDOW_MS)
  const warning = count === 0 ? t('link.locked', { time }) : t('link.triesLeft', { count, time })
  return count > FEW_TRIES ? t('link.wrong') : `${t('link.wrong')} ${warning}`
}
