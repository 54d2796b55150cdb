import { Queue } from 'bullmq'
import { defineJob } from 'fastify-waiter'
import { Cluster } from 'ioredis'
import { expect, test } from 'vitest'
import { weeklyReports } from '../../examples/weekly-report.ts'
import { owned, redisClient, startApp, startWaiter } from '../support/app.js'
import { startCluster } from '../support/cluster.js'

const job = defineJob({ name: 'weekly-report', perform: ({ args }) => args })
const reader = {
  id: 'ann',
  email: 'ann@example.com',
  timeZone: 'Pacific/Auckland',
  unsubscribeUrl: 'https://example.com/stop/ann',
}

test('two workers and a repeated tick give one mail, a late tick reports on its own week, and it can be stopped', async () => {
  const { waiter, smtp, options } = await startApp({ jobs: [job], withMail: true, identify: () => reader })
  const connection = { host: '127.0.0.1', port: redisClient().options.port }
  const prefix = `${options.keyPrefix}-schedule`
  const [schedule] = [waiter, await startWaiter(options)].map((one) =>
    owned(weeklyReports(one, connection, prefix)),
  )
  const queue = owned(new Queue('weekly', { connection, prefix }))
  const tick = await schedule.start(reader)
  const due = tick.opts.prevMillis
  expect(
    new Date(due).toLocaleString('en-GB', {
      timeZone: reader.timeZone,
      weekday: 'long',
      hour: '2-digit',
      minute: '2-digit',
    }),
  ).toMatch(/^Monday,? 08:00$/)

  const tickAt = (prevMillis) => queue.add('tick', reader, { prevMillis, removeOnComplete: true })
  await Promise.all([tick.promote(), tickAt(due), tickAt(due)])
  expect((await smtp.mail()).text).toContain(reader.unsubscribeUrl)
  await tickAt(Date.parse('2026-03-01T19:00:00Z'))
  await smtp.mail(1)
  await expect.poll(() => queue.getJobCountByTypes('waiting', 'active')).toBe(0)
  const { runs } = await waiter.list({ owner: 'ann' })
  expect([runs.length, smtp.mails.length, runs[0].result.data]).toEqual([2, 2, { until: '2026-03-02' }])

  expect(await queue.getDelayedCount()).toBe(1)
  await schedule.stop(reader.id)
  expect(await queue.getDelayedCount()).toBe(0)
})

test('on a Cluster, starting again after a missed Monday gives a late report', async () => {
  const [node] = await startCluster(2)
  const { waiter, smtp } = await startApp({ jobs: [job], withMail: true, identify: () => reader })
  const connection = owned(new Cluster([{ host: '127.0.0.1', port: node.port }]), 'disconnect')
  const schedule = owned(weeklyReports(waiter, connection))
  const { id } = await schedule.start(reader)
  // The schedule's score is when its next tick is due. The tick that is really due next week makes way.
  await connection.multi().zrem('{schedule}:weekly:delayed', id).del(`{schedule}:weekly:${id}`).exec()
  await connection.zadd('{schedule}:weekly:repeat', Date.parse('2026-03-01T19:00:00Z'), 'reader-ann')
  await schedule.start(reader)
  await smtp.mail()
  expect((await waiter.list({ owner: 'ann' })).runs).toMatchObject([
    { result: { data: { until: '2026-03-02' } } },
  ])
})
