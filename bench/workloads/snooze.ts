import { EventEmitter, once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { createWaiter, defineJob } from 'fastify-waiter'
import { Redis } from 'ioredis'
import { type Figure, inLanes, median, namespace, quantile, type Setup, timed } from '../harness.js'

const executions = new EventEmitter()
const sleeper = defineJob({
  name: 'sleeper',
  steps: ['Submit', 'Wait'],
  async perform({ id, step, progress, snooze }) {
    await step('Submit', () => id)
    return step('Wait', () => {
      executions.emit('begin')
      progress({ percentage: 10, message: 'Waiting for the service' })
      return snooze('1d')
    })
  },
})

/** What 10,000 runs cost Redis while they snooze, or while they are delayed, and how soon a wake takes effect among them. */
async function amongMany(
  setup: Setup,
  delay: number,
): Promise<{ bytes: number; commands: number; wakes: number[] }> {
  const count = Math.ceil(10_000 * setup.scale)
  const client = new Redis(setup.redis)
  await client.flushall()
  const used = async (): Promise<number> => Number(/used_memory:(\d+)/.exec(await client.info('memory'))?.[1])
  const options = { ...namespace(setup), jobs: [sleeper], recoverAfter: 3000 }
  const [web, worker] = [await createWaiter(options), await createWaiter(options)]
  await worker.work()
  const before = await used()
  const ids: string[] = []
  await inLanes(count, 50, async (n) =>
    ids.push((await web.enqueue(sleeper, {}, { owner: n % 1000, delay })).id),
  )
  while ((await worker.queues[0]?.getDelayedCount()) !== count) await sleep(200)
  await sleep(2 * options.recoverAfter)
  const bytes = ((await used()) - before) / count

  const monitor = await client.monitor()
  let commands = 0
  monitor.on('monitor', () => commands++)
  await sleep(10_000)
  for (const one of [monitor, client]) one.disconnect()
  const wakes: number[] = []
  for (const id of delay ? [] : ids.slice(0, 100)) {
    wakes.push(await timed(() => Promise.all([once(executions, 'begin'), web.wake(id)])))
    await sleep(50)
  }
  await Promise.all([web.close(), worker.close()])
  return { bytes, commands: commands / 10, wakes }
}

export async function snooze(setup: Setup): Promise<Figure[]> {
  const delayed = await amongMany(setup, 86_400_000)
  const { bytes, commands, wakes } = await amongMany(setup, 0)
  return [
    { name: 'Redis memory for each of 10,000 snoozing runs', value: bytes / 1000, unit: 'KB', atMost: 4 },
    { name: 'for each of as many delayed ones', value: delayed.bytes / 1000, unit: 'KB' },
    { name: 'commands at rest, snoozing', value: commands, unit: '/s' },
    { name: 'snoozing over delayed', value: commands / delayed.commands, unit: '×', atMost: 1 },
    { name: 'from a wake to the job, the median of 100', value: median(wakes), unit: 'ms' },
    { name: 'the slowest of those', value: quantile(wakes, 1), unit: 'ms', atMost: 50 },
  ]
}
