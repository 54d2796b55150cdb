// The rules of hosted Redis services, each applied by a real server on loopback.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { createServer } from 'node:tls'
import { inspect } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
import { jobs } from '../fixtures/jobs.js'
import { fixture, namespace, owned, PASSWORD, silent, startApp, startWaiter } from '../support/app.js'
import { makeCertificate } from '../support/certificate.js'
import { startCluster } from '../support/cluster.js'
import { startProcess } from '../support/processes.js'
import { startRedis } from '../support/redis.js'
import { eventually, until } from '../support/wait.js'

const troubles = (logs) => logs.filter(({ level }) => level >= 40).map(({ msg }) => msg)
const health = async (host) => (await host.get('/waiter/health')).json()
const ACL = /^ACL SETUSER (.*)/m.exec(readFileSync('docs/redis.md', 'utf8'))[1].split(' ')
const withUser = ({ url }) => url.replace('//', '//waiter:password@')

/** Ten runs at once, each watched to its end. */
async function expectWorking(waiter) {
  const runs = await Promise.all(
    Array.from({ length: 10 }, (_, owner) => waiter.enqueue('raw', { count: 3 }, { owner })),
  )
  for (const { id } of runs) expect((await waiter.finished(id)).status).toBe('succeeded')
}

test.each([
  [1, []],
  [1, ['cluster-announce-ip 127.0.0.1']],
  [3, []],
])('a cluster of %d is found from a plain URL (%j)', async (count, config) => {
  const nodes = await startCluster(count, config)
  const { waiter, logs } = await startApp({ jobs, redis: nodes.at(-1).url })
  await expectWorking(waiter)
  expect(troubles(logs)).toEqual([])
  await expect(startWaiter({ jobs, redis: `${nodes[0].url}/2` })).rejects.toThrow('Leave the number out')
})

test('also if it is down at start', async () => {
  const nodes = await startCluster(2)
  await nodes[0].stop()
  const host = await startApp({ jobs, redis: nodes[0].url })
  await nodes[0].start()
  await expect
    .poll(() => health(host))
    .toEqual({ status: 'ok', workers: { default: true }, queues: expect.any(Object) })
  await expectWorking(host.waiter)
})

test('a proxy that hides its cluster, but refuses keys of two slots in one command, works as one server', async () => {
  const [node] = await startCluster(1)
  await node.client.acl('SETUSER', 'default', '-cluster')
  await expectWorking(await startWaiter({ jobs, redis: node.url }))
})

test('a database that the server lacks is refused at start, and never swapped for database 0 later', async () => {
  const redis = owned(await startRedis(['databases 1']))
  const shared = namespace({ jobs, redis: `${redis.url}/2` })
  await expect(startWaiter(shared)).rejects.toThrow(/DB index is out of range.*`keyPrefix`/)
  await redis.stop()
  const host = await startApp(shared)
  await redis.start()
  await eventually(() => troubles(host.logs).some((text) => text.includes('DB index')))
  expect((await health(host)).status).toBe('unavailable')
  expect(await redis.client.keys('*')).toEqual([])
})

test.each([
  ['no channels', ['resetchannels']],
  ['no subscribing', ['-subscribe']],
  ['no scripts', ['-@scripting']],
  ['no streams', ['-@stream']],
  ['no blocking', ['-@blocking']],
  ["another app's keys", ['resetkeys', '~other:*']],
])('a user with %s is refused at start, with the remedy', async (_, rules) => {
  const redis = owned(await startRedis())
  await redis.client.acl('SETUSER', ...ACL, ...rules)
  await expect(startWaiter({ jobs, redis: withUser(redis), keyPrefix: 'waiter' })).rejects.toThrow(
    'The manual has an ACL',
  )
})

