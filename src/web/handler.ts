import type { IncomingMessage, ServerResponse } from 'node:http'
import { stringify } from 'node:querystring'
import { Duplex, Readable } from 'node:stream'
import type { FastifyInstance } from 'fastify'
import type { Core } from './settings.js'
import { escapeStrayPercent } from './stray-percent.js'
import { isSocketRequest } from './upgrades.js'

/** Answers requests below the prefix. Others go to `next`, or get 404; other upgrades are left alone. */
export interface Handler {
  (request: IncomingMessage, response: ServerResponse, next?: (error?: unknown) => void): void
  (request: IncomingMessage, socket: Duplex, head: Buffer): void
}

type HostRequest = IncomingMessage & { originalUrl?: string; body?: unknown }

/** A Fastify that never listens: the host's server hands it requests. */
async function createApp(core: Core): Promise<FastifyInstance> {
  const [{ fastify }, { mount }] = await Promise.all([import('fastify'), import('./mount.js')])
  const app = fastify()
  app.addHook('onError', async (_, __, err) => {
    if ((err.statusCode ?? 500) === 500) core.log.error({ err }, 'A request failed')
  })
  // The host's body parser may have read the body already.
  app.addHook('preParsing', async ({ raw, headers }, _, payload) => {
    const { body, readableEnded } = raw as HostRequest
    if (!readableEnded) return payload
    const isJson = headers['content-type']?.includes('json')
    const text = isJson ? JSON.stringify(body ?? {}) : stringify(body as Record<string, string | string[]>)
    return Object.assign(Readable.from([Buffer.from(text)]), {
      receivedEncodedLength: Number(headers['content-length']),
    })
  })
  // Express knows which proxies to trust.
  app.addHook('onRequest', async (request) => {
    const { ip } = request.raw as { ip?: string }
    if (ip) Object.defineProperty(request, 'ip', { value: ip })
  })
  await mount(app, core, { prefix: core.settings.mountPath })
  return app.ready().then(() => app)
}

/** `waiter.handler`. `onClose` is given the function that releases it. */
export function createHandler(core: Core, onClose: (close: () => Promise<void>) => void): Handler {
  const { mountPath } = core.settings
  const ready = createApp(core)
  ready.catch((err: unknown) => core.log.error({ err }, "The waiter's pages could not be set up"))
  onClose(async () => (await ready).close())

  return (
    request: HostRequest,
    second: ServerResponse | Duplex,
    third?: Buffer | ((error?: unknown) => void),
  ): void => {
    // Express takes the path that a middleware is mounted at off the URL.
    const url = request.originalUrl ?? request.url ?? ''
    const below = url.startsWith(mountPath) && /^($|[/?])/.test(url.slice(mountPath.length))
    if (!below && typeof third === 'function') {
      third()
      return
    }
    request.url = url
    escapeStrayPercent(request, mountPath)
    const isUpgrade = second instanceof Duplex
    const isSocket = isSocketRequest(request, mountPath)
    if (isUpgrade && !isSocket) return

    const serve = (app: FastifyInstance): void => {
      if (isUpgrade) {
        app.server.emit('upgrade', request, second, third)
      } else if (isSocket) {
        // With no `upgrade` listener on the server, an upgrade comes as a request, through the host's
        // middleware, so `identify` sees its session. Its socket can be taken over from here.
        second.detachSocket(request.socket)
        // Otherwise Node's parser takes the first pong for a request, and times it out.
        request.socket.removeAllListeners('data')
        app.server.emit('upgrade', request, request.socket, Buffer.alloc(0))
      } else {
        app.routing(request, second)
      }
    }
    if (isUpgrade) second.on('error', () => {})
    ready.then(serve).catch(() => request.socket.destroy())
  }
}
