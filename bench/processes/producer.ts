// Holds many runs open, and reports progress on them in turn. Each report carries the time it was made.
import { setTimeout as sleep } from 'node:timers/promises'
import { Queue, Worker } from 'bullmq'
import { createWaiter, defineJob } from 'fastify-waiter'
import { Redis } from 'ioredis'
import { clock, inLanes, type Namespace, serve } from '../harness.js'

const reporters = new Map<string, (done: number, message: string) => unknown>()
const never = (): Promise<void> => new Promise(() => {})
let reports = 0

async function idsOnceHeld(count: number): Promise<string[]> {
  while (reporters.size < count) await sleep(50)
  return [...reporters.keys()]
}

export const methods = serve({
  async bare(count: number, { redis }: Namespace) {
    const client = new Redis(redis)
    for (let n = 0; n < count; n++) {
      reporters.set(`run${n}`, (done, message) =>
        client.publish(`run${n}`, JSON.stringify({ done, total: 1e6, message })),
      )
    }
    return idsOnceHeld(count)
  },

  async events(count: number, { redis, keyPrefix: prefix }: Namespace) {
    const connection = new Redis(redis, { maxRetriesPerRequest: null })
    await new Queue('held', { connection, prefix }).addBulk(
      Array.from({ length: count }, () => ({ name: 'held', data: {} })),
    )
    new Worker(
      'held',
      (job) => {
        reporters.set(job.id as string, (done, message) => job.updateProgress({ done, total: 1e6, message }))
        return never()
      },
      { connection, prefix, concurrency: count },
    )
    return idsOnceHeld(count)
  },

  async waiter(count: number, options: Namespace & { recoverAfter?: number }) {
    const job = defineJob({
      name: 'held',
      perform({ id, progress }) {
        reporters.set(id, (done, message) => progress({ done, total: 1e6, message }))
        return never()
      },
    })
    const waiter = await createWaiter({
      ...options,
      jobs: [job],
      queues: { default: { concurrency: count } },
    })
    await waiter.work()
    await inLanes(count, 50, () => waiter.enqueue(job))
    return idsOnceHeld(count)
  },

  /** Large updates straight onto the first run's channel, with no coalescing. */
  async flood(count: number, { redis, keyPrefix }: Namespace) {
    const client = new Redis(redis)
    const key = `${keyPrefix}:run:{${[...reporters.keys()][0]}}`
    const progress = JSON.stringify({ percentage: 1, message: 'x'.repeat(1000) })
    for (let n = 0; n < count; n++)
      await client.publish(key, `${await client.hincrby(key, 'version', 1)}\n${progress}`)
    client.disconnect()
  },

  async report(count: number, perSecond: number) {
    const all = [...reporters.values()]
    const began = clock()
    for (let sent = 0; sent < count; await sleep(1)) {
      const due = Math.min(count, ((clock() - began) * perSecond) / 1000)
      for (; sent < due; sent++) all[++reports % all.length]?.(reports, String(clock()))
    }
  },
})