test('whichever single command of a run is forbidden, the start is refused, and says which where Redis does not', async () => {
  const redis = owned(await startRedis())
  const waiter = await startWaiter({ jobs, redis: redis.url, queues: { default: { perOwner: 1 } } })
  await expectWorking(waiter)
  await waiter.close()
  const used = (await redis.client.info('commandstats')).match(/(?<=cmdstat_)\w+(?=:)/g)
  const needed = used.filter((name) => !['hello', 'info', 'quit', 'unsubscribe', 'ping'].includes(name))
  expect(needed.length).toBeGreaterThan(30)
  const startWithout = async (name) => {
    await redis.client.acl('SETUSER', 'waiter', 'reset', ...ACL.slice(1), `-${name}`)
    return startWaiter({ jobs, redis: withUser(redis), keyPrefix: 'waiter', worker: false })
  }
  for (const name of needed)
    expect([name, await startWithout(name).catch(String)]).toEqual([
      name,
      expect.stringContaining('The manual has an ACL'),
    ])
  await expect(startWithout('xtrim')).rejects.toThrow('XTRIM')
})

test.each(['one server', 'a cluster'])("the manual's ACL is enough on %s", async (kind) => {
  const nodes = kind === 'a cluster' ? await startCluster(2) : [owned(await startRedis())]
  const more =
    kind === 'a cluster' ? /add `(.*?)`/.exec(readFileSync('docs/redis.md', 'utf8'))[1].split(' ') : []
  for (const { client } of nodes) await client.acl('SETUSER', ...ACL, ...more)
  const queues = { default: { perOwner: 1 } }
  const { waiter, logs, smtp } = await startApp({
    jobs,
    redis: withUser(nodes[0]),
    keyPrefix: 'waiter',
    withMail: true,
    queues,
  })
  await expectWorking(waiter)
  const slow = await waiter.enqueue(
    'raw',
    { count: 10, slow: true },
    { owner: 1, email: { to: 'a@example.com', password: PASSWORD } },
  )
  const held = await waiter.enqueue('raw', { count: 1 }, { owner: 1 })
  await until(waiter, held.id, ({ notice, status }) => notice === 'owner-busy' || status === 'succeeded')
  await smtp.mail()
  await waiter.delete(slow.id)
  await waiter.finished(held.id)
  expect(troubles(logs)).toEqual([])
  for (const { client } of nodes)
    expect((await client.acl('LOG')).map((entry) => entry[entry.indexOf('object') + 1])).toEqual([])
})

test('channels that are taken away later show in /health and in one line, until they are given back', async () => {
  const redis = owned(await startRedis())
  await redis.client.acl('SETUSER', ...ACL)
  const host = await startApp({ jobs, redis: withUser(redis), keyPrefix: 'waiter' })
  await redis.client.acl('SETUSER', 'waiter', 'resetchannels')
  await expect.poll(() => health(host)).toMatchObject({ status: 'unavailable', problem: 'redis' })
  for (let n = 0; n < 5; n++) expect((await host.postJson('/start/raw')).status).toBe(503)
  await redis.client.acl('SETUSER', 'waiter', '&waiter:*')
  await expect.poll(() => health(host)).toMatchObject({ status: 'ok' })
  await expectWorking(host.waiter)
  expect(troubles(host.logs)).toEqual([expect.stringContaining('channels')])
})

test('while Redis answers READONLY, requests get 503, the cause is logged once, and no refused run starts later', async () => {
  const warnings = []
  const note = (warning) => warnings.push(warning.name)
  process.on('warning', note)
  onTestFinished(() => process.off('warning', note))
  const redis = owned(await startRedis())
  const master = owned(await startRedis(['requirepass unknown']))
  const host = await startApp({ jobs, redis: redis.url })
  await redis.client.replicaof('127.0.0.1', master.port)
  const ask = async () =>
    (await host.postJson('/start/raw', { args: { count: 1 }, options: { owner: 'ann' } })).status
  expect(await Promise.all(Array.from({ length: 30 }, ask))).toEqual(Array(30).fill(503))
  expect(await health(host)).toEqual({ status: 'unavailable', problem: 'redis', code: 'READONLY' })
  await redis.client.replicaof('NO', 'ONE')
  await expect.poll(() => health(host)).toMatchObject({ status: 'ok' })
  await expectWorking(host.waiter)
  await expect.poll(async () => (await host.waiter.list({ owner: 'ann' })).runs).toEqual([])
  expect([troubles(host.logs), warnings]).toEqual([[expect.stringContaining('READONLY')], []])
})

