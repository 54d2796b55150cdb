import { PGlite } from '@electric-sql/pglite'
import { defineJob } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { sqlStore } from '../../../examples/sql-store.ts'
import { owned, PASSWORD, puppet, redisClient, startApp, startWaiter } from '../../support/app.js'
import { expire } from '../../support/expiry.js'

function memoryStore() {
  const rows = new Map()
  return {
    rows,
    read: (id) => rows.get(id),
    write: (id, record) => void rows.set(id, JSON.parse(JSON.stringify(record))),
  }
}

test('PostgreSQL gets each status, and serves the page and the history once Redis has let go', async () => {
  const db = owned(new PGlite())
  const job = puppet({ keep: 'forever' })
  const { waiter, options, text } = await startApp({
    jobs: [job],
    store: await sqlStore(db),
    worker: false,
    withMail: true,
  })
  const statuses = async () =>
    (await db.query('select status from waiter_runs')).rows.map(({ status }) => status)
  const { id, url } = await waiter.enqueue(
    job,
    { token: 'an-arg' },
    { owner: 7, email: { to: 'a@example.com', password: PASSWORD } },
  )
  await expect.poll(statuses).toEqual(['queued'])
  await waiter.work()
  const attempt = await job.next()
  await expect.poll(statuses).toEqual(['running'])
  attempt.finish({ revenue: 123_456 })
  await expect.poll(statuses).toEqual(['succeeded'])
  expect(JSON.stringify((await db.query('select * from waiter_runs')).rows)).not.toMatch(
    /an-arg|example\.com/,
  )

  await redisClient().del(`${options.keyPrefix}:run:{${id}}`)
  expect(await text(url)).toContain('123,456')
  expect((await waiter.list({ owner: 7 })).runs).toMatchObject([{ id, status: 'succeeded' }])
  await waiter.delete(id)
  expect(await waiter.get(id)).toBeNull()
  expect(await statuses()).toEqual(['deleted'])
})

test('a failing store is logged and retried, and the run does not wait for it', async () => {
  const store = memoryStore()
  let down = true
  const flaky = {
    read: store.read,
    write: (id, record) => (down ? Promise.reject(new Error('Database down')) : store.write(id, record)),
  }
  const job = defineJob({ name: 'a', perform: () => 1 })
  const { waiter, logs } = await startApp({ jobs: [job], store: flaky })
  const { id, status } = await waiter.finished((await waiter.enqueue(job)).id)
  expect(status).toBe('succeeded')
  await expect.poll(() => logs.some(({ err }) => err?.message === 'Database down')).toBe(true)
  down = false
  await expect.poll(() => waiter.queues.at(-1).getJobCountByTypes('wait', 'active', 'delayed')).toBe(0)
  expect(store.rows.get(id).status).toBe('succeeded')
})

test('a slow write of an early status does not have the last word', async () => {
  const store = memoryStore()
  let release
  const held = new Promise((resolve) => (release = resolve))
  const written = []
  async function write(id, record) {
    if (record.status === 'queued') await held
    written.push(record.status)
    store.write(id, record)
  }
  const job = defineJob({ name: 'a', perform: () => 1 })
  const { waiter, options } = await startApp({ jobs: [job], store: { ...store, write }, worker: false })
  await startWaiter({ ...options, worker: true })
  const { id } = await waiter.enqueue(job)
  await expect.poll(() => store.rows.get(id)?.status).toBe('succeeded')
  release()
  await expect.poll(() => written.slice(-2)).toEqual(['queued', 'succeeded'])
})

test('a run that Redis lost before its end reads as failed, not as waiting for ever', async () => {
  const store = memoryStore()
  const { waiter, options } = await startApp({ jobs: [puppet()], store, worker: false })
  const { id } = await waiter.enqueue('puppet')
  await expect.poll(() => store.rows.size).toBe(1)
  await redisClient().del(`${options.keyPrefix}:run:{${id}}`)
  expect(await waiter.finished(id)).toMatchObject({ status: 'failed', notice: 'lost' })
})

test('a result that expires is dropped from the store too, even when its record goes at the same time', async () => {
  const store = memoryStore()
  const job = defineJob({ name: 'a', keep: '1h', keepRecords: '1h', perform: () => 'private data' })
  const host = await startApp({ jobs: [job], store })
  const { id } = await host.waiter.enqueue(job)
  await expect.poll(() => store.rows.get(id)?.status).toBe('succeeded')
  store.rows.get(id).expiresAt = Date.now()
  await expire(redisClient(), host, id, { forget: true })
  await expect.poll(() => store.rows.get(id)).toMatchObject({ status: 'expired', result: null })
})

test('a deleted run stays deleted, though the store removes its row and a copy was still queued', async () => {
  const store = memoryStore()
  const write = (id, record) =>
    record.status === 'deleted' ? store.rows.delete(id) : store.write(id, record)
  const { waiter } = await startApp({ jobs: [puppet()], store: { ...store, write }, worker: false })
  const { id } = await waiter.enqueue('puppet')
  await waiter.cancel(id)
  const copies = waiter.queues.at(-1)
  const [copy] = await copies.getWaiting()
  await waiter.delete(id)
  expect(await copies.getWaitingCount()).toBe(0)
  // Another process may queue its copy just after the deletion.
  await copies.add(copy.name, copy.data, copy.opts)
  expect(await copies.getWaitingCount()).toBe(1)
  await waiter.work()
  await expect.poll(() => copies.getJobCountByTypes('wait', 'active', 'delayed')).toBe(0)
  expect([store.rows.size, await waiter.get(id)]).toEqual([0, null])
})
