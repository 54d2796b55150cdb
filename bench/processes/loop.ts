import { Queue, QueueEvents, Worker } from 'bullmq'
import { createWaiter, defineEnumerableJob } from 'fastify-waiter'
import { Redis } from 'ioredis'
import { type Namespace, serve, timed } from '../harness.js'

let letters = 0

async function formatLine(n: number): Promise<void> {
  letters += [n, `Customer ${n % 1000}`, (n * 0.37).toFixed(2), 'paid'].join(',').length
}

function* items(count: number): Generator<number> {
  for (let n = 0; n < count; n++) yield n
}

const plain = defineEnumerableJob({
  name: 'loop',
  itemsCount: ({ args }) => args.count,
  enumerable: ({ args }) => items(args.count),
  forEach: formatLine,
})

/** A cursor is taken and copied for each item, which costs most when it is an array. */
const resumable = defineEnumerableJob({
  name: 'resumable',
  itemsCount: ({ args }) => args.count,
  enumerable: ({ args }) => items(args.count),
  cursor: (n) => ['name', n],
  forEach: formatLine,
})

export const methods = serve({
  bare: (count: number) =>
    timed(async () => {
      for (const n of items(count)) await formatLine(n)
    }),

  async waiter(count: number, options: Namespace, hasCursor = false) {
    const job = hasCursor ? resumable : plain
    const waiter = await createWaiter({ ...options, jobs: [job] })
    await waiter.work()
    await waiter.finished((await waiter.enqueue(job, { count: 1 })).id)
    let id = ''
    const ms = await timed(async () => {
      id = (await waiter.finished((await waiter.enqueue(job, { count })).id)).id
    })
    // Every write raises the version. Three are the run's creation, start and end.
    const writes = ((await waiter.get(id))?.version ?? 0) - 3
    await waiter.close()
    return { ms, writes, letters }
  },

  /** A plain BullMQ job that reports after every `every` items. */
  async bullmq(count: number, every: number, url: string) {
    const connection = new Redis(url, { maxRetriesPerRequest: null })
    const queue = new Queue('loop', { connection })
    const events = new QueueEvents('loop', { connection })
    const worker = new Worker(
      'loop',
      async (bullJob) => {
        for (const n of items(count)) {
          await formatLine(n)
          if (n % every === 0) await bullJob.updateProgress((n * 100) / count)
        }
      },
      { connection },
    )
    await Promise.all([events.waitUntilReady(), worker.waitUntilReady()])
    const ms = await timed(async () => (await queue.add('loop', {})).waitUntilFinished(events))
    await Promise.all([worker.close(), events.close(), queue.close()])
    connection.disconnect()
    return ms
  },
})
