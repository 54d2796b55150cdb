import { existsSync, mkdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import {
  CreateBucketCommand,
  DeleteObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
  S3Client,
} from '@aws-sdk/client-s3'
import { diskStorage } from 'fastify-waiter'
import { s3Storage } from 'fastify-waiter/s3'
import { storageContract } from 'fastify-waiter/testing'
import { buildApp } from 'fauxqs'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { jobs } from '../fixtures/jobs.js'
import { owned, puppet, startApp, startWaiter, tempDir } from '../support/app.js'
import { unzip } from '../support/archives.js'
import { until } from '../support/wait.js'

const source = (text) => Readable.from([Buffer.from(text)])

describe('on disk', () => {
  storageContract(test, () => diskStorage({ dir: tempDir() }))

  test("files and folders are private to the process's user", async () => {
    const dir = join(tempDir(), 'files')
    await diskStorage({ dir }).write('a/b/c', source('x'))
    expect(['', 'a', 'a/b', 'a/b/c'].map((path) => statSync(join(dir, path)).mode & 0o777)).toEqual([
      0o700, 0o700, 0o700, 0o600,
    ])
  })

  test('no key and no symbolic link leads outside the folder', async () => {
    const outside = tempDir()
    const dir = join(outside, 'files')
    mkdirSync(join(dir, 'a'), { recursive: true })
    writeFileSync(join(outside, 'precious'), 'x')
    symlinkSync(outside, join(dir, 'link'))
    symlinkSync(join(outside, 'precious'), join(dir, 'a', 'file'))
    const storage = diskStorage({ dir })
    for (const key of ['../precious', 'a/../../precious', join(outside, 'precious'), 'link/precious', '']) {
      for (const call of ['delete', 'read', 'size'])
        await expect(storage[call](key)).rejects.toThrow(/storage/)
      await expect(storage.write(key, source('y'))).rejects.toThrow(/storage/)
    }
    expect(await storage.size('a/file')).toBeNull()
    await storage.delete('a/file')
    expect(existsSync(join(outside, 'precious'))).toBe(true)
  })
})

describe('on S3', () => {
  const bucket = 'exports'
  const sent = []
  let server
  let endpoint
  let client
  beforeAll(async () => {
    server = buildApp({ logger: false })
    server.addHook('onRequest', async ({ url, method, headers }, reply) => {
      // As Google Cloud Storage answers the deletion of an object that is not there.
      if (method === 'DELETE' && url.includes('/missing/'))
        return reply.code(404).type('application/xml').send('<Error><Code>NoSuchKey</Code></Error>')
      // As Google Cloud Storage answers the checksums that the SDK adds by default.
      if (url.includes('/gcs/') && Object.keys(headers).some((name) => name.includes('checksum')))
        return reply
          .code(403)
          .type('application/xml')
          .send('<Error><Code>SignatureDoesNotMatch</Code><Message>Invalid argument.</Message></Error>')
    })
    endpoint = await server.listen({ host: '127.0.0.1', port: 0 })
    client = new S3Client({
      endpoint,
      region: 'us-east-1',
      forcePathStyle: true,
      credentials: { accessKeyId: 'a', secretAccessKey: 'b' },
    })
    const record =
      (next, { commandName }) =>
      (args) => {
        sent.push({ name: commandName, ...args.input, Body: args.input.Body?.length })
        return next(args)
      }
    client.middlewareStack.add(record, { step: 'initialize' })
    await client.send(new CreateBucketCommand({ Bucket: bucket }))
  })
  afterAll(() => {
    client.destroy()
    return server.close()
  })
  const keysIn = async (Prefix) =>
    ((await client.send(new ListObjectsV2Command({ Bucket: bucket, Prefix }))).Contents ?? []).map(
      ({ Key }) => Key,
    )

  storageContract(test, () => s3Storage({ client, bucket, prefix: 'contract' }))

  test('an object that is missing counts as deleted', async () => {
    await expect(s3Storage({ client, bucket, prefix: 'missing' }).delete('a/b')).resolves.toBeUndefined()
  })

  test('an upload counts as done though its marker cannot be deleted, and a listing removes the marker', async () => {
    const stubborn = {
      send: (command) =>
        command instanceof DeleteObjectCommand
          ? Promise.reject(new Error('Slow down'))
          : client.send(command),
    }
    await s3Storage({ client: stubborn, bucket }).write('marked/a', Readable.from([Buffer.alloc(6_000_000)]))
    expect(await keysIn('marked/')).toEqual(['marked/a', 'marked/a.upload'])
    expect(await Readable.from(s3Storage({ client, bucket }).list('marked')).toArray()).toEqual(['marked/a'])
    expect(await keysIn('marked/')).toEqual(['marked/a'])
  })

  test('all parts but the last are equal, as R2 demands, whatever the chunks', async () => {
    await s3Storage({ client, bucket }).write(
      'parts/a',
      Readable.from([...Array(20).fill(Buffer.alloc(100_000)), Buffer.alloc(15_000_000)]),
    )
    const sizes = sent
      .filter(({ name, Key }) => name === 'UploadPartCommand' && Key === 'parts/a')
      .map(({ Body }) => Body)
    expect(sizes).toEqual([5_242_880, 5_242_880, 5_242_880, 1_271_360])
  })

  test("a missing bucket, or a provider that rejects the SDK's checksums, is refused at start; the manual's settings mend that", async () => {
    const start = (options) => startWaiter({ jobs, storage: s3Storage({ client, bucket, ...options }) })
    await expect(start({ bucket: 'missing' })).rejects.toThrow(/storage cannot be used.*bucket/)
    await expect(start({ prefix: 'gcs' })).rejects.toThrow('storage cannot be used')
    const { region, credentials } = client.config
    const settings = {
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
    }
    const plain = owned(
      new S3Client({ endpoint, region, credentials, forcePathStyle: true, ...settings }),
      'destroy',
    )
    const waiter = await start({ prefix: 'gcs', client: plain })
    expect((await waiter.finished((await waiter.enqueue('raw', { count: 30 })).id)).status).toBe('succeeded')
  })

  test('partitions are joined into one object', async () => {
    const waiter = await startWaiter({ jobs, storage: s3Storage({ client, bucket, prefix: 'parted' }) })
    const { id } = await waiter.finished((await waiter.enqueue('parted-raw', { count: 5, size: 2 })).id)
    expect((await (await waiter.file(id)).stream.toArray()).join('')).toBe('1\n2\n3\n4\n5\n')
    await expect.poll(() => keysIn('parted')).toHaveLength(1)
  })

  test('a listing goes on past the first thousand keys', async () => {
    for (let n = 0; n < 1005; n++)
      await client.send(new PutObjectCommand({ Bucket: bucket, Key: `many/${n}`, Body: 'x' }))
    expect(await Readable.from(s3Storage({ client, bucket }).list('many')).toArray()).toHaveLength(1005)
  })

  test("the sweep aborts a dead worker's upload", async () => {
    const storage = s3Storage({ client, bucket, prefix: 'swept/' })
    const key = `ns/${'a'.repeat(32)}/1-file-1`
    async function* dying() {
      yield Buffer.alloc(6 * 2 ** 20)
      await new Promise(() => {})
    }
    storage.write(key, dying())
    await expect
      .poll(() => sent.some(({ name, Key }) => name === 'UploadPartCommand' && Key.endsWith(key)))
      .toBe(true)
    await startWaiter({ jobs: [puppet()], storage, keyPrefix: 'ns', sweepEvery: 200 })
    await expect.poll(() => keysIn('swept/')).toEqual([])
    expect(sent.some(({ name, Key }) => name === 'AbortMultipartUploadCommand' && Key.endsWith(key))).toBe(
      true,
    )
  })

  test('web and workers share no disk: a run resumes on another worker, downloads in ranges, and is cleaned up', async () => {
    const storage = s3Storage({ client, bucket, prefix: 'flow' })
    const { waiter, shared, bytes, get } = await startApp({ jobs, storage, worker: false })
    const gate = join(tempDir(), 'gate')
    const first = await startWaiter({ jobs, storage, ...shared, dataDir: tempDir(), closeTimeout: '10s' })
    const { id } = await waiter.enqueue('zip', { count: 300, slow: true, gate })
    await until(waiter, id, ({ done }) => done >= 3)
    await first.close()
    writeFileSync(gate, '')
    await startWaiter({ jobs, storage, ...shared, dataDir: tempDir() })
    const { file } = (await waiter.finished(id)).result
    expect(unzip(await bytes(file.url)).names).toEqual(Array.from({ length: 300 }, (_, n) => `${n + 1}.txt`))
    const part = await get(file.url, { range: 'bytes=0-1' })
    expect([part.status, await part.text()]).toEqual([206, 'PK'])
    await expect.poll(() => keysIn('flow/')).toHaveLength(1)
    await waiter.delete(id)
    expect(await keysIn('flow/')).toEqual([])
  })

  test('with signedUrls a download is a redirect to a short-lived URL that keeps the name', async () => {
    const { waiter, get, head, bytes } = await startApp({
      jobs,
      storage: s3Storage({ client, bucket, signedUrls: '1m' }),
    })
    const { file } = (await waiter.finished((await waiter.enqueue('raw', { count: 2 })).id)).result
    const url = new URL((await get(file.url)).headers.get('location'))
    expect(url.searchParams.get('X-Amz-Expires')).toBe('60')
    expect(url.searchParams.get('response-content-disposition')).toMatch(/^attachment; filename="?n.txt/)
    expect(String(await bytes(file.url))).toBe('1\n2\n')
    expect((await head(file.url)).headers.get('content-length')).toBe('4')
  })
})
