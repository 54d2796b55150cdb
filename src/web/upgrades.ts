import { EventEmitter } from 'node:events'
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import { Server as TlsServer } from 'node:tls'
import websocket from '@fastify/websocket'
import type { FastifyInstance } from 'fastify'
import { whenClosing } from './closing.js'

export function isSocketRequest(request: IncomingMessage, mountPath: string): boolean {
  const { url = '', headers } = request
  return (
    headers.upgrade?.toLowerCase() === 'websocket' &&
    url.startsWith(mountPath) &&
    /^(\/runs\/[^/]+)?\/socket(\?|$)/.test(url.slice(mountPath.length))
  )
}

/**
 * With no `upgrade` listener, Node serves a request that offers an upgrade (as Java's and curl's HTTP/2
 * offers do) as an ordinary one. Ours would end that, so such requests are parsed again without the offer.
 */
function serveWithoutUpgrade(server: Server, request: IncomingMessage, socket: Duplex, head: Buffer): void {
  const lines = [`${request.method} ${request.url} HTTP/${request.httpVersion}`]
  for (let at = 0; at < request.rawHeaders.length; at += 2) {
    const name = request.rawHeaders[at] as string
    if (name.toLowerCase() !== 'upgrade') lines.push(`${name}: ${request.rawHeaders[at + 1]}`)
  }
  socket.unshift(Buffer.concat([Buffer.from(`${lines.join('\r\n')}\r\n\r\n`, 'latin1'), head]))
  server.emit(server instanceof TlsServer ? 'secureConnection' : 'connection', socket)
}

/**
 * Node's server has let go of a socket that asks for an upgrade, and @fastify/websocket closes a refused
 * one only if its own hook has run. Whatever finishes the response, the host or the router, is a refusal.
 */
function closeIfRefused(socket: Duplex & { _httpMessage?: ServerResponse }): void {
  const close = (): void => void socket.end(() => socket.destroy())
  if (socket._httpMessage?.writableEnded) close()
  else socket._httpMessage?.once('finish', close)
}

/** Marks our listeners, so that two waiters do not take each other's for the host's. */
const OURS = Symbol.for('fastify-waiter.upgrade')

/**
 * Lets the scope's routes take WebSockets. Every `upgrade` listener of a server hears every upgrade, so
 * a second @fastify/websocket, or a `ws` server of the host's, would answer ours too. Ours are therefore
 * taken out before the listeners are called, and all others are left exactly as they were.
 */
export async function acceptSockets(scope: FastifyInstance, basePath: string): Promise<void> {
  // The host's, from an enclosing scope, serves our route as well.
  const upgrades = scope.hasDecorator('websocketServer') ? undefined : new EventEmitter()
  if (upgrades) {
    await scope.register(websocket, {
      options: { server: upgrades as Server, maxPayload: 1024, clientTracking: false },
    })
  }
  const sockets = new Set<Duplex>()
  whenClosing(scope, () => {
    // A peer that does not answer our close, or a hook that never answers, would hold the server open.
    setTimeout(() => sockets.forEach((socket) => void socket.destroy()), 250).unref()
  })

  const server = scope.server as Server
  const emit = server.emit.bind(server) as (event: string, ...args: unknown[]) => boolean
  server.emit = (event: string, ...args: unknown[]): boolean => {
    // With Fastify's `rewriteUrl`, the path is still the one that browsers see.
    const isOurs = (path: string): boolean => isSocketRequest(args[0] as IncomingMessage, path)
    if (event !== 'upgrade' || ![scope.prefix, basePath].some(isOurs)) return emit(event, ...args)
    const socket = args[1] as Duplex
    sockets.add(socket.once('close', () => sockets.delete(socket)))
    const heard = upgrades ? upgrades.emit(event, ...args) : emit(event, ...args)
    if (heard) closeIfRefused(socket)
    else socket.destroy()
    return true
  }
  if (!upgrades) return
  const listener = (request: IncomingMessage, socket: Duplex, head: Buffer): void => {
    const all = server.listeners('upgrade')
    if (all[0] === listener && all.every((other) => OURS in other))
      serveWithoutUpgrade(server, request, socket, head)
  }
  server.on('upgrade', Object.assign(listener, { [OURS]: true }))
}
