import type { FastifyInstance } from 'fastify'
import { DOWNLOAD_ROUTE, sendFile } from '../download.js'
import { query } from '../headers.js'
import type { Site } from '../site.js'
import { sendSkipped } from '../skipped-workbook.js'

/** The result file, and the list of skipped items. */
export function fileRoutes(app: FastifyInstance, site: Site): void {
  for (const kind of ['file', 'skipped'] as const) {
    app.route({
      ...DOWNLOAD_ROUTE,
      url: `/runs/:id/${kind}`,
      async handler(request, reply) {
        const run = await site.access.runByTicket(request, query(request, 'ticket'), 'download')
        return kind === 'file' ? sendFile(site, reply, run, kind) : sendSkipped(site, reply, run)
      },
    })
  }
}
