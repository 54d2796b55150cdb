import type { FastifyInstance, FastifyRequest } from 'fastify'
import { InvalidArgsError, InvalidOptionsError } from '../../base/errors.js'
import { CURSOR, type ListFilters, listRuns } from '../../runs/history.js'
import type { Run } from '../../runs/record/run.js'
import type { Translator } from '../../texts/translate.js'
import { query, sendJson, wantsJson } from '../headers.js'
import { refreshFor } from '../refresh.js'
import { Refusal } from '../refusal.js'
import { runView } from '../run-view.js'
import type { Site } from '../site.js'

const REFRESH_SECONDS = 5

/** What the filter by status offers. */
const STATUS_CHOICES = {
  'queued,running,retrying,paused': 'history.unfinished',
  succeeded: 'run.succeeded',
  failed: 'run.failed',
  cancelled: 'run.cancelled',
  expired: 'run.expired',
}

/** The filters in a query, unchecked. Statuses may be repeated, or separated by commas. `*` stands for any, as a form must send something. */
export function filtersIn(request: FastifyRequest): Pick<ListFilters, 'status' | 'job'> {
  const given = (name: string): string | undefined => {
    const value = (request.query as Record<string, string | undefined>)[name]
    return value === '*' ? undefined : value
  }
  return { status: given('status')?.toString().split(',') as ListFilters['status'], job: given('job') }
}

/** The part of the request's query that names a page of the history, with `changes`. It is empty, or begins with `?`. */
export function historyQuery(
  request: FastifyRequest,
  changes: Record<string, string | undefined> = {},
): string {
  const all = {
    scope: query(request, 'scope'),
    ...filtersIn(request),
    cursor: query(request, 'cursor'),
    ...changes,
  }
  const params = new URLSearchParams(
    Object.entries(all).flatMap(([name, value]) =>
      value ? [[name, String(value)] as [string, string]] : [],
    ),
  )
  return params.size > 0 ? `?${params.toString().replaceAll('%2C', ',')}` : ''
}

export function historyPath(
  { settings }: Site,
  request: FastifyRequest,
  changes?: Record<string, string | undefined>,
): string {
  return `${settings.basePath}/${historyQuery(request, changes)}`
}

/** Turns the error for a bad filter into a client error, because here the filter comes from the user's query. */
function asBadRequest(error: unknown): never {
  if (!(error instanceof InvalidOptionsError)) throw error
  throw new InvalidArgsError([{ field: '', message: error.message.replace(/^.*?`list\./, '`') }])
}

/** The user's runs, or those of their group. Without `identify` there is no user, and so no history. */
export function historyRoute(app: FastifyInstance, site: Site): void {
  const { runs, access, permissions, pages } = site
  const { basePath } = site.settings

  /** Where the back link leads: the host's page that linked here, else one that started a listed run of the user's own, else `/`. */
  function wayBack(request: FastifyRequest, own: Run[]): string | undefined {
    const paths = [access.askingPage(request), ...own.map(({ returnTo }) => returnTo), '/']
    return paths.find((path) => path && !path.startsWith(`${basePath}/`))
  }

  /** The names and titles for the filter by job. They come from the latest runs that the user may see, as other jobs may be secret. */
  function jobChoices(latest: Run[], chosen: string | undefined, t: Translator): [string, string][] {
    const titles = new Map(latest.map(({ job, title }) => [job, t.own(title)]))
    if (chosen && !titles.has(chosen)) titles.set(chosen, chosen)
    return [...titles].sort(([, one], [, other]) => one.localeCompare(other))
  }

  app.get('/', async (request, reply) => {
    const user = await access.owner(request)
    const cursor = query(request, 'cursor')
    if (cursor !== undefined && !CURSOR.test(cursor)) throw new Refusal('notFound')
    const group = permissions.groupOf(user)
    const scope = query(request, 'scope') === 'group' ? 'group' : undefined
    const whose = scope ? group && { group } : { owner: user.id }
    const list = async (filters: ListFilters): Promise<{ runs: Run[]; cursor: string | null }> =>
      whose
        ? listRuns(site, { ...whose, ...filters }, (run) => permissions.allows(user, run, 'view'))
        : { runs: [], cursor: null }
    const filters = filtersIn(request)
    const page = await list({ cursor, ...filters }).catch(asBadRequest)
    const visible = page.runs
    if (wantsJson(request))
      return sendJson(reply, {
        runs: await Promise.all(visible.map((run) => runs.snapshot(run))),
        cursor: page.cursor,
      })

    const t = await pages.translator(request)
    const rows = await Promise.all(visible.map((run) => runView(site, run, { request, user, t }, 'row')))
    const { refresh, link } = rows.some(({ live, run }) => live && run.status !== 'paused')
      ? refreshFor(request, REFRESH_SECONDS)
      : {}
    const status = filters.status?.toString()
    const isWhole = !status && !filters.job && !cursor && !page.cursor
    const view = {
      rows,
      filters: { scope, status, job: filters.job, cursor },
      statuses: Object.entries(STATUS_CHOICES),
      jobs: jobChoices(isWhole ? visible : (await list({ limit: 100 })).runs, filters.job, t),
      hasGroup: group !== undefined,
      deleted: query(request, 'deleted'),
      refreshLink: link,
      links: {
        older: page.cursor && historyPath(site, request, { cursor: page.cursor }),
        newest: cursor && historyPath(site, request, { cursor: undefined }),
        back: wayBack(
          request,
          visible.filter(({ owner }) => owner === String(user.id)),
        ),
      },
    }
    return pages.send(reply, 'history', view, {
      t,
      title: t(scope ? 'history.teamTitle' : 'history.title'),
      refresh,
    })
  })
}
