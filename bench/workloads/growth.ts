import Fastify, { type FastifyInstance } from 'fastify'
import fastifyWaiter, { createWaiter, defineJob } from 'fastify-waiter'
import { Redis } from 'ioredis'
import { startRedis } from '../../test/support/redis.js'
import { type Figure, inLanes, namespace, type Setup, sideBySide, timed } from '../harness.js'

const job = defineJob({ name: 'empty', perform() {} })
const REQUESTS = 200

async function usedBytes(url: string): Promise<number> {
  const redis = new Redis(url)
  const info = await redis.info('memory')
  redis.disconnect()
  return Number(/used_memory:(\d+)/.exec(info)?.[1])
}

/** A Redis with `stored` ended runs of one owner and `queued` waiting ones. `last` is at the back of the line. */
async function filled(
  setup: Setup,
  stored: number,
  queued: number,
): Promise<{ app: FastifyInstance; last: string; bytesPerRun: number }> {
  const options = { ...namespace(setup), jobs: [job], limits: { runsPerOwner: stored } }
  const before = await usedBytes(setup.redis)
  const worker = await createWaiter({ ...options, queues: { default: { concurrency: 50 } } })
  await worker.work()
  await inLanes(stored, 50, async () => worker.finished((await worker.enqueue(job, {}, { owner: 'ann' })).id))
  await worker.close()
  const bytesPerRun = ((await usedBytes(setup.redis)) - before) / stored

  const app = Fastify()
  await app.register(fastifyWaiter, {
    ...options,
    worker: false,
    identify: () => ({ id: 'ann' }),
    authorize: () => true,
  })
  await inLanes(queued - 1, 50, () => app.waiter.enqueue(job))
  return { app, last: (await app.waiter.enqueue(job)).url, bytesPerRun }
}

export async function growth(setup: Setup): Promise<Figure[]> {
  const second = await startRedis()
  const small = await filled({ ...setup, redis: second.url }, 100, 100)
  const large = await filled(setup, 100_000 * setup.scale, 10_000 * setup.scale)
  const figures: Figure[] = [{ name: 'Redis memory for an ended run', value: large.bytesPerRun, unit: 'B' }]

  for (const [name, path, accept] of [
    ['page', undefined, 'text/html'],
    ['place in line', undefined, 'application/json'],
    ['history', '/waiter/', 'text/html'],
  ] as const) {
    const perRequest = async ({ app, last }: typeof small): Promise<number> => {
      const ask = async (): Promise<void> => {
        const { statusCode } = await app.inject({ url: path ?? last, headers: { accept } })
        if (statusCode !== 200) throw new Error(`The ${name} answered ${statusCode}`)
      }
      return (await timed(() => inLanes(REQUESTS, 1, ask))) / REQUESTS
    }
    const ms = await sideBySide(setup.rounds, {
      small: () => perRequest(small),
      large: () => perRequest(large),
    })
    figures.push(
      { name: `${name}, with 100,000 stored and 10,000 queued`, value: ms.large, unit: 'ms' },
      { name: `${name}: that / with 100 of each`, value: ms.large / ms.small, unit: '×', atMost: 1.25 },
    )
  }
  await Promise.all([small.app.close(), large.app.close()])
  await second.close()
  return figures
}
