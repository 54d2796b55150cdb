import { type ConnectionOptions, Queue, Worker } from 'bullmq'
import type { Waiter } from 'fastify-waiter'

type Reader = { id: string; email: string; timeZone: string; unsubscribeUrl: string }

/** Mails the job `weekly-report` to each reader on Mondays at 08:00 in their own zone. Call it in every worker process. */
export function weeklyReports(waiter: Waiter, connection: ConnectionOptions, prefix = '{schedule}') {
  async function report(reader: Reader, dueAt: number): Promise<void> {
    // A late tick still reports on its own week. 'sv' formats as 2026-03-25.
    const until = new Date(dueAt).toLocaleDateString('sv', { timeZone: reader.timeZone })
    const email = { to: reader.email, signIn: true, unsubscribeUrl: reader.unsubscribeUrl } as const
    await waiter.enqueue(
      'weekly-report',
      { until },
      { owner: reader.id, idempotencyKey: until, keep: '8d', email },
    )
  }
  // On a Cluster, the braces of the prefix keep BullMQ's keys on one node.
  const queue = new Queue<Reader>('weekly', { connection, prefix })
  const worker = new Worker<Reader>('weekly', (tick) => report(tick.data, tick.opts.prevMillis as number), {
    connection,
    prefix,
  })
  const opts = { attempts: 10, backoff: { type: 'exponential', delay: 5000 }, removeOnComplete: true }

  return {
    async start(data: Reader) {
      const id = `reader-${data.id}`
      // Setting a schedule again drops its overdue tick, as after an outage over Monday morning.
      const dueAt = (await queue.getJobScheduler(id))?.next
      if (dueAt && dueAt <= Date.now()) await report(data, dueAt)
      return queue.upsertJobScheduler(id, { pattern: '0 8 * * 1', tz: data.timeZone }, { data, opts })
    },
    stop: (id: string) => queue.removeJobScheduler(`reader-${id}`),
    close: () => Promise.all([worker.close(), queue.close()]),
  }
}
