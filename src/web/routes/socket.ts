import type { WebSocket } from '@fastify/websocket'
import type { FastifyInstance } from 'fastify'
import { RunNotFoundError, UnavailableError } from '../../base/errors.js'
import { isLast, type Snapshot } from '../../runs/snapshot.js'
import type { Watcher } from '../../runs/watching.js'
import type { Site } from '../site.js'

const CLOSE = { done: 1000, leaving: 1001, tryAgain: 1013, unknown: 4404 } as const
/** Only the answers to a client's own pings can pile up, if it never reads them. */
const MOST_BUFFERED = 1024 * 1024

/** One browser. If it reads slowly it is sent only the newest snapshot, so it costs bounded memory. */
class Client implements Watcher {
  answered = true
  #waiting: { json: string; last: boolean } | undefined

  constructor(readonly socket: WebSocket) {}

  update(snapshot: Snapshot, json: () => string): void {
    if (this.socket.bufferedAmount > 0) this.#waiting = { json: json(), last: isLast(snapshot) }
    else this.#send(json(), isLast(snapshot))
  }

  end(error: Error): void {
    this.socket.close(error instanceof RunNotFoundError ? CLOSE.unknown : CLOSE.leaving)
  }

  /** The page then polls, and so learns that it must say "reconnecting". */
  interrupted(): void {
    this.socket.close(CLOSE.tryAgain)
  }

  readonly sendWaiting = (): void => {
    if (this.#waiting) this.#send(this.#waiting.json, this.#waiting.last)
  }

  #send(json: string, last: boolean): void {
    this.#waiting = undefined
    if (this.socket.readyState !== this.socket.OPEN) return
    this.socket.send(json, this.sendWaiting)
    if (last) this.socket.close(CLOSE.done)
  }
}

export function socketRoute(app: FastifyInstance, site: Site): void {
  const clients = new Set<Client>()
  const pinging = setInterval(() => {
    for (const client of clients) {
      if (client.answered) client.socket.ping(undefined, undefined, client.sendWaiting)
      else client.socket.terminate()
      client.answered = false
    }
  }, site.settings.pingEvery).unref()

  app.addHook('preClose', async () => {
    clearInterval(pinging)
    for (const { socket } of clients) {
      socket.close(CLOSE.leaving)
      // A peer that does not answer would hold the server open for half a minute.
      setTimeout(() => socket.terminate(), 250).unref()
    }
  })

  app.get<{ Params: { id: string } }>(
    '/runs/:id/socket',
    {
      websocket: true,
      async preHandler(request) {
        if (clients.size >= site.runs.settings.limits.sockets)
          throw new UnavailableError('This process has all the sockets that `limits.sockets` allows.')
        await site.access.run(request)
      },
    },
    (socket, request) => {
      const client = new Client(socket)
      const stop = site.watching.add(request.params.id, client)
      clients.add(client)
      socket.on('pong', () => {
        client.answered = true
      })
      socket.on('ping', () => socket.bufferedAmount > MOST_BUFFERED && socket.terminate())
      socket.on('close', () => {
        clients.delete(client)
        stop()
      })
    },
  )
}
