import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/** A TCP proxy on loopback that can cut its connections, and refuse new ones or only WebSockets. */
export async function startProxy(targetPort) {
  const pairs = new Set()
  const proxy = {
    refuse: 'nothing',
    /** When a client sends this text, everything is cut and refused. */
    cutAt: undefined,
    requests: [],
    cut(only = () => true) {
      for (const pair of pairs) if (only(pair)) pair.end()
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
      else upstream.write(bytes)
    })
    upstream.pipe(client)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  proxy.port = server.address().port
  proxy.origin = `http://127.0.0.1:${proxy.port}`
  return proxy
}
