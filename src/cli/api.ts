import { createHash, timingSafeEqual } from 'node:crypto'
import { STATUS_CODES } from 'node:http'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { isObject } from '../base/checks.js'
import { InvalidOptionsError, RunNotFoundError, WaiterError } from '../base/errors.js'
import type { ReadingChanges } from '../jobs/reading.js'
import { release } from '../requests/upload.js'
import { ACTIONS } from '../runs/control.js'
import type { Snapshot } from '../runs/record/snapshot.js'
import { acceptMultipart, isMultipart, readMultipart } from '../web/multipart.js'

type ById = { Params: { id: string } }

/** Hashes have one length, so comparing them takes the same time whatever was sent. */
function hash(text: string): Buffer {
  return createHash('sha256').update(text).digest()
}

/** In a multipart form, a field is JSON unless it can only be text. */
async function bodyOf(request: FastifyRequest): Promise<Record<string, unknown>> {
  if (!isMultipart(request)) return isObject(request.body) ? request.body : {}
  const { fields, input } = await readMultipart(request)
  const values = Object.entries(fields).map(([name, given]) => {
    const text = [given].flat().at(-1) as string
    const isText = name === 'job' || name === 'owner' || (name === 'unique' && !/^(true|false)$/.test(text))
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
    const whole = (path: string): string =>
      new URL(path, publicUrl ?? `${request.protocol}://${request.host}`).href
    const { result } = snapshot
    const file = result?.file && { ...result.file, url: whole(result.file.url) }
    return { ...snapshot, url: whole(snapshot.url), result: result && { ...result, file: file ?? null } }
  }

  app.addHook('onRequest', async (request, reply) => {
    reply.header('cache-control', 'no-store')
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
    const { job, args, ...options } = await bodyOf(request)
    if (typeof job !== 'string') {
      release(options.input)
      throw new InvalidOptionsError(
        'the body must be JSON such as { "job": "monthly-report", "args": {} }, or a multipart form with those fields before its file.',
      )
    }
    const snapshot = absolute(await waiter.enqueue(job, args, options), request)
    return reply.code(202).header('location', snapshot.url).send(snapshot)
  })

  app.get<ById>('/runs/:id', async (request) => {
    const snapshot = await waiter.get(request.params.id)
    if (!snapshot) throw new RunNotFoundError()
    return absolute(snapshot, request)
  })

  app.route<ById>({
    method: ['GET', 'POST'],
    url: '/runs/:id/review',
    handler: (request) => waiter.review(request.params.id, request.body as ReadingChanges),
  })

  app.post<ById>('/runs/:id/confirm', async (request) =>
    absolute(await waiter.confirm(request.params.id, request.body as ReadingChanges), request),
  )

  for (const action of ACTIONS) {
    app.post<ById>(`/runs/:id/${action}`, async (request) =>
      absolute(await waiter[action](request.params.id), request),
    )
  }
}
