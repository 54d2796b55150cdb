// npm run chaos -- --runs 500 --faults 100 --seed 1
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { gunzipSync } from 'node:zlib'
import { Queue } from 'bullmq'
import { watchRun } from 'fastify-waiter/client'
import { readXlsx } from 'hucre/xlsx'
import { WebSocket } from 'ws'
import { backdate, dropKeysDueWithin } from '../support/expiry.js'
import { freePort } from '../support/ports.js'
import { startProcess } from '../support/processes.js'
import { startProxy } from '../support/proxy.js'
import { startRedis } from '../support/redis.js'
import { startSmtp } from '../support/smtp.js'
import { eventually } from '../support/wait.js'
import { injectFaults, randomFrom } from './faults.js'

const { values } = parseArgs({
  options: {
    runs: { type: 'string', default: '500' },
    faults: { type: 'string', default: '0' },
    seed: { type: 'string', default: '1' },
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
const redis = await startRedis(['appendonly yes'])
const smtp = await startSmtp()
const toRedis = await startProxy(redis.port)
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

const crashes = []
const everStarted = []
async function startNode(port) {
  const node = {
    async start() {
      const started = startProcess([
        process.execPath,
        fileURLToPath(new URL('node.js', import.meta.url)),
        JSON.stringify({ ...options, port }),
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
  Promise.all([startNode(), startNode()]),
  Promise.all(ports.map(startNode)),
])
process.on('exit', () => {
  for (const node of [...workers, ...webs]) node.process.child.kill('SIGKILL')
  redis.signal('SIGKILL')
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

const JOBS = [
  'restarting',
  'import',
  'steps',
  ...['raw', 'csv', 'gzip', 'xlsx', 'zip'].flatMap((kind) => [kind, `parted-${kind}`]),
]
const random = randomFrom(seed)
const unfinished = new Map()
const addresses = []
let injected = 0
let refusals = 0
let takenOver = 0
let unconfirmed = 0

async function oneRun(n) {
  const job = JOBS[n % JOBS.length]
  const args = { tag: `run${n}`, count: 20 + Math.floor(random() * 100) }
  const email = n % 10 === 3 ? { to: `${args.tag}@example.com`, password: 'chaos password' } : undefined
  await sleep(n * 200)
  // The runs are spread over the faults.
  while (injected < Math.floor((n * leastFaults) / total)) await sleep(1000)
  // Every second row is bad.
  const rows = Array.from({ length: args.count }, (_, at) => `${at}\nbad`)
  const input = job === 'import' ? { name: 'a.csv', data: ['n', ...rows].join('\n') } : undefined
  const body = JSON.stringify({ args, options: { email, input, owner: `owner${n % 25}` } })
  const accepted = await ask(`/start/${job}`, {
    method: 'POST',
    headers: { accept: 'application/json', 'content-type': 'application/json' },
    body,
  })
  assert.equal(accepted.status, 202, String(accepted.body))
  if (email) addresses.push(email.to)

  let recovered = false
  const { id, url } = JSON.parse(accepted.body)
  const end = () =>
    new Promise((resolve, reject) => {
      const listener = (snapshot) => {
        unfinished.set(n, snapshot)
        recovered ||= snapshot.notice === 'recovered'
        if (snapshot.finishedAt) resolve(snapshot)
      }
      watchRun(toWebs[n % 2].origin + url, listener, {
        onConnection: (state) => state === 'gone' && reject(new Error(`Run ${n} is gone`)),
      })
    })
  let last = await end()
  // The one way in which an accepted run may fail: its web process could not queue it, said so, and was killed.
  const said = new RegExp(`${id}.*Redis has not confirmed that the run is queued`)
  if (last.notice === 'lost' && last.attempt === 0 && everStarted.some(({ output }) => said.test(output))) {
    unconfirmed++
    await ask(`${url}/retry`, { method: 'POST', headers: { accept: 'application/json' } })
    last = await end()
  }
  unfinished.delete(n)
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
    { workers, webs, proxies: [toRedis, ...toWebs], redis, smtp },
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
const leftovers = async () => [
  ...(await redis.client.keys('*')).filter(
    (key) => /[0-9a-f]{24}|:(line|open|unique)$/.test(key) && !key.includes(':mails:'),
  ),
  ...readdirSync(join(dataDir, 'files', 'waiter')),
]
// Rather than wait for `keep` to pass, bring forward what it would do.
const cleanup = new Queue('waiter-cleanup', {
  connection: redis.client,
  prefix: 'waiter:bull:{waiter-cleanup}',
})
async function isNothingLeft() {
  for (const key of await redis.client.keys('waiter:run:*')) await backdate(redis.client, key)
  await cleanup.promoteJobs()
  const busy =
    (await cleanup.getJobCountByTypes('wait', 'active')) +
    readdirSync(join(dataDir, 'files', 'waiter')).length
  if (busy === 0) await dropKeysDueWithin(redis.client, 'waiter:[ro]*', keepSeconds * 1000)
  return (await leftovers()).length === 0 || sleep(500)
}
await eventually(isNothingLeft, '', 90_000).catch(async () => assert.deepEqual(await leftovers(), []))
assert.deepEqual(crashes, [])

const mails = {
  requested: addresses.length,
  received: smtp.mails.length,
  distinct: new Set(smtp.mails.map(({ messageId }) => messageId)).size,
}
console.log(
  JSON.stringify(
    { seed, runs: total, seconds, injected, faults, refusals, takenOver, unconfirmed, mails },
    null,
    2,
  ),
)
console.log(
  'Every accepted run ended and was seen to, every file was right, every mail came, and nothing is left.',
)
await redis.close()
process.exit(0)
