import type { FastifyRequest } from 'fastify'
import { query } from './headers.js'
import type { PageOptions } from './pages.js'

/** Without JavaScript, a page that is still changing reloads itself. `link` stops that, or starts it again. */
export function refreshFor(
  request: FastifyRequest,
  seconds: number,
): { refresh: PageOptions['refresh']; link: { url: string; isStopped: boolean } } {
  const isStopped = query(request, 'refresh') === '0'
  const params = new URL(request.url, 'http://host').searchParams
  params.set('refresh', isStopped ? '1' : '0')
  return { refresh: isStopped ? undefined : { seconds }, link: { url: `?${params}`, isStopped } }
}
