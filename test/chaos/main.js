// npm run chaos -- --runs 500 --faults 100 --seed 1 [--cluster]

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { gunzipSync } from 'node:zlib'
import { Queue } from 'bullmq'
import { watchRun } from 'fastify-waiter/client'
import { readXlsx } from 'hucre/xlsx'
import { Cluster } from 'ioredis'
import { WebSocket } from 'ws'
import { formCluster } from '../support/cluster-nodes.js'
import { backdate, dropKeysDueWithin } from '../support/expiry.js'
import { freePort } from '../support/ports.js'
import { startProcess } from '../support/processes.js'
import { startProxy } from '../support/proxy.js'
import { startRedis } from '../support/redis.js'
import { keysHolding } from '../support/search.js'
import { startSmtp } from '../support/smtp.js'
import { eventually } from '../support/wait.js'
import { injectFaults, randomFrom } from './faults.js'

const { values } = parseArgs({
  options: {
    runs: { type: 'string', default: '500' },
    faults: { type: 'string', default: '0' },
    seed: { type: 'string', default: '1' },
    cluster: { type: 'boolean' },
    keep: { type: 'string', default: '90' },
  },
})
const [total, leastFaults, seed, keepSeconds] = [values.runs, values.faults, values.seed, values.keep].map(
  Number,
)
assert.ok(
  total >= 1 && total <= 5000 && leastFaults >= 0 && Number.isInteger(seed) && keepSeconds > 0,
  '--runs is 1 to 5000; --faults and --seed are whole numbers; --keep is seconds',
)
const LIMIT_MS = 15 * 60_000 + leastFaults * 10_000
globalThis.WebSocket = WebSocket

const dataDir = mkdtempSync(join(tmpdir(), 'waiter-chaos-'))
const redises = values.cluster ? await formCluster() : [await startRedis(['appendonly yes'])]
const smtp = await startSmtp()
// A cluster's clients go to its nodes directly, so there the nodes themselves drop the connections.
const dropClients = ({ client }) =>
  Promise.all(['normal', 'pubsub'].map((type) => client.client('KILL', 'TYPE', type)))
const toRedis = values.cluster
  ? { port: redises[0].port, cut: () => Promise.all(redises.map(dropClients)) }
  : await startProxy(redises[0].port)
const ports = [await freePort(), await freePort()]
const toWebs = await Promise.all(ports.map(startProxy))
const options = {
  dataDir,
  redis: `redis://127.0.0.1:${toRedis.port}`,
  secret: 'a-secret-for-chaos-0123456789abcdef',
  publicUrl: `${toWebs[0].origin}/waiter`,
  mail: { from: 'chaos@example.com', transport: smtp.url },
  queues: { default: { concurrency: 12, perOwner: 2 } },
  keep: keepSeconds * 1000,
  keepRecords: keepSeconds * 1000,
  recoverAfter: '2s',
  closeTimeout: '500ms',
  sweepEvery: '5s',
  // Here it is not the jobs that kill the workers.
  limits: { recoveries: 50, runsPerOwner: 1000 },
}

/** How far a process's clock is from the true time. */
const MOST_SKEW_MS = 100
const crashes = []
const everStarted = []
function keepLogs() {
  const path = join(tmpdir(), `waiter-chaos-${seed}.log`)
  writeFileSync(path, everStarted.map(({ output }) => output).join(''))
  return path
}
async function startNode(port, skewMs) {
  const node = {
    async start() {
      const started = startProcess([
        process.execPath,
        fileURLToPath(new URL('node.js', import.meta.url)),
        JSON.stringify({ ...options, port, skewMs }),
      ])
      node.process = started
      everStarted.push(started)
      started.exited.then(({ code }) => code !== null && crashes.push(started.output.slice(-2000)))
      await started.printed(/started/)
    },
    restart: (signal) => node.process.kill(signal).then(node.start),
  }
  await node.start()
  return node
}
const [workers, webs] = await Promise.all([
  Promise.all([-MOST_SKEW_MS, MOST_SKEW_MS].map((skewMs) => startNode(undefined, skewMs))),
  Promise.all(ports.map((port, at) => startNode(port, at * MOST_SKEW_MS))),
])
process.on('exit', (code) => {
  if (code === 1) console.error(`The processes' logs are in ${keepLogs()}`)
  for (const node of [...workers, ...webs]) node.process.child.kill('SIGKILL')
  for (const redis of redises) redis.signal('SIGKILL')
  rmSync(dataDir, { recursive: true, force: true, maxRetries: 5 })
})
process.on('SIGINT', () => process.exit(130)).on('SIGTERM', () => process.exit(143))

