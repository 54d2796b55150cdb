import type { FastifyInstance } from 'fastify'
import { statusOf } from '../../runs/record/run.js'
import { query, sendJson, wantsJson } from '../headers.js'
import { runView, type Variant } from '../run-view.js'
import type { Site } from '../site.js'
import { sendReview } from './review.js'

const VARIANTS: Variant[] = ['page', 'inline', 'row']
const REFRESH_SECONDS = 2

/** The waiter page; its card alone for `?fragment`; or the snapshot. */
export function runRoute(app: FastifyInstance, site: Site): void {
  app.get('/runs/:id', async (request, reply) => {
    const { run, user } = await site.access.run(request)
    const status = statusOf(run)
    if (status === 'expired') reply.code(410)
    if (wantsJson(request)) return sendJson(reply, await site.runs.snapshot(run))

    const fragment = VARIANTS.find((variant) => variant === query(request, 'fragment'))
    if (run.reviewUntil && !fragment) return sendReview(site, reply, run)
    const asLink = run.download || !['0', 'false', undefined].includes(query(request, 'download'))
    // A redirect would take the user away from the warnings before they had been read.
    if (status === 'succeeded' && run.result?.url && !asLink && !fragment && !run.progress.warnings)
      return reply.redirect(run.result.url)

    const t = site.pages.translator(request, run.locale)
    const view = await runView(site, run, t, fragment ?? 'page')
    const data = { ...view, asLink, form: { email: user?.email ?? '', problems: {} } }
    if (fragment) return site.pages.sendHtml(reply, await site.pages.render('card', data, t), t)
    const refresh = view.live && status !== 'paused' ? { seconds: REFRESH_SECONDS } : undefined
    return site.pages.send(reply, 'run', { ...data, history: user !== null }, { t, title: view.tab, refresh })
  })
}
