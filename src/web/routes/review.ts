import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { InvalidArgsError, type Issue, RunStateError } from '../../base/errors.js'
import { fullTitle } from '../../browser/present.js'
import type { Preview } from '../../jobs/reviewer.js'
import { confirm, previewOf, reviewerFor } from '../../requests/review.js'
import { runPath } from '../../runs/record/ids.js'
import type { Run } from '../../runs/record/run.js'
import { sendJson, wantsJson } from '../headers.js'
import type { Site } from '../site.js'

/** The form has fields for each of the job's columns, so it may be larger than our others. */
const ROUTE = { bodyLimit: 256 * 1024 }

function formIn(request: FastifyRequest): Record<string, unknown> | undefined {
  const isForm = request.headers['content-type']?.startsWith('application/x-www-form-urlencoded')
  return isForm ? Object(request.body) : undefined
}

/** A JSON body is the changes themselves. */
function previewFor(site: Site, request: FastifyRequest, run: Run): Promise<Preview> {
  const form = formIn(request)
  const changes = form ? reviewerFor(site, run).changesIn(form) : request.body
  return previewOf(site, run, changes, site.pages.translator(request, run.locale))
}

function sendPage(
  site: Site,
  reply: FastifyReply,
  run: Run,
  preview: Preview,
  refusals: Issue[] = [],
): Promise<FastifyReply> {
  const t = site.pages.translator(reply.request, run.locale)
  const { review, page, obstacles } = preview
  const view = {
    ...page,
    run: site.runs.snapshotAt(run),
    counts: review.counts,
    problems: [...refusals, ...obstacles].map(({ message }) => message),
    returnTo: run.returnTo,
    history: Boolean(site.settings.identify),
  }
  return site.pages.send(reply, 'review', view, { t, title: `${t('run.review')} · ${fullTitle(run)}` })
}

/** The page of a run that waits for review. */
export async function sendReview(site: Site, reply: FastifyReply, run: Run): Promise<FastifyReply> {
  return sendPage(site, reply, run, await previewFor(site, reply.request, run))
}

export function reviewRoutes(app: FastifyInstance, site: Site): void {
  const showRun = (reply: FastifyReply, { id }: Run): FastifyReply =>
    reply.redirect(runPath(site.settings.basePath, id), 303)

  /**
   * Wraps a route so that a browser does not end on an error page. If the run no longer waits, as after a second click,
   * it redirects to the run. If the changes are invalid, it shows the original proposal with the errors.
   */
  function handler(answer: (reply: FastifyReply, run: Run, preview: Preview) => Promise<FastifyReply>) {
    return async (request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> => {
      const { run } = await site.access.run(request)
      try {
        return await answer(reply, run, await previewFor(site, request, run))
      } catch (error) {
        if (wantsJson(request)) throw error
        if (error instanceof RunStateError) return showRun(reply, run)
        if (!(error instanceof InvalidArgsError)) throw error
        const first = await previewOf(site, run, {}, site.pages.translator(request, run.locale))
        return sendPage(site, reply.code(400), run, first, error.issues)
      }
    }
  }

  app.route({
    ...ROUTE,
    method: ['GET', 'POST'],
    url: '/runs/:id/review',
    handler: handler(async (reply, run, preview) =>
      wantsJson(reply.request) ? sendJson(reply, preview.review) : sendPage(site, reply, run, preview),
    ),
  })

  app.post(
    '/runs/:id/confirm',
    ROUTE,
    handler(async (reply, run, preview) => {
      if (wantsJson(reply.request))
        return sendJson(reply, await site.runs.snapshot(await confirm(site, run, preview)))
      // Without JavaScript the preview does not follow the choices, so the user may not have seen what they lead to.
      if (reviewerFor(site, run).needsAnotherLook(formIn(reply.request) ?? {}, preview))
        return sendPage(site, reply, run, preview)
      if (preview.obstacles.length > 0) return sendPage(site, reply.code(400), run, preview)
      return showRun(reply, await confirm(site, run, preview))
    }),
  )
}