/** Tries either web process, as a user behind a load balancer would, until one gives an answer. */
function ask(path, init) {
  let tries = 0
  return eventually(
    async () => {
      const { origin } = toWebs[(path.length + tries++) % 2]
      const response = await fetch(origin + path, { ...init, signal: AbortSignal.timeout(10_000) }).catch(
        () => null,
      )
      const body = response && (await response.arrayBuffer().catch(() => null))
      if (response?.status === 503) refusals++
      return body && response.status !== 503
        ? { status: response.status, body: Buffer.from(body) }
        : sleep(200)
    },
    path,
    120_000,
  )
}

async function linesOf(job, bytes, tag) {
  if (job === 'xlsx') return (await readXlsx(bytes)).sheets[0].rows.flat()
  if (job === 'sheets') {
    const sheets = (await readXlsx(bytes)).sheets.map(({ rows }) => rows.slice(1))
    for (const rows of sheets)
      assert.deepEqual(rows.pop(), ['Total', rows.reduce((sum, [, n]) => sum + n, 0)])
    return Array.from({ length: sheets.flat().length }, (_, n) => sheets[n % 2][n >> 1]?.[0])
  }
  if (job !== 'zip')
    return new TextDecoder()
      .decode(job === 'gzip' ? gunzipSync(bytes) : bytes)
      .trim()
      .split(/\r?\n/)
  writeFileSync(join(dataDir, `${tag}.zip`), bytes)
  return execFileSync('unzip', ['-p', join(dataDir, `${tag}.zip`)], { encoding: 'utf8' })
    .trim()
    .split('\n')
}

const POST = { method: 'POST', headers: { accept: 'application/json' } }
const JOBS = [
  'restarting',
  'import',
  'reviewed',
  'steps',
  'batches',
  'snoozing',
  'abandoned',
  ...['sheets', 'raw', 'csv', 'gzip', 'xlsx', 'zip'].flatMap((kind) => [kind, `parted-${kind}`]),
]
const random = randomFrom(seed)
const unfinished = new Map()
const addresses = []
let injected = 0
let refusals = 0
let takenOver = 0
/** The line that `onEnd` must write for each run. */
const ends = []
const erased = []

async function oneRun(n) {
  const job = JOBS[n % JOBS.length]
  const isErased = n % 10 === 7
  const owner = isErased ? `erased${n}` : `owner${n % 25}`
  const args = { tag: isErased ? owner : `run${n}`, count: 20 + Math.floor(random() * 100) }
  const actsAfter = random() * 3000
  const email =
    n % 10 === 3 && job !== 'abandoned'
      ? { to: `${args.tag}@example.com`, password: 'chaos password' }
      : undefined
  await sleep(n * 200)
  // The runs are spread over the faults.
  while (injected < Math.floor((n * leastFaults) / total)) await sleep(1000)
  // Every second row is bad.
  const rows = Array.from({ length: args.count }, (_, at) => `${at}\nbad`)
  const input = ['import', 'reviewed'].includes(job)
    ? { name: 'a.csv', data: ['n', ...rows].join('\n') }
    : undefined
  const body = JSON.stringify({
    args,
    options: { email, input, owner, review: job === 'reviewed', idempotencyKey: args.tag },
  })
  const accepted = await ask(`/start/${{ reviewed: 'import', abandoned: 'snoozing' }[job] ?? job}`, {
    method: 'POST',
    headers: { accept: 'application/json', 'content-type': 'application/json' },
    body,
  })
  assert.equal(accepted.status, 202, String(accepted.body))
  if (email) addresses.push(email.to)

  const { id, url } = JSON.parse(accepted.body)
  if (isErased) {
    await sleep(actsAfter)
    assert.equal((await ask(`/erase/${owner}`, POST)).status, 200)
    assert.equal((await ask(url)).status, 404)
    return erased.push(id)
  }

  if (job === 'snoozing') {
    await sleep(actsAfter)
    assert.equal((await ask(`/wake/${id}`, POST)).status, 200)
  }
  let recovered = false
  const end = () =>
    new Promise((resolve, reject) => {
      const listener = (snapshot) => {
        unfinished.set(n, snapshot)
        recovered ||= snapshot.notice === 'recovered'
        if (snapshot.notice === 'review') ask(`${url}/confirm`, POST).catch(reject)
        if (job === 'abandoned' && snapshot.snoozedUntil) ask(`${url}/cancel`, POST).catch(reject)
        if (snapshot.finishedAt) resolve(snapshot)
      }
      watchRun(toWebs[n % 2].origin + url, listener, {
        onConnection: (state) => state === 'gone' && reject(new Error(`Run ${n} is gone`)),
      })
    })
  const last = await end()
  unfinished.delete(n)
  if (job === 'abandoned') return ends.push(`${args.tag} ${id} cancelled`, `${args.tag} Submit aborted`)
  ends.push(`${args.tag} ${id} succeeded`)
  if (recovered) takenOver++
  assert.equal(last.status, 'succeeded', JSON.stringify(last))
  if (input) {
    const skipped = String((await ask(`${last.url}/skipped`)).body).match(/(?<=^bad,)\d+/gm)
    assert.deepEqual(
      skipped,
      rows.map((_, at) => String(at * 2 + 3)),
    )
  }
  const file = await ask(last.result.file.url)
  assert.equal(file.status, 200, String(file.body))
  assert.deepEqual(
    await linesOf(job.replace('parted-', ''), file.body, args.tag),
    Array.from({ length: args.count }, (_, at) => `${args.tag}-${at}`),
  )
}

