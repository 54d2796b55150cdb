import type { FastifyReply, FastifyRequest } from 'fastify'
import Negotiator from 'negotiator'
import { InvalidArgsError } from '../base/errors.js'
import { IDEMPOTENCY_KEY } from '../requests/run-options.js'

/** A run's URL may be all that protects it, so it is kept from caches, search engines and other sites. */
export function keepPrivate(reply: FastifyReply): void {
  const { headers } = reply.request
  // Under `no-referrer`, forms are posted with `Origin: null`. That is only of use from a browser
  // that also sends Sec-Fetch-Site, which none does over plain HTTP.
  const needsOrigin = !headers['sec-fetch-site'] && headers['user-agent']?.startsWith('Mozilla/')
  reply.headers({
    'cache-control': 'no-store',
    'referrer-policy': needsOrigin ? 'same-origin' : 'no-referrer',
    'x-robots-tag': 'noindex, nofollow',
    'x-content-type-options': 'nosniff',
  })
  if (!reply.hasHeader('x-frame-options')) reply.header('x-frame-options', 'SAMEORIGIN')
}

/** Lets the browser keep a page that answers a POST. Otherwise Back would ask to send that POST again. */
export function allowBack(reply: FastifyReply): FastifyReply {
  return reply.header('cache-control', 'private, no-cache')
}

export function wantsJson(request: FastifyRequest): boolean {
  return new Negotiator(request).mediaType(['text/html', 'application/json']) === 'application/json'
}

/** As text, which a host's serializer or `preSerialization` envelope leaves alone. Our client goes by the shape. */
export function sendJson(reply: FastifyReply, value: object): FastifyReply {
  return reply.type('application/json; charset=utf-8').send(JSON.stringify(value))
}

/** A field of a form or of a JSON body. */
export function field(request: FastifyRequest, name: string): unknown {
  return (request.body as Record<string, unknown> | null | undefined)?.[name]
}

/** A parameter of the query, if it is there once. */
export function query(request: FastifyRequest, name: string): string | undefined {
  const value = (request.query as Record<string, unknown>)[name]
  return typeof value === 'string' ? value : undefined
}

/** The request's `Idempotency-Key`, if it has one. */
export function idempotencyKeyOf({ headers }: FastifyRequest): string | undefined {
  // The IETF's draft has the key in quotes, with backslashes to escape, but most clients send it bare.
  const key = headers['idempotency-key']
    ?.toString()
    .replace(/^"(.*)"$/s, (_, inner: string) => inner.replace(/\\(["\\])/g, '$1'))
  if (key === undefined || IDEMPOTENCY_KEY.test(key)) return key
  throw new InvalidArgsError([{ field: 'Idempotency-Key', message: 'must have 1 to 255 characters' }])
}

/** Whether Turbo or htmx made this request, and will swap the answer into a page that is open already. */
export function isSwap({ headers }: FastifyRequest): boolean {
  const isTurbo = headers['x-turbo-request-id'] || headers.accept?.includes('text/vnd.turbo-stream.html')
  return Boolean(isTurbo || headers['hx-request'] || headers['hx-history-restore-request'])
}

/** Whether the browser itself will show or save the answer, and no script. Over plain HTTP, browsers do not say which. */
export function isNavigation(request: FastifyRequest): boolean {
  const { 'sec-fetch-mode': mode = 'navigate', 'x-requested-with': library } = request.headers
  return mode === 'navigate' && library !== 'XMLHttpRequest' && !isSwap(request)
}

/** Whether the query has this switch, and not as `0` or `false`. */
export function isOn(request: FastifyRequest, name: string): boolean {
  return !['0', 'false', undefined].includes(query(request, name))
}
