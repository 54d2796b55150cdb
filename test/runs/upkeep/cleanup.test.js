import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { defineJob, diskStorage, rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import {
  filesIn,
  JSON_ONLY,
  namespace,
  puppet,
  redisClient,
  startApp,
  startWaiter,
} from '../../support/app.js'
import { dropKeysDueWithin } from '../../support/expiry.js'
import { dump } from '../../support/search.js'
import { eventually, until } from '../../support/wait.js'

const fileJob = (options) =>
  defineJob({
    name: 'a',
    output: rawFile({ name: 'a.txt' }),
    perform: ({ output }) => output.write('x').then(() => 'private data'),
    ...options,
  })

test('when keep has passed the file and data go, and when keepRecords has, every key of the run', async () => {
  const { waiter, options } = await startApp({ jobs: [fileJob({ keep: 200 })], keepRecords: '1h' })
  const redis = redisClient()
  const expired = new Promise((resolve) => waiter.once('run:expired', resolve))
  const { id } = await waiter.enqueue('a', {}, { owner: 'ann', unique: true })
  expect(await expired).toMatchObject({ id, status: 'expired', result: null })
  expect(await dump(redis, `${options.keyPrefix}:*`)).not.toContain('private data')
  await expect.poll(() => filesIn(options)).toEqual([])
  const keysAfterAnHour = async () => {
    await dropKeysDueWithin(redis, `${options.keyPrefix}:*`, 3_600_000)
    return redis.keys(`${options.keyPrefix}:[ro]*`)
  }
  await expect.poll(keysAfterAnHour).toEqual([])
  await expect.poll(() => redis.keys(`*${id}*`)).toEqual([])
})

test('expiry holds when cleanup is late', async () => {
  const { waiter, options, get } = await startApp({ jobs: [fileJob()], keep: 200 })
  await waiter.queues.find(({ name }) => name === 'waiter-cleanup').pause()
  const { id, url } = await waiter.enqueue('a')
  await until(waiter, id, 'expired')
  expect(filesIn(options)).toHaveLength(1)
  expect([
    (await get(url)).status,
    (await get(url, JSON_ONLY)).status,
    (await get(`${url}/file`)).status,
  ]).toEqual([410, 410, 410])
})

test('a cleanup that fails is retried, and one that is repeated or early harms nothing', async () => {
  const shared = namespace()
  const disk = diskStorage({ dir: join(shared.dataDir, 'files') })
  let failures = 0
  const storage = {
    ...disk,
    delete: (key) =>
      !key.endsWith('trial') && failures++ === 0 ? Promise.reject(new Error('Busy')) : disk.delete(key),
  }
  const waiter = await startWaiter({
    ...shared,
    storage,
    jobs: [fileJob({ keep: 100 }), fileJob({ name: 'kept', keep: 'forever' })],
  })
  const kept = await waiter.finished((await waiter.enqueue('kept')).id)
  const gone = await waiter.finished((await waiter.enqueue('a')).id)
  await expect.poll(() => failures).toBeGreaterThan(1)
  const queue = waiter.queues.find(({ name }) => name === 'waiter-cleanup')
  for (const id of [kept.id, gone.id, '../..']) await queue.add('expire', { format: 1, id })
  await expect
    .poll(() => queue.getJobCounts('wait', 'active', 'delayed', 'failed'))
    .toMatchObject({ wait: 0, active: 0, delayed: 0, failed: 1 })
  expect(filesIn(shared)).toEqual([expect.stringContaining(kept.id)])
  expect(await waiter.get(kept.id)).toMatchObject({ status: 'succeeded', expiresAt: null })
})

test("the sweep removes what a crash left, but no running run's file and no other waiter's", async () => {
  const job = puppet({ output: rawFile({ name: 'a' }) })
  const shared = namespace()
  const waiter = await startWaiter({ jobs: [job], ...shared, sweepEvery: 100 })
  const { id } = await waiter.enqueue(job)
  await (await job.next()).output.write(Buffer.alloc(1_000_000))
  await expect.poll(() => filesIn(shared)).toHaveLength(1)
  const [other] = ['other', shared.keyPrefix].map((prefix) => {
    const dir = join(shared.dataDir, 'files', prefix, 'f'.repeat(32))
    mkdirSync(dir, { recursive: true })
    writeFileSync(join(dir, '1-file-1.tmp'), 'left')
    return join(dir, '1-file-1.tmp')
  })
  await expect.poll(() => filesIn(shared).sort()).toEqual([other, expect.stringContaining(id)])
  expect(readFileSync(other, 'utf8')).toBe('left')
})

test('a full disk fails the run with a plain sentence, offers nothing, and is logged whole', async () => {
  const shared = namespace()
  const disk = diskStorage({ dir: join(shared.dataDir, 'files') })
  async function* filling(source) {
    for await (const chunk of source) {
      yield chunk
      throw new Error('ENOSPC: no space left on device, write /secret/path')
    }
  }
  async function perform({ output }) {
    // Even a job that swallows the error must not get a partial file committed.
    for (let n = 0; n < 20; n++) await output.write(Buffer.alloc(300_000)).catch(() => {})
  }
  const job = fileJob({ attempts: 2, backoff: 0, perform })
  const { waiter, logs, get } = await startApp({
    ...shared,
    jobs: [job],
    storage: { ...disk, write: (key, source) => disk.write(key, filling(source)) },
  })
  const run = await waiter.finished((await waiter.enqueue(job)).id)
  expect(run).toMatchObject({
    status: 'failed',
    attempt: 2,
    error: `Something went wrong on our side. If you report it, give the reference ${run.id}.`,
  })
  expect((await get(`${run.url}/file`)).status).toBe(404)
  expect(filesIn(shared)).toEqual([])
  expect(JSON.stringify(logs)).toContain('ENOSPC')
})

test('a storage that stops reading long before it reports its failure does not leave the run hanging', async () => {
  const shared = namespace()
  let report
  async function write(key, source) {
    if (key.endsWith('trial')) return
    for await (const _ of source) break
    await new Promise((resolve) => (report = resolve))
    throw new Error('The upload failed.')
  }
  async function perform({ output }) {
    await output.write(Buffer.alloc(300_000))
    await eventually(() => report)
    setTimeout(report, 100)
    for (let n = 0; n < 3; n++) await output.write(Buffer.alloc(300_000))
  }
  const storage = { ...diskStorage({ dir: shared.dataDir }), write }
  const waiter = await startWaiter({ ...shared, storage, jobs: [fileJob({ attempts: 1, perform })] })
  expect(await waiter.finished((await waiter.enqueue('a')).id)).toMatchObject({
    status: 'failed',
    notice: 'fault',
  })
})
