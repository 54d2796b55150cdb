import { EventEmitter, once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Queue } from 'bullmq'
import { createWaiter, defineJob, rawFile } from 'fastify-waiter'
import { Redis } from 'ioredis'
import { type Figure, median, namespace, type Setup, timed } from '../harness.js'

const file = defineJob({
  name: 'file',
  output: rawFile({ name: 'a' }),
  perform: ({ output }) => output.write('a'),
})
const mailing = {
  mail: { from: 'a@example.com', transport: { sendMail: async () => {} } },
  publicUrl: 'http://127.0.0.1/waiter',
}

async function atRest(setup: Setup): Promise<Figure[]> {
  const waiter = await createWaiter({ ...namespace(setup), ...mailing, jobs: [file] })
  await waiter.work()
  const run = (): Promise<number> => timed(async () => waiter.finished((await waiter.enqueue(file)).id))
  // A result that is waiting to expire keeps the cleanup's worker busier, as in any real app.
  await run()
  await sleep(3000)
  const client = new Redis(setup.redis)
  // Less this one, and the one that started Redis.
  const connections =
    String(await client.client('LIST'))
      .trim()
      .split('\n').length - 2
  const counts = { sent: 0, inScripts: 0 }
  const monitor = await client.monitor()
  monitor.on('monitor', (_time, _args, source) => counts[source === 'lua' ? 'inScripts' : 'sent']++)
  await sleep(60_000 * setup.scale)
  const { sent, inScripts } = counts
  const firstMs = await run()
  await sleep(200)
  const forRun = counts.sent - sent
  for (const one of [monitor, client]) one.disconnect()
  await waiter.close()
  return [
    { name: 'commands from an idle worker with mail', value: sent / setup.scale, unit: '/min', atMost: 100 },
    { name: 'commands inside its scripts', value: inScripts / setup.scale, unit: '/min' },
    { name: 'its connections', value: connections, unit: '' },
    { name: 'the first run after that, enqueue to finished', value: firstMs, unit: 'ms' },
    { name: 'commands for that run, watched and with a file', value: forRun, unit: '' },
  ]
}

/** What runs that are delayed, or that wait in a paused queue, cost a worker with nothing to do. */
async function withBacklog(setup: Setup): Promise<Figure[]> {
  const options = { ...namespace(setup), jobs: [file], recoverAfter: 3000, limits: { queueLength: 100_000 } }
  const ends = new EventEmitter()
  const waiter = await createWaiter({ ...options, onEnd: () => void ends.emit('end') })
  await waiter.work()
  const queue = waiter.queues.find(({ name }) => name === 'default') as Queue
  await queue.pause()
  for (let count = 0; count < 50_000 * setup.scale; count += 500)
    await Promise.all(
      Array.from({ length: 500 }, (_, n) => waiter.enqueue(file, {}, n % 2 ? { delay: '1d' } : {})),
    )
  await sleep(2 * options.recoverAfter)
  const client = new Redis(setup.redis)
  const monitor = await client.monitor()
  let commands = 0
  monitor.on('monitor', () => commands++)
  const seconds = Math.max(1, 10 * setup.scale)
  await sleep(1000 * seconds)
  for (const one of [monitor, client]) one.disconnect()

  // The cancel is cut short at its first follow-up, so only a repair can lead to `onEnd`.
  const { id } = await waiter.enqueue(file, {}, { delay: '1d' })
  queue.remove = () => {
    Reflect.deleteProperty(queue, 'remove')
    return Promise.reject(new Error('Cut short'))
  }
  const repairMs = await timed(() => Promise.all([once(ends, 'end'), waiter.cancel(id).catch(() => {})]))
  await waiter.close()
  return [
    {
      name: 'a repair among them',
      value: repairMs / options.recoverAfter,
      unit: '× recoverAfter',
      atMost: 2,
    },
    {
      name: 'all commands of an idle worker, with 50,000 runs',
      value: commands / seconds,
      unit: '/s',
      atMost: 300,
    },
  ]
}

/** Erasing an owner looks through all hooks that are pending, because those of deleted runs are in no index. */
async function erasing(setup: Setup): Promise<Figure[]> {
  const waiter = await createWaiter({ ...namespace(setup), jobs: [file], onEnd: () => {} })
  const cancelled = async (owner: string): Promise<unknown> =>
    waiter.cancel((await waiter.enqueue(file, {}, { owner })).id)
  for (let count = 0; count < 10_000 * setup.scale; count += 100)
    await Promise.all(Array.from({ length: 100 }, (_, n) => cancelled(`user ${n}`)))
  await cancelled('leaver')
  const value = await timed(() => waiter.erase({ owner: 'leaver' }))
  await waiter.close()
  return [{ name: "erasing an owner, with 10,000 others' hooks pending", value, unit: 'ms' }]
}

async function handBack(setup: Setup): Promise<number> {
  let started = (): void => {}
  const next = (): Promise<void> =>
    new Promise((resolve) => {
      started = resolve
    })
  const held = defineJob({
    name: 'held',
    perform({ signal }) {
      started()
      return sleep(60_000, undefined, { signal })
    },
  })
  const options = { ...namespace(setup), jobs: [held], closeTimeout: 0 }
  const [first, second] = [await createWaiter(options), await createWaiter(options)]
  await first.work()
  await Promise.all([next(), first.enqueue(held)])
  await second.work()
  await sleep(300)
  const ms = await timed(() => Promise.all([next(), first.close()]))
  await second.close()
  return ms
}

export async function idle(setup: Setup): Promise<Figure[]> {
  const times: number[] = []
  for (let round = 0; round < setup.rounds; round++) times.push(await handBack(setup))
  return [
    ...(await atRest(setup)),
    ...(await withBacklog(setup)),
    ...(await erasing(setup)),
    { name: 'hand-back to an idle worker', value: median(times), unit: 'ms', atMost: 1000 },
  ]
}
