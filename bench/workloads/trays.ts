import { setTimeout as sleep } from 'node:timers/promises'
import { createWaiter, defineJob } from 'fastify-waiter'
import { Redis } from 'ioredis'
import { type Figure, namespace, type Setup, start } from '../harness.js'
import type { methods as clientMethods } from '../processes/clients.js'
import type { methods as relayMethods } from '../processes/relay.js'

/** The commands that Redis gets during `work`, those of scripts included. Pings only keep connections alive. */
async function commandsDuring(redis: Redis, work: () => Promise<unknown>): Promise<string[][]> {
  const commands: string[][] = []
  const monitor = await redis.monitor()
  monitor.on('monitor', (_time, args: string[]) => commands.push(args))
  await work()
  await sleep(200)
  monitor.disconnect()
  return commands.filter(([name]) => name?.toLowerCase() !== 'ping')
}

export async function trays(setup: Setup): Promise<Figure[]> {
  const count = 10_000 * setup.scale
  const options = namespace(setup)
  const redis = new Redis(setup.redis)
  const [relay, clients] = [start<typeof relayMethods>('relay'), start<typeof clientMethods>('clients')]
  const origin = await relay.waiter(options, true)
  // Code that is compiled on first use is no cost of a tray.
  await clients.openTrays(origin, count / 10)
  await clients.disconnect()
  await sleep(1000)
  const before = await relay.heldBytes()
  await clients.openTrays(origin, count)
  await sleep(1000)
  const kib = ((await relay.heldBytes()) - before) / count / 1024
  const idle = await commandsDuring(redis, () => sleep(60_000 * setup.scale))
  await Promise.all([relay.kill(), clients.kill()])

  const waiter = await createWaiter({ ...options, jobs: [defineJob({ name: 'empty', perform() {} })] })
  await waiter.work()
  const ofRun = await commandsDuring(redis, async () =>
    waiter.finished((await waiter.enqueue('empty', {}, { owner: 1 })).id),
  )
  await waiter.close()
  redis.disconnect()
  const published = ofRun.filter(
    ([name, channel]) => name?.toLowerCase() === 'publish' && channel?.includes(':owner:'),
  )
  return [
    { name: 'memory for an idle tray', value: kib, unit: 'KiB', atMost: 16 },
    { name: 'commands in a minute, for all idle trays', value: idle.length, unit: '', atMost: 0 },
    { name: "publishes for trays, in a run's three statuses", value: published.length, unit: '', atMost: 3 },
  ]
}