setTimeout(
  () => assert.fail(`Not done in time. Last seen: ${JSON.stringify([...unfinished.values()].slice(0, 5))}`),
  LIMIT_MS,
)
const began = Date.now()
let over = false
const runs = Promise.all(Array.from({ length: total }, (_, n) => oneRun(n))).then(() => (over = true))
const [faults] = await Promise.all([
  injectFaults(
    { workers, webs, proxies: [toRedis, ...toWebs], redises, smtp },
    randomFrom(seed + 1),
    () => over && injected >= leastFaults,
    () => injected++,
  ),
  runs,
])
const seconds = Math.round((Date.now() - began) / 1000)

const unmailed = () =>
  addresses.filter((to) => !smtp.mails.some(({ recipients, link }) => link && recipients.includes(to)))
await eventually(() => unmailed().length === 0, 'every mail', 120_000)
const told = () => new Set(readFileSync(join(dataDir, 'ends'), 'utf8').match(/^run.*/gm))
await eventually(() => told().size >= ends.length, 'every end', 120_000)
assert.deepEqual(told(), new Set(ends))
const clients = redises.map(({ client }) => client)
for (const client of clients) assert.deepEqual(await keysHolding(client, 'erased'), [])

const leftovers = async () => [
  ...(await Promise.all(clients.map((client) => client.keys('*'))))
    .flat()
    .filter((key) => /[0-9a-f]{24}|:(line|open|unique)$/.test(key) && !key.includes(':mails:')),
  ...readdirSync(join(dataDir, 'files', 'waiter')),
]
// Rather than wait for `keep` to pass, bring forward what it would do.
const cleanup = new Queue('waiter-cleanup', {
  connection: values.cluster ? new Cluster([{ host: '127.0.0.1', port: toRedis.port }]) : clients[0],
  prefix: 'waiter:bull:{waiter-cleanup}',
})
async function isNothingLeft() {
  for (const client of clients)
    for (const key of await client.keys('waiter:run:*')) await backdate(client, key)
  await cleanup.promoteJobs()
  const busy =
    (await cleanup.getJobCountByTypes('wait', 'active')) +
    readdirSync(join(dataDir, 'files', 'waiter')).length
  for (const client of busy === 0 ? clients : []) {
    await dropKeysDueWithin(client, 'waiter:run:*', keepSeconds * 1000)
    await dropKeysDueWithin(client, 'waiter:owner:*', 86_400_000)
  }
  return (await leftovers()).length === 0 || sleep(500)
}
await eventually(isNothingLeft, '', 90_000).catch(async () => assert.deepEqual(await leftovers(), []))
assert.deepEqual(crashes, [])

const mails = {
  requested: addresses.length,
  received: smtp.mails.length,
  distinct: new Set(smtp.mails.map(({ messageId }) => messageId)).size,
}
// An import that waits for review sends a mail about that too.
assert.equal(
  new Set(
    smtp.mails
      .filter(({ subject }) => !subject.startsWith('Please review'))
      .map(({ messageId }) => messageId),
  ).size,
  addresses.length,
)
console.log(
  JSON.stringify(
    {
      seed,
      runs: total,
      seconds,
      injected,
      faults,
      refusals,
      takenOver,
      ends: ends.length,
      erased: erased.length,
      mails,
    },
    null,
    2,
  ),
)
console.log(
  'Every accepted run ended and was seen to, every file was right, every mail and hook came, and nothing is left.',
)
await Promise.all(redises.map((redis) => redis.close()))
process.exit(0)
