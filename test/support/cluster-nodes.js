import { freePort } from './ports.js'
import { startRedis } from './redis.js'
import { eventually } from './wait.js'

const host = '127.0.0.1'

/** A real Redis Cluster of so many masters. `config` is further lines of redis.conf. */
export async function formCluster(count = 3, config = [], own = (node) => node) {
  const nodes = []
  for (let n = 0; n < count; n++) {
    const [first, last] = [n, n + 1].map((share) => Math.round((share * 16_384) / count))
    const bus = await freePort()
    const node = own(
      await startRedis(['cluster-enabled yes', `cluster-port ${bus}`, 'appendonly yes', ...config]),
    )
    await node.client.call('CLUSTER', 'ADDSLOTSRANGE', first, last - 1)
    await node.client.call('CLUSTER', 'SET-CONFIG-EPOCH', nodes.length + 1)
    for (const other of nodes) await other.client.call('CLUSTER', 'MEET', host, node.port, bus)
    nodes.push(node)
  }
  for (const { client } of nodes)
    await eventually(async () => /cluster_state:ok/.test(await client.cluster('INFO')))
  return nodes
}
