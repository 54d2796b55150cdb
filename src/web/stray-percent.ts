import type { IncomingMessage } from 'node:http'

/**
 * Escapes a stray `%` in the path of an emailed link, as a mail client may leave there. Fastify's router would refuse that
 * path with raw JSON, before any route could explain it.
 */
export function escapeStrayPercent(request: IncomingMessage, mountPath: string): void {
  const { url = '' } = request
  if (!url.includes('%') || !url.startsWith(`${mountPath}/links/`)) return
  const [path = ''] = url.split('?')
  try {
    decodeURI(path)
  } catch {
    request.url = path.replaceAll('%', '%25') + url.slice(path.length)
  }
}
