import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { WebSocket } from 'ws'
import { clock, inLanes, quantile, serve } from '../harness.js'

let sockets: WebSocket[] = []
let delays: number[] = []

export const methods = serve({
  connect: (origin: string, ids: string[]) =>
    inLanes(ids.length, 100, async (n) => {
      const socket = new WebSocket(`${origin.replace('http', 'ws')}/waiter/runs/${ids[n]}/socket`)
      sockets.push(socket)
      await once(socket, 'message')
      let last: string | undefined
      socket.on('message', (data) => {
        const { message } = JSON.parse(String(data))
        // An update that only withdraws the estimate still carries the last report's time.
        if (message !== last) delays.push(clock() - Number(message))
        last = message
      })
    }),

  /** Each tray is another user's. */
  openTrays: (origin: string, count: number) =>
    inLanes(count, 100, (n) => {
      const socket = new WebSocket(`${origin.replace('http', 'ws')}/waiter/socket`, {
        headers: { 'x-user': String(n) },
      })
      sockets.push(socket)
      return once(socket, 'open')
    }),

  stopReading() {
    for (const socket of sockets) socket.pause()
  },

  /** The delays since the last call. */
  async collect(expected: number) {
    for (let waits = 0; delays.length < expected && waits < 100; waits++) await sleep(20)
    const result = { received: delays.length, p99: quantile(delays, 0.99) }
    delays = []
    return result
  },

  async disconnect() {
    await inLanes(sockets.length, 100, (n) => {
      sockets[n]?.close()
      return once(sockets[n] as WebSocket, 'close')
    })
    sockets = []
  },
})
