import type { FastifyInstance } from 'fastify'
import { canSkipPage } from '../../browser/next-action.js'
import { hasEnded } from '../../runs/record/snapshot.js'
import { startAgainPath } from '../forms/start-again.js'
import { isOn, isSwap, query, sendJson, wantsJson } from '../headers.js'
import { refreshFor } from '../refresh.js'
import { runView, type Variant } from '../run-view.js'
import type { Site } from '../site.js'
import { sendReview } from './review.js'

const VARIANTS: Variant[] = ['page', 'inline', 'row']
const REFRESH_SECONDS = 2

/** The waiter page; its card alone for `?fragment`; or the snapshot. */
export function runRoute(app: FastifyInstance, site: Site): void {
  const { access, runs, pages } = site

  app.get('/runs/:id', async (request, reply) => {
    const { run, user } = await access.run(request, 'view')
    const status = site.runs.statusOf(run)
    if (status === 'expired') reply.code(410)
    if (wantsJson(request)) return sendJson(reply, await runs.snapshot(run))

    const fragment = VARIANTS.find((variant) => variant === query(request, 'fragment'))
    if (run.reviewUntil && !fragment && (await site.permissions.allows(user, run, 'review')))
      return sendReview(site, reply, run)
    const t = await pages.translator(request, run.locale)
    const view = await runView(site, run, { request, user, t }, fragment ?? 'page')
    const asLink = run.download || isOn(request, 'download')
    // Turbo and htmx could not follow a redirect to another site or to a file, so for them the page's script goes there.
    const goesStraightOn = !asLink && !fragment && !isSwap(request) && canSkipPage(view.run)
    if (view.run.result?.url && goesStraightOn) return reply.redirect(view.run.result.url)

    // An import's skipped rows are mended and uploaded as a new run.
    const offersNewRun =
      hasEnded(status) && (status !== 'succeeded' || Boolean(view.result?.rows && view.look !== 'complete'))
    const isPage = view.variant === 'page'
    const data = {
      ...view,
      asLink,
      offersNewRun,
      againUrl:
        offersNewRun && isPage && !view.denied.includes('retry')
          ? await startAgainPath(site, request, user, run)
          : null,
      signInUrl: isPage && access.signInUrl(request, view.run.url),
      form: { email: user?.email ?? '', problems: {} },
    }
    if (fragment)
      return pages.sendHtml(reply, await pages.render(fragment === 'row' ? 'row' : 'card', data, t), t)
    const { refresh, link } = view.live && status !== 'paused' ? refreshFor(request, REFRESH_SECONDS) : {}
    return pages.send(
      reply,
      'run',
      { ...data, refreshLink: link, isOverruled: isOn(request, 'overruled'), history: user !== null },
      { t, title: view.tab, refresh },
    )
  })
}
