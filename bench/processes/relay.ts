// The web process of the socket workloads, in three kinds. Each serves /waiter/runs/:id/socket.
import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import websocket from '@fastify/websocket'
import { QueueEvents } from 'bullmq'
import Fastify from 'fastify'
import fastifyWaiter, { defineJob } from 'fastify-waiter'
import { Redis } from 'ioredis'
import { type WebSocket, WebSocketServer } from 'ws'
import { heldBytes, type Namespace, serve } from '../harness.js'

const watchers = new Map<string, Set<WebSocket>>()
const listen = { host: '127.0.0.1', port: 0 }

function watch(id: string, socket: WebSocket, onLast?: () => void): void {
  const sockets = watchers.get(id) ?? new Set()
  watchers.set(id, sockets.add(socket))
  socket.on('close', () => {
    sockets.delete(socket)
    if (sockets.size === 0 && watchers.delete(id)) onLast?.()
  })
}

export const methods = serve({
  heldBytes,
  cpuMs() {
    const { user, system } = process.cpuUsage()
    return (user + system) / 1000
  },

  async bare({ redis }: Namespace) {
    const subscriber = new Redis(redis).on('message', (id: string, text: string) => {
      for (const socket of watchers.get(id) ?? []) socket.send(text)
    })
    const server = new WebSocketServer(listen).on('connection', async (socket, request) => {
      const id = request.url?.split('/')[3] as string
      watch(id, socket, () => subscriber.unsubscribe(id))
      await subscriber.subscribe(id)
      socket.send('{}')
    })
    await once(server, 'listening')
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  },

  async events({ redis, keyPrefix }: Namespace) {
    const events = new QueueEvents('held', {
      connection: new Redis(redis, { maxRetriesPerRequest: null }),
      prefix: keyPrefix,
    })
    events.on('progress', ({ jobId, data }) => {
      const sockets = watchers.get(jobId)
      const text = sockets && JSON.stringify(data)
      for (const socket of sockets ?? []) socket.send(text as string)
    })
    const app = Fastify()
    await app.register(websocket)
    app.get<{ Params: { id: string } }>('/waiter/runs/:id/socket', { websocket: true }, (socket, request) => {
      watch(request.params.id, socket)
      socket.send('{}')
    })
    return app.listen(listen)
  },

  async waiter(options: Namespace, withUsers = false) {
    const app = Fastify()
    await app.register(fastifyWaiter, {
      ...options,
      jobs: [defineJob({ name: 'held', perform() {} })],
      worker: false,
      identify: withUsers ? ({ headers }) => ({ id: String(headers['x-user']) }) : undefined,
    })
    return app.listen(listen)
  },
})