test('a Redis that is full shows in /health and in one line, and its runs can still be read', async () => {
  const redis = owned(await startRedis())
  const host = await startApp({ jobs, redis: redis.url, worker: false })
  const { id } = await host.waiter.enqueue('raw')
  await redis.client.config('SET', 'maxmemory', '1')
  expect([await health(host), await health(host)]).toMatchObject([{ code: 'OOM' }, { code: 'OOM' }])
  expect((await host.waiter.get(id)).status).toBe('queued')
  expect(troubles(host.logs)).toEqual([expect.stringContaining('OOM')])
})

test.each(['one server', 'a cluster'])('with INFO renamed away, %s works', async (kind) => {
  const config = ['rename-command INFO ""']
  const [redis] = kind === 'a cluster' ? await startCluster(2, config) : [owned(await startRedis(config))]
  await expectWorking(await startWaiter({ jobs, redis: redis.url }))
})

test('rediss:// reaches a host that routes by SNI, and a certificate that is not trusted is refused with the remedy', async () => {
  const redis = owned(await startRedis())
  const { key, cert, path } = makeCertificate()
  const router = createServer({ key, cert }, (socket) => {
    const upstream = socket.servername === 'localhost' ? connect(redis.port, '127.0.0.1') : null
    for (const side of [socket, upstream]) side?.on('error', () => {})
    return upstream ? socket.pipe(upstream).pipe(socket) : socket.destroy()
  })
  await once(owned(router).listen(0, '127.0.0.1'), 'listening')
  const shared = namespace({ redis: `rediss://localhost:${router.address().port}?family=4` })
  await expect(startWaiter({ jobs, ...shared })).rejects.toThrow('NODE_EXTRA_CA_CERTS')

  const env = { NODE_EXTRA_CA_CERTS: path }
  owned(startProcess([process.execPath, fixture('worker.js'), JSON.stringify(shared)], { env }), 'kill')
  const options = {
    host: 'localhost',
    family: 4,
    port: router.address().port,
    tls: { ca: cert },
  }
  await expectWorking(await startWaiter({ jobs, ...shared, redis: options, worker: false }))
})

test.each([
  ['a new password', ['requirepass', 'new'], 'old', 'WRONGPASS'],
  ['its limit of clients', ['maxclients', '2'], '100', '`maxclients`'],
])(
  'when Redis refuses only the second connection, for %s, that shows until it is mended',
  async (_, [name, value], mended, cause) => {
    const redis = owned(await startRedis())
    await redis.client.config('SET', 'requirepass', 'old')
    const host = await startApp({ jobs, redis: redis.url.replace('//', '//:old@'), worker: false })
    const { id } = await host.waiter.cancel((await host.waiter.enqueue('raw')).id)
    await redis.client.config('SET', name, value)
    const finished = host.waiter.finished(id)
    await expect.poll(() => health(host)).toMatchObject({ status: 'unavailable', problem: 'redis' })
    await redis.client.config('SET', name, mended)
    expect((await finished).status).toBe('cancelled')
    await expect.poll(() => health(host)).toMatchObject({ status: 'ok' })
    expect(troubles(host.logs)).toEqual([expect.stringContaining(cause)])
  },
)

test.each([
  ['redis://127.0.0.1:1?keyPrefix=app:', "Use the waiter's `keyPrefix`"],
  ['redis://:50%off@127.0.0.1:1', '%25'],
])('%s is refused, with the remedy', async (redis, remedy) => {
  await expect(startWaiter({ jobs, redis })).rejects.toThrow(remedy)
})

test('a password that Redis quotes back reaches neither the error nor the log', async () => {
  const redis = owned(await startRedis(['rename-command AUTH ""', 'rename-command HELLO ""']))
  const logs = []
  const logger = { ...silent, error: (details, message) => logs.push(details, message) }
  const error = await startWaiter({ jobs, redis: redis.url.replace('//', '//:s3cret@'), logger }).catch(
    (error) => error,
  )
  expect(error.message).toContain('unknown command')
  expect(inspect([error, logs], { depth: 9 })).not.toContain('s3cret')
})
