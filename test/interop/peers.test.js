// A round of everything on the servers that scripts/setup.js installs from conda-forge.
import { existsSync, readFileSync } from 'node:fs'
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3'
import { defineJob } from 'fastify-waiter'
import { s3Storage } from 'fastify-waiter/s3'
import { storageContract } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { PEERS } from '../../scripts/programs.js'
import { jobs } from '../fixtures/jobs.js'
import { owned, PASSWORD, startApp, tempDir } from '../support/app.js'
import { unzip } from '../support/archives.js'
import { freePort } from '../support/ports.js'
import { startProcess } from '../support/processes.js'
import { startRedis } from '../support/redis.js'
import { eventually, until } from '../support/wait.js'

const waits = defineJob({ name: 'waits', perform: ({ wakeData, snooze }) => wakeData ?? snooze('1h') })

function programOf(name, skip) {
  const { program } = PEERS[name]
  return existsSync(program) ? program : skip(`${name} is not installed, which needs micromamba`)
}

async function expectWorking(options) {
  const { waiter, smtp, post, bytes, socket, logs } = await startApp({
    jobs: [...jobs, waits],
    withMail: true,
    queues: { default: { perOwner: 2 } },
    ...options,
  })
  const whose = { owner: 'ann', group: 'shop' }
  const email = { to: 'a@example.com', password: PASSWORD }
  const sleeper = await waiter.enqueue(waits, {}, whose)
  const zip = await waiter.enqueue(
    'parted-zip',
    { count: 40, size: 10 },
    { ...whose, email, unique: true, delay: 50 },
  )
  const imported = await waiter.enqueue(
    'import',
    {},
    { ...whose, input: { name: 'a.csv', data: 'n\n1\nx\n2' } },
  )
  await socket(zip.url).message(({ status }) => status === 'succeeded')
  const opened = await post(new URL((await smtp.mail()).link).pathname, email)
  expect(unzip(await bytes(opened.headers.get('location'))).names).toHaveLength(40)
  expect(await waiter.finished(imported.id)).toMatchObject({ skipped: 1, result: { data: { sum: 3 } } })

  await until(waiter, sleeper.id, ({ snoozedUntil }) => snoozedUntil)
  await waiter.wake(sleeper.id, 'woken')
  expect((await waiter.finished(sleeper.id)).result.data).toBe('woken')
  expect(await waiter.erase({ group: 'shop' })).toEqual({ runs: 3 })
  expect(logs.filter(({ level }) => level >= 50)).toEqual([])
}

test.for(['Valkey 9', 'Redis 6.2', 'Redis 8'])(
  "on %s, as the manual's user with few rights",
  async (name, { skip }) => {
    const redis = owned(await startRedis([], [], programOf(name, skip)))
    await redis.client.acl(
      'SETUSER',
      .../^ACL SETUSER (.*)/m.exec(readFileSync('docs/redis.md', 'utf8'))[1].split(' '),
    )
    await expectWorking({ redis: redis.url.replace('//', '//waiter:password@'), keyPrefix: 'waiter' })
  },
)

test('on SeaweedFS as an S3 server', async ({ skip }) => {
  const flags = { dir: tempDir(), ip: '127.0.0.1', 'ip.bind': '127.0.0.1', 's3.ip.bind': '127.0.0.1' }
  for (const part of ['master', 'volume', 'filer', 's3'])
    for (const port of ['port', 'port.grpc']) flags[`${part}.${port}`] = await freePort()
  Object.assign(flags, {
    's3.port.iceberg': 0,
    'master.telemetry': false,
    'master.volumeSizeLimitMB': 64,
    'volume.max': 50,
  })
  const credentials = { accessKeyId: 'waiter', secretAccessKey: 'a-secret' }
  const env = {
    AWS_ACCESS_KEY_ID: credentials.accessKeyId,
    AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
  }
  const given = Object.entries(flags).map(([name, value]) => `-${name}=${value}`)
  owned(startProcess([programOf('SeaweedFS', skip), 'server', '-s3', ...given], { env }), 'kill')
  const endpoint = `http://127.0.0.1:${flags['s3.port']}`
  const client = owned(
    new S3Client({ endpoint, region: 'us-east-1', forcePathStyle: true, credentials }),
    'destroy',
  )
  await eventually(
    () => client.send(new CreateBucketCommand({ Bucket: 'reports' })).catch(() => false),
    'SeaweedFS',
  )

  const contract = []
  storageContract(
    (_, check) => contract.push(check),
    () => s3Storage({ client, bucket: 'reports', prefix: 'contract' }),
  )
  for (const check of contract) await check()
  await expectWorking({ storage: s3Storage({ client, bucket: 'reports', signedUrls: '1m' }) })
})
