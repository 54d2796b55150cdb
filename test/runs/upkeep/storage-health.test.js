import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { defineJob, diskStorage, rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { jobs } from '../../fixtures/jobs.js'
import { filesIn, puppet, startApp, startWaiter, tempDir } from '../../support/app.js'

const failing = (code) => () => Promise.reject(Object.assign(new Error(`${code}: /secret/path`), { code }))

test('a storage that can never work is refused at start, unless no job has files', async () => {
  const dir = join(tempDir(), 'a-file')
  writeFileSync(dir, '')
  const storage = diskStorage({ dir })
  await expect(startApp({ jobs, storage })).rejects.toThrow(
    /storage cannot be used for writing \(ENOTDIR.*permissions/,
  )
  await startApp({ jobs: [defineJob({ name: 'a', perform() {} })], storage })
})

test.each(['write', 'delete'])('a process that may not %s can serve pages, but not work', async (method) => {
  const storage = { ...diskStorage({ dir: tempDir() }), [method]: failing('EACCES') }
  await expect(startWaiter({ jobs, storage, worker: false }), 'nor take uploads').rejects.toThrow('EACCES')
  const waiter = await startWaiter({
    jobs: jobs.filter(({ name }) => name === 'csv'),
    storage,
    worker: false,
  })
  await expect(waiter.work()).rejects.toThrow('EACCES')
})

test('an outage lets the host start, and shows in /health and in one line until it is over', async () => {
  const dataDir = tempDir()
  const disk = diskStorage({ dir: join(dataDir, 'files') })
  const storage = { ...disk, write: failing('ECONNREFUSED') }
  const { get, logs } = await startApp({ jobs, storage })
  const health = async () => (await get('/waiter/health')).json()
  expect(await health()).toEqual({ status: 'unavailable', problem: 'storage', code: 'ECONNREFUSED' })
  storage.write = disk.write
  await expect.poll(health).toMatchObject({ status: 'ok' })
  expect([logs.filter(({ level }) => level >= 40).length, filesIn({ dataDir })]).toEqual([1, []])
})

test("a session's token that S3 echoes reaches no log", async () => {
  const echo = { name: 'ExpiredToken', 'Token-0': 's3cret', CanonicalRequest: 'x-amz-security-token:s3cret' }
  const write = () => Promise.reject(Object.assign(new Error('Expired'), echo))
  const { logs } = await startApp({ jobs, storage: { ...diskStorage({ dir: tempDir() }), write } })
  expect(JSON.stringify(logs)).toContain('Expired')
  expect(JSON.stringify(logs)).not.toContain('s3cret')
})

test("while a worker's folder is unmounted, its runs wait with no attempt used, and /health says so", async () => {
  const job = puppet({ output: rawFile({ name: 'a' }), attempts: 1 })
  const dir = join(tempDir(), 'mount')
  const { waiter, options, get } = await startApp({ jobs: [job], worker: false, recoverAfter: 600 })
  const health = async () => (await get('/waiter/health')).json()
  await startWaiter({ ...options, worker: true, storage: diskStorage({ dir }) })
  const begun = await waiter.enqueue(job)
  const first = await job.next()
  renameSync(dir, `${dir}-away`)
  await first.output.write('first')
  first.finish()
  const later = await waiter.enqueue(job)
  await expect.poll(health).toEqual({
    status: 'degraded',
    problem: 'storage',
    workers: { default: false },
    queues: expect.any(Object),
  })
  for (const { id } of [begun, later])
    expect(await waiter.get(id)).toMatchObject({ status: 'queued', notice: 'no-worker' })
  expect([existsSync(dir), job.attempts.length]).toEqual([false, 1])

  renameSync(`${dir}-away`, dir)
  for (const _ of [1, 2]) (await job.next()).finish()
  for (const { id } of [begun, later]) expect((await waiter.finished(id)).status).toBe('succeeded')
  await expect.poll(health).toMatchObject({ status: 'ok' })
})

test('a process whose own folder is replaced by an empty one is not ready', async () => {
  const { get, options } = await startApp({ jobs })
  const dir = join(options.dataDir, 'files')
  renameSync(dir, `${dir}-away`)
  mkdirSync(dir)
  expect(await (await get('/waiter/health')).json()).toEqual({
    status: 'unavailable',
    problem: 'storage',
    code: 'ENODEV',
  })
})
