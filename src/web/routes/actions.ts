import type { FastifyInstance, FastifyReply } from 'fastify'
import { ACTIONS, AlreadyRunningError } from '../../runs/control.js'
import { runPath } from '../../runs/record/ids.js'
import { query, sendJson, wantsJson } from '../headers.js'
import type { Site } from '../site.js'

export function actionRoutes(app: FastifyInstance, site: Site): void {
  const { runs, access } = site
  const { basePath } = site.settings

  for (const action of ACTIONS) {
    app.post(`/runs/:id/${action}`, async (request, reply) => {
      const found = (await access.run(request)).run
      const showPage = (id: string): FastifyReply =>
        reply.redirect(`${runPath(basePath, id)}${query(request, 'download') ? '?download=1' : ''}`, 303)
      try {
        const run = await site.control.act(found, action)
        return wantsJson(request) ? sendJson(reply, await runs.snapshot(run)) : showPage(run.id)
      } catch (error) {
        if (error instanceof AlreadyRunningError && !wantsJson(request)) return showPage(error.otherId)
        throw error
      }
    })
  }

  app.post('/runs/:id/delete', async (request, reply) => {
    const { run } = await access.run(request)
    await site.control.delete(run)
    return wantsJson(request)
      ? sendJson(reply, { id: run.id, deleted: true })
      : reply.redirect(`${basePath}/`, 303)
  })
}
