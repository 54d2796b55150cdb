import type { ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyInstance } from 'fastify'
import { whenClosing } from './closing.js'

/**
 * A server does not close while a request is under way. So once it is closing, ours get `graceMs`, and their
 * connections are not kept alive. A download that is cut can be resumed elsewhere.
 */
export function endLingeringRequests(scope: FastifyInstance, graceMs: number, onTimeUp: () => void): void {
  const underWay = new Set<ServerResponse>()
  const closeUnused = watchUnusedConnections(scope)
  let timer: NodeJS.Timeout | undefined
  scope.addHook('onRequest', async ({ headers }, { raw }) => {
    if (!headers.upgrade && !raw.destroyed) underWay.add(raw.once('close', () => underWay.delete(raw)))
  })
  whenClosing(scope, () => {
    closeUnused()
    for (const response of underWay) {
      const { socket } = response
      response.once('finish', () => socket?.end?.())
    }
    timer = setTimeout(() => {
      for (const response of underWay) response.destroy()
      // The server may have accepted more connections during the host's `preClose` hooks.
      closeUnused()
      onTimeUp()
    }, graceMs).unref()
  })
  scope.addHook('onClose', async () => clearTimeout(timer))
}

/**
 * Browsers open spare connections, and may never send anything on them. Node does not count those as idle, so they
 * would keep the server from closing for as long as the browser likes. Returns the function that closes them.
 */
function watchUnusedConnections({ server }: FastifyInstance): () => void {
  const open = new Set<Socket>()
  function add(socket: Socket): void {
    open.add(socket.once('close', () => open.delete(socket)))
  }
  // Under TLS the raw socket has read the handshake, so only the secure socket shows that no request came.
  server.on('connection', add).on('secureConnection', add)
  return () => {
    for (const socket of open) if (socket.bytesRead === 0) socket.destroy()
  }
}
