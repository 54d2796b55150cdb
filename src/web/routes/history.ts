import type { FastifyInstance, FastifyRequest } from 'fastify'
import { InvalidArgsError, InvalidOptionsError } from '../../base/errors.js'
import type { User } from '../../jobs/form.js'
import { CURSOR, type ListOptions, listRuns } from '../../runs/history.js'
import type { Run } from '../../runs/record/run.js'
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
export function filtersIn(request: FastifyRequest): Pick<ListOptions, 'status' | 'job'> {
  const given = (name: string): string | undefined => {
    const value = (request.query as Record<string, string | undefined>)[name]
    return value === '*' ? undefined : value
  }
  return { status: given('status')?.toString().split(',') as ListOptions['status'], job: given('job') }
}

/** The part of the request's query that names a page of the history, with `changes`. It is empty, or begins with `?`. */
export function historyQuery(
  request: FastifyRequest,
  changes: Record<string, string | undefined> = {},
): string {
  const all = { ...filtersIn(request), cursor: query(request, 'cursor'), ...changes }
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

/** The user's runs. Without `identify` there is no user, and so no history. */
export function historyRoute(app: FastifyInstance, site: Site): void {
  const { runs, access, pages } = site
  const { basePath } = site.settings

  /** Where the back link leads: the host's page that linked here, else one that started a listed run, else `/`. */
  function wayBack(request: FastifyRequest, shown: Run[]): string | undefined {
    const paths = [access.askingPage(request), ...shown.map(({ returnTo }) => returnTo), '/']
    return paths.find((path) => path && !path.startsWith(`${basePath}/`))
  }

  /** The names and titles for the filter by job. They come from the user's own latest runs, as other jobs may be secret. */
  async function jobChoices(
    user: User,
    known: Run[] | undefined,
    chosen: string | undefined,
  ): Promise<[string, string][]> {
    const latest =
      known ?? (await access.visible(user, (await listRuns(site, { owner: user.id, limit: 100 })).runs))
    const titles = new Map(latest.map(({ job, title }) => [job, title]))
    if (chosen && !titles.has(chosen)) titles.set(chosen, chosen)
    return [...titles].sort(([, one], [, other]) => one.localeCompare(other))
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
    const rows = await Promise.all(visible.map((run) => runView(site, run, { request, user, t }, 'row')))
    const { refresh, link } = rows.some(({ live, run }) => live && run.status !== 'paused')
      ? refreshFor(request, REFRESH_SECONDS)
      : {}
    const status = filters.status?.toString()
    const isWhole = !status && !filters.job && !cursor && !page.cursor
    const view = {
      rows,
      filters: { status, job: filters.job, cursor },
      statuses: Object.entries(STATUS_CHOICES),
      jobs: await jobChoices(user, isWhole ? visible : undefined, filters.job),
      deleted: query(request, 'deleted'),
      refreshLink: link,
      links: {
        older: page.cursor && historyPath(site, request, { cursor: page.cursor }),
        newest: cursor && historyPath(site, request, { cursor: undefined }),
        back: wayBack(request, visible),
      },
    }
    return pages.send(reply, 'history', view, { t, title: t('history.title'), refresh })
  })
}
