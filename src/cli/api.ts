import { createHash, timingSafeEqual } from 'node:crypto'
import { STATUS_CODES } from 'node:http'
import { create as contentDispositionOf } from 'content-disposition'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { isObject } from '../base/checks.js'
import { InvalidOptionsError, RunNotFoundError, WaiterError } from '../base/errors.js'
import type { ReadingChanges } from '../jobs/reading.js'
import { release } from '../requests/upload.js'
import { ACTIONS } from '../runs/control.js'
import type { ListOptions } from '../runs/history.js'
import type { Snapshot } from '../runs/record/snapshot.js'
import { withWholeUrls } from '../runs/record/to-snapshot.js'
import { idempotencyKeyOf } from '../web/headers.js'
import { acceptMultipart, isMultipart, readMultipart } from '../web/multipart.js'
import { Refusal } from '../web/refusal.js'
import { filtersIn } from '../web/routes/history.js'
import { describeApi } from './openapi.js'

const DOCUMENT = '/openapi.json'

type ById = { Params: { id: string } }

/** Hashes have one length, so comparing them takes the same time whatever was sent. */
function hash(text: string): Buffer {
  return createHash('sha256').update(text).digest()
}

/** Reads a JSON or multipart body. A multipart field is parsed as JSON, unless its option is a text, such as `owner`. */
async function bodyOf(request: FastifyRequest): Promise<Record<string, unknown>> {
  if (!isMultipart(request)) return isObject(request.body) ? request.body : {}
  // Clients that are made from the OpenAPI document may give a JSON part a file name, and the file itself none.
  const { fields, input: part } = await readMultipart(
    request,
    Infinity,
    (name, type, filename) =>
      name === 'input' ||
      (type !== 'application/json' && (filename !== undefined || type === 'application/octet-stream')),
  )
  const input = part && { ...part, filename: (part as { filename?: string }).filename ?? 'file' }
  const values = Object.entries(fields).map(([name, given]) => {
    const text = [given].flat().at(-1) as string
    const isText =
      ['job', 'owner', 'group', 'idempotencyKey'].includes(name) ||
      (name === 'unique' && !/^(true|false)$/.test(text))
    try {
      return [name, isText ? text : JSON.parse(text)]
    } catch {
      if (name !== 'args') return [name, text]
      release(input)
      throw new InvalidOptionsError('`args` must be JSON, such as { "shop": 7 }.')
    }
  })
  return { ...Object.fromEntries(values), input }
}

/** Lets an app in any language enqueue, read and control runs. */
export async function apiRoutes(
  app: FastifyInstance,
  { token, publicUrl }: { token: string; publicUrl: string | undefined },
): Promise<void> {
  const { waiter } = app
  acceptMultipart(app)

  /** The caller is on another origin, so it needs whole URLs to send its user to. */
  function absolute(snapshot: Snapshot, request: FastifyRequest): Snapshot {
    return withWholeUrls(snapshot, publicUrl ?? `${request.protocol}://${request.host}`)
  }

  async function requireRun(id: string): Promise<Snapshot> {
    const snapshot = await waiter.get(id)
    if (!snapshot) throw new RunNotFoundError()
    return snapshot
  }

  app.addHook('onRequest', async (request, reply) => {
    reply.header('cache-control', 'no-store')
    // The description holds nothing private, and the tools that read it rarely send a token.
    if (request.routeOptions.url === app.prefix + DOCUMENT) return
    const given = /^bearer (.+)$/i.exec(request.headers.authorization ?? '')?.[1] ?? ''
    if (timingSafeEqual(hash(given), hash(token))) return
    reply.header('www-authenticate', 'Bearer')
    throw new WaiterError('WAITER_API_TOKEN', 401, 'Send the API token as `Authorization: Bearer …`.')
  })

  app.setErrorHandler((error, _, reply) => {
    if (!(error instanceof WaiterError)) throw error
    // Here an unknown job or option is the caller's mistake, not the server's.
    const statusCode = error.statusCode === 500 ? 400 : error.statusCode
    if ('retryAfter' in error) reply.header('retry-after', error.retryAfter)
    const issues = 'issues' in error ? error.issues : undefined
    return reply
      .code(statusCode)
      .send({ statusCode, code: error.code, error: STATUS_CODES[statusCode], message: error.message, issues })
  })

  app.post('/runs', async (request, reply) => {
    const idempotencyKey = idempotencyKeyOf(request)
    const { job, args, ...options } = await bodyOf(request)
    if (typeof job !== 'string') {
      release(options.input)
      throw new InvalidOptionsError(
        'the body must be JSON such as { "job": "monthly-report", "args": {} }, or a multipart form with those fields before its file.',
      )
    }
    const snapshot = absolute(await waiter.enqueue(job, args, { idempotencyKey, ...options }), request)
    return reply.code(202).header('location', snapshot.url).send(snapshot)
  })

  app.get<{ Querystring: Record<string, string> }>('/runs', async (request) => {
    const { limit, everyone, ...query } = request.query
    const parsed = { limit: limit && Number(limit), everyone: everyone === 'true' || everyone }
    const options = { ...query, ...filtersIn(request), ...parsed }
    const { runs, cursor } = await waiter.list(options as ListOptions)
    return { runs: runs.map((run) => absolute(run, request)), cursor }
  })

  app.get<ById>('/runs/:id', async (request) => absolute(await requireRun(request.params.id), request))

  for (const kind of ['file', 'skipped'] as const) {
    app.get<ById>(`/runs/:id/${kind}`, async ({ params: { id } }, reply) => {
      const file = await waiter.file(id, kind)
      if (!file) throw new Refusal((await requireRun(id)).status === 'expired' ? 'expired' : 'fileMissing')
      reply.headers({ 'content-length': file.size, 'content-disposition': contentDispositionOf(file.name) })
      return reply.type(file.type).send(file.stream)
    })
  }

  app.get<ById>('/runs/:id/inspect', async (request) => {
    const inspection = await waiter.inspect(request.params.id)
    if (!inspection) throw new RunNotFoundError()
    return { ...inspection, run: absolute(inspection.run, request) }
  })

  app.delete<ById>('/runs/:id', async ({ params: { id } }) => {
    await waiter.delete(id)
    return { id, deleted: true }
  })

  app.delete<{ Params: { owner: string } }>('/owners/:owner', ({ params: { owner } }) =>
    waiter.erase({ owner }),
  )

  app.delete<{ Params: { group: string } }>('/groups/:group', ({ params: { group } }) =>
    waiter.erase({ group }),
  )

  app.get(DOCUMENT, async () => describeApi(publicUrl ? `${publicUrl}/api` : app.prefix))

  app.route<ById>({
    method: ['GET', 'POST'],
    url: '/runs/:id/review',
    handler: (request) => waiter.review(request.params.id, request.body as ReadingChanges),
  })

  app.post<ById>('/runs/:id/confirm', async (request) =>
    absolute(await waiter.confirm(request.params.id, request.body as ReadingChanges), request),
  )

  app.post<ById>('/runs/:id/retry-skipped', async (request) =>
    absolute(await waiter.retrySkipped(request.params.id), request),
  )

  app.post<ById>('/runs/:id/wake', async (request) =>
    absolute(await waiter.wake(request.params.id, request.body), request),
  )

  for (const action of ACTIONS) {
    app.post<ById>(`/runs/:id/${action}`, async (request) =>
      absolute(await waiter[action](request.params.id), request),
    )
  }
}
