import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/** A TCP proxy on loopback that can cut its connections, refuse new ones or only WebSockets, or hold all bytes back. */
export async function startProxy(targetPort) {
  const pairs = new Set()
  /** While packets are dropped, what each side sends waits here, as TCP would send it again later. */
  let held
  const pass = (send) => (held ? held.push(send) : send())
  const proxy = {
    refuse: 'nothing',
    /** When a client sends this text, everything is cut and refused. */
    cutAt: undefined,
    requests: [],
    cut(only = () => true) {
      for (const pair of pairs) if (only(pair)) pair.end()
    },
    /** Drops all packets without closing any connection, until the returned function is called. */
    drop() {
      held = []
      return () => {
        const waiting = held ?? []
        held = undefined
        for (const send of waiting) send()
      }
    },
    close() {
      proxy.cut()
      return once(server.close(), 'close')
    },
  }
  const server = createServer((client) => {
    const upstream = connect(targetPort, '127.0.0.1')
    const pair = {
      isSocket: false,
      end() {
        client.destroy()
        upstream.destroy()
        pairs.delete(pair)
      },
    }
    pairs.add(pair)
    for (const side of [client, upstream]) side.setNoDelay().on('error', pair.end)
    client.on('close', pair.end).on('data', (bytes) => {
      if (proxy.cutAt && bytes.includes(proxy.cutAt)) {
        Object.assign(proxy, { cutAt: undefined, refuse: 'all' }).cut()
      }
      const line = /^(GET|POST) \S+/.exec(bytes.toString('latin1', 0, 300))?.[0]
      if (line) proxy.requests.push(line)
      pair.isSocket ||= Boolean(line?.endsWith('/socket'))
      if (proxy.refuse === 'all' || (proxy.refuse === 'sockets' && pair.isSocket)) pair.end()
      else pass(() => upstream.write(bytes))
    })
    upstream.on('data', (bytes) => pass(() => client.write(bytes) || upstream.pause()))
    upstream.on('end', () => pass(() => client.end()))
    client.on('drain', () => upstream.resume())
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  proxy.port = server.address().port
  proxy.origin = `http://127.0.0.1:${proxy.port}`
  return proxy
}
