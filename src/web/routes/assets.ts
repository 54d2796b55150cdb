import type { FastifyInstance } from 'fastify'
import Negotiator from 'negotiator'
import { compressed } from '../assets.js'
import type { Site } from '../site.js'

export function assetRoutes(app: FastifyInstance, site: Site): void {
  app.get<{ Params: { name: string } }>('/assets/:name', async (request, reply) => {
    const { name } = request.params
    // During a deploy, a page from another process may ask for another fingerprint.
    const asset = Object.values(site.assets).find((one) => one.name === name.replace(/\.[0-9a-f]{12}\./, '.'))
    if (!asset) return reply.callNotFound()
    reply.headers({
      'cache-control': name === asset.fingerprinted ? 'public, max-age=31536000, immutable' : 'no-cache',
      etag: asset.etag,
      vary: 'accept-encoding',
    })
    // An element on another origin loads the style, which a host's helmet would forbid.
    if (site.settings.origins) reply.header('cross-origin-resource-policy', 'cross-origin')
    if (request.headers['if-none-match'] === asset.etag) return reply.code(304).send()
    const accepted = new Negotiator(request).encodings(['br', 'gzip'])
    const encoding = (['br', 'gzip'] as const).find((one) => accepted.includes(one))
    if (encoding) reply.header('content-encoding', encoding)
    return reply.type(asset.type).send(encoding ? await compressed(asset, encoding) : asset.bytes)
  })
}
