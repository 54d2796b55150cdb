import type { FastifyReply, FastifyRequest } from 'fastify'
import { canSkipPage } from '../browser/next-action.js'
import { fullTitle, present } from '../browser/present.js'
import { runPath } from '../runs/record/ids.js'
import type { Run } from '../runs/record/run.js'
import { requireFile } from './download.js'
import { sendJson, wantsJson } from './headers.js'
import { mayRevealArgs, resultView, skippedView } from './run-view.js'
import type { Site } from './site.js'

/** Where the reader of a mail can go, apart from its link. */
export interface Reader {
  isVisitor: boolean
  /** The run's page, if they are signed in and may see it. */
  runUrl: string | undefined
  mayReview: boolean
  /** The run's `returnTo`, unless it may reveal the args to someone who must not see them. */
  wayBack: string | undefined
}

export async function readerOf(
  { access, permissions, settings }: Site,
  request: FastifyRequest,
  run: Run,
): Promise<Reader> {
  const user = await access.userIfAny(request)
  const maySee = user !== null && (await permissions.allows(user, run, 'view'))
  return {
    isVisitor: !user && Boolean(settings.identify),
    runUrl: maySee ? `${runPath(settings.basePath, run.id)}?download=1` : undefined,
    mayReview: Boolean(run.reviewUntil) && (await permissions.allows(user, run, 'review')),
    wayBack:
      !mayRevealArgs(run) || (maySee && (await permissions.allows(user, run, 'retry')))
        ? run.returnTo
        : undefined,
  }
}

/** Answers a link that has been opened. `filesUrl` is the address below which the reader may download the run's files. */
export async function sendOpened(
  site: Site,
  reply: FastifyReply,
  run: Run,
  filesUrl: string,
): Promise<FastifyReply> {
  const { request } = reply
  const { runs, pages, settings } = site
  const hasResult = run.phase === 'succeeded'
  const reader = await readerOf(site, request, run)
  // After a failure or during a review, the run's own page has the buttons. Those who may not see it get the outcome here.
  if (!hasResult && (reader.runUrl || !settings.identify))
    return reply.redirect(`${runPath(settings.basePath, run.id)}${reader.mayReview ? '/review' : ''}`, 303)
  if (run.result?.file) await requireFile(site, run, 'file')
  const t = await pages.translator(request, run.locale, run.askedIn)
  const snapshot = runs.snapshotAt(run)
  const result = await resultView(site, run, t, filesUrl)
  if (wantsJson(request)) {
    const { file = null, data = null } = run.result ?? {}
    return sendJson(reply, {
      url: result.url,
      data,
      file: file && { name: file.name, size: file.size, url: result.file?.url },
      ...(!hasResult && { status: snapshot.status, error: snapshot.error }),
    })
  }
  // A redirect to a download would leave the password form on screen, and a host's CSP may forbid a form to redirect
  // to another site. In those cases a browser gets a page that refreshes to the result instead.
  const inBrowser = request.headers.accept?.includes('text/html')
  // If the run has warnings or skipped items, a browser is not sent on to a result's URL, so that the user can read of them.
  const next = result.file?.url ?? (inBrowser && !canSkipPage(snapshot) ? null : result.url)
  if (next && !(inBrowser && (result.file || run.download || !next.startsWith('/'))))
    return reply.redirect(next, 303)
  const refresh = next && (result.file || !run.download) ? { seconds: 0, url: next, always: true } : undefined
  const view = {
    ...present({ snapshot }, t, 'UTC'),
    title: t.own(run.title),
    subtitle: run.subtitle,
    result: hasResult ? result : null,
    skipped: skippedView(site, run, filesUrl),
    returnTo: reader.wayBack ?? '/',
  }
  return pages.send(reply, 'unlocked', view, { t, title: fullTitle(run, t), refresh })
}
