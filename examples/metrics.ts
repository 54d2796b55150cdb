import type { FastifyInstance } from 'fastify'
import type {} from 'fastify-waiter'
import { Counter, Histogram, Registry } from 'prom-client'

/** Prometheus metrics at /metrics. Each process counts the outcomes that it brought about. */
export async function metrics(app: FastifyInstance): Promise<void> {
  const registry = new Registry()
  const registers = [registry]
  const runs = new Counter({
    name: 'waiter_runs_total',
    help: 'Runs that ended',
    labelNames: ['job', 'status'],
    registers,
  })
  const mails = new Counter({
    name: 'waiter_mails_total',
    help: 'Mails by outcome',
    labelNames: ['status'],
    registers,
  })
  const seconds = new Histogram({
    name: 'waiter_run_seconds',
    help: 'From the request to the end of a run',
    labelNames: ['job'],
    buckets: [1, 10, 60, 300, 1800],
    registers,
  })

  for (const event of ['run:succeeded', 'run:failed', 'run:cancelled'] as const) {
    app.waiter.on(event, ({ job, status, createdAt, finishedAt }) => {
      runs.inc({ job, status })
      seconds.observe({ job }, (Date.parse(finishedAt as string) - Date.parse(createdAt)) / 1000)
    })
  }
  app.waiter.on('mail:sent', () => mails.inc({ status: 'sent' }))
  app.waiter.on('mail:failed', () => mails.inc({ status: 'failed' }))
  app.get('/metrics', async (_, reply) => reply.type(registry.contentType).send(await registry.metrics()))
}
