import { type ConnectionOptions, type Job, Queue, Worker } from 'bullmq'
import type { Waiter } from 'fastify-waiter'

type Reader = { id: string; email: string; timeZone: string; unsubscribeUrl: string }

/** Mails the job `weekly-report` to each reader on Mondays at 08:00 in their own zone. Call it in every worker process. */
export function weeklyReports(waiter: Waiter, connection: ConnectionOptions, prefix = 'schedule') {
  async function onTick({ data: reader, opts }: Job<Reader>): Promise<void> {
    // `prevMillis` is when this tick was due, so a late tick still reports on its own week. 'sv' formats as 2026-03-25.
    const until = new Date(opts.prevMillis as number).toLocaleDateString('sv', { timeZone: reader.timeZone })
    const email = { to: reader.email, signIn: true, unsubscribeUrl: reader.unsubscribeUrl } as const
    await waiter.enqueue(
      'weekly-report',
      { until },
      { owner: reader.id, idempotencyKey: until, keep: '8d', email },
    )
  }
  const queue = new Queue<Reader>('weekly', { connection, prefix })
  const worker = new Worker('weekly', onTick, { connection, prefix })
  const opts = { attempts: 10, backoff: { type: 'exponential', delay: 5000 }, removeOnComplete: true }

  return {
    start: (data: Reader) =>
      queue.upsertJobScheduler(
        `reader-${data.id}`,
        { pattern: '0 8 * * 1', tz: data.timeZone },
        { data, opts },
      ),
    stop: (id: string) => queue.removeJobScheduler(`reader-${id}`),
    close: () => Promise.all([worker.close(), queue.close()]),
  }
}
