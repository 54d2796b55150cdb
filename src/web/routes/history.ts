import type { FastifyInstance, FastifyRequest } from 'fastify'
import { InvalidArgsError, InvalidOptionsError } from '../../base/errors.js'
import { CURSOR, type ListOptions, listRuns } from '../../runs/history.js'
import type { Run } from '../../runs/record/run.js'
import { query, sendJson, wantsJson } from '../headers.js'
import { Refusal } from '../refusal.js'
import { runView } from '../run-view.js'
import type { Site } from '../site.js'

const REFRESH_SECONDS = 5

/** The filters in a query, unchecked. Statuses may be repeated, or separated by commas. */
export function filtersIn(request: FastifyRequest): Pick<ListOptions, 'status' | 'job'> {
  const { status, job } = request.query as Record<string, string | undefined>
  return { status: status?.toString().split(',') as ListOptions['status'], job }
}

/** Turns the error for a bad filter into a client error, because here the filter comes from the user's query. */
function asBadRequest(error: unknown): never {
  if (!(error instanceof InvalidOptionsError)) throw error
  throw new InvalidArgsError([{ field: '', message: error.message.replace(/^.*?`list\./, '`') }])
}

/** The user's runs. Without `identify` there is no user, and so no history. */
export function historyRoute(app: FastifyInstance, site: Site): void {
  const { runs, access, pages } = site
  const { basePath } = site.settings

  /** Where the back link leads: the host's page that linked here, else one that started a listed run, else `/`. */
  function wayBack(request: FastifyRequest, shown: Run[]): string | undefined {
    const paths = [access.askingPage(request), ...shown.map(({ returnTo }) => returnTo), '/']
    return paths.find((path) => path && !path.startsWith(`${basePath}/`))
  }

  app.get('/', async (request, reply) => {
    const user = await access.owner(request)
    const cursor = query(request, 'cursor')
    if (cursor !== undefined && !CURSOR.test(cursor)) throw new Refusal('notFound')
    const filters = filtersIn(request)
    const page = await listRuns(site, { owner: user.id, cursor, ...filters }).catch(asBadRequest)
    const visible = await access.visible(user, page.runs)
    if (wantsJson(request))
      return sendJson(reply, {
        runs: await Promise.all(visible.map((run) => runs.snapshot(run))),
        cursor: page.cursor,
      })

    const t = pages.translator(request)
    const rows = await Promise.all(visible.map((run) => runView(site, run, t, 'row')))
    const refresh = rows.some(({ live }) => live) ? { seconds: REFRESH_SECONDS } : undefined
    const urlOf = (at?: string): string => {
      const parts = Object.entries({ ...filters, cursor: at }).filter(([, value]) => value)
      return `${basePath}/?${parts.map((part) => part.join('=')).join('&')}`.replace(/\?$/, '')
    }
    const links = {
      older: page.cursor && urlOf(page.cursor),
      newest: cursor && urlOf(),
      back: wayBack(request, visible),
    }
    return pages.send(reply, 'history', { rows, links }, { t, title: t('history.title'), refresh })
  })
}
