import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { RunNotFoundError, RunStateError } from '../../base/errors.js'
import { fullTitle } from '../../browser/present.js'
import { retrySkipped } from '../../requests/retry-skipped.js'
import { ACTIONS, type Action, AlreadyRunningError } from '../../runs/control.js'
import { runPath } from '../../runs/record/ids.js'
import type { Run } from '../../runs/record/run.js'
import { hasEnded } from '../../runs/record/snapshot.js'
import { field, query, sendJson, wantsJson } from '../headers.js'
import { runView } from '../run-view.js'
import type { Site } from '../site.js'
import { historyPath, historyQuery } from './history.js'

/**
 * A POST acts at once. A GET of `cancel` or `delete` is the page that asks first. Our own buttons post `seen`, which
 * is the `finishedAt` that their page showed. The action is refused if that has changed, as when a press comes twice or late.
 */
export function actionRoutes(app: FastifyInstance, site: Site): void {
  const { runs, access, control, pages } = site
  const { basePath } = site.settings
  const isButton = (request: FastifyRequest): boolean => field(request, 'seen') !== undefined
  const isLate = (request: FastifyRequest, run: Run): boolean =>
    isButton(request) && field(request, 'seen') !== (runs.snapshotAt(run).finishedAt ?? '')
  const pageOf = (request: FastifyRequest, id: string): string =>
    `${runPath(basePath, id)}${query(request, 'download') ? '?download=1' : ''}`

  async function act(request: FastifyRequest, found: Run, action: Action): Promise<Run> {
    if (isLate(request, found)) throw new RunStateError('The run has moved on since its page was shown.')
    return control.act(found, action)
  }

  /** The run to show instead of an error, if there is one. A page that shows how things stand is the better answer to a button. */
  async function insteadOf(error: unknown, request: FastifyRequest, found: Run): Promise<Run | null> {
    if (error instanceof AlreadyRunningError)
      return isButton(request) || !wantsJson(request) ? runs.find(error.otherId) : null
    return error instanceof RunStateError && isButton(request) && !wantsJson(request) ? found : null
  }

  async function ask(
    reply: FastifyReply,
    run: Run,
    action: 'cancel' | 'delete',
    urls: { yes: string; no: string },
  ): Promise<FastifyReply> {
    const t = await pages.translator(reply.request, run.locale)
    const question = t(`ask.${action}`, { title: fullTitle(run, t) })
    const view = await runView(site, run, { request: reply.request, user: null, t }, 'row')
    return pages.send(reply, 'ask', { ...view, action, question, urls }, { t, title: question })
  }

  /** The run, or `undefined` if the user has none with this id, as after the first half of a double click. */
  async function findToDelete(request: FastifyRequest): Promise<Run | undefined> {
    try {
      return (await access.run(request, 'delete')).run
    } catch (error) {
      if (!(error instanceof RunNotFoundError) || !site.settings.identify) throw error
      return undefined
    }
  }

  for (const action of ACTIONS) {
    app.post(`/runs/:id/${action}`, async (request, reply) => {
      const found = (await access.run(request, action)).run
      const run = await act(request, found, action).catch(
        async (error: unknown) => (await insteadOf(error, request, found)) ?? Promise.reject(error),
      )
      return wantsJson(request)
        ? sendJson(reply, await runs.snapshot(run))
        : reply.redirect(pageOf(request, run.id), 303)
    })
  }

  app.post('/runs/:id/retry-skipped', async (request, reply) => {
    const run = await runs.snapshot(await retrySkipped(site, (await access.run(request, 'retry')).run))
    return wantsJson(request) ? sendJson(reply, run) : reply.redirect(pageOf(request, run.id), 303)
  })

  // A browser may be left at the address of a POST, and open it again later.
  for (const action of ['confirm', 'pause', 'resume', 'retry', 'retry-skipped', 'email/withdraw'])
    app.get(`/runs/:id/${action}`, async (request, reply) =>
      reply.redirect(pageOf(request, (await access.run(request, 'view')).run.id), 303),
    )

  app.get('/runs/:id/cancel', async (request, reply) => {
    const { run } = await access.run(request, 'cancel')
    const no = pageOf(request, run.id)
    if (hasEnded(run.phase)) return reply.redirect(no)
    return ask(reply, run, 'cancel', { yes: no.replace(/\?|$/, '/cancel$&'), no })
  })

  app.get('/runs/:id/delete', async (request, reply) => {
    const run = await findToDelete(request)
    if (!run) return reply.redirect(historyPath(site, request, { deleted: 'before' }))
    if (!hasEnded(run.phase)) return reply.redirect(pageOf(request, run.id))
    const yes = `${runPath(basePath, run.id)}/delete${historyQuery(request)}`
    return ask(reply, run, 'delete', { yes, no: historyPath(site, request) })
  })

  app.post('/runs/:id/delete', async (request, reply) => {
    const run = isButton(request) ? await findToDelete(request) : (await access.run(request, 'delete')).run
    if (run && isLate(request, run)) return reply.redirect(pageOf(request, run.id), 303)
    if (run) await control.delete(run)
    if (run && wantsJson(request)) return sendJson(reply, { id: run.id, deleted: true })
    const deletedQuery = isButton(request) ? { deleted: run ? 'now' : 'before' } : {}
    return reply.redirect(historyPath(site, request, deletedQuery), 303)
  })
}
