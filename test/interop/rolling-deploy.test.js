import { writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { expect, test } from 'vitest'
import { RELEASES } from '../../scripts/programs.js'
import { clientOf, JSON_ONLY, namespace, owned, PASSWORD, tempDir } from '../support/app.js'
import { gunzip, unzip } from '../support/archives.js'
import { freePort } from '../support/ports.js'
import { startProcess } from '../support/processes.js'
import { startSmtp } from '../support/smtp.js'
import { eventually } from '../support/wait.js'

const READERS = { csv: String, parted: String, gzip: gunzip, zip: (bytes) => unzip(bytes).text() }

/** Processes of this code are `new`, and those of `release` are `old`. */
async function startFleet(release, more) {
  const folders = { old: resolve(RELEASES[release].folder), new: resolve('.') }
  const smtp = owned(await startSmtp(), 'stop')
  const shared = namespace({
    publicUrl: 'http://127.0.0.1/waiter',
    mail: { from: 'a@example.com', transport: smtp.url },
    ...more,
  })
  async function start(version, port) {
    const settings = JSON.stringify({ ...shared, port, version, folder: folders[version] })
    const started = owned(startProcess([process.execPath, 'test/interop/deploy-node.js', settings]), 'kill')
    await started.printed(/started/)
    return started
  }
  async function web(version) {
    const port = await freePort()
    await start(version, port)
    const client = clientOf(`http://127.0.0.1:${port}`)
    const until = ({ url }, test) =>
      eventually(async () => {
        const run = await (await client.get(url, JSON_ONLY)).json()
        return test(run) && run
      }, `${test}`)
    return {
      ...client,
      until,
      ask: async (job, args, options) =>
        (await client.postJson(`/start/${job}`, { args, options }, JSON_ONLY)).json(),
      /** Checks that each item is there once and in order. Resolves to the versions that wrote them, in turn. */
      async writersOf(run, path) {
        const { result, job, error } = await until(run, ({ finishedAt }) => finishedAt)
        expect(error).toBe(null)
        const items = [
          ...READERS[job](await client.bytes(path ?? result.file.url)).matchAll(/(\d+)-(old|new)/g),
        ]
        expect(items.map(([, n]) => Number(n))).toEqual(Array.from({ length: 200 }, (_, at) => at + 1))
        return [...new Set(items.map(([, , version]) => version))]
      },
    }
  }
  const [oldWeb, newWeb] = await Promise.all([web('old'), web('new')])
  return { smtp, webs: { old: oldWeb, new: newWeb }, worker: start }
}

test.each([
  ['old', 'new', '1.0'],
  ['new', 'old', '1.0'],
  ['old', 'new', '1.1'],
  ['new', 'old', '1.1'],
  ['old', 'new', '1.2'],
  ['new', 'old', '1.2'],
])(
  'what %s processes queued, checkpointed and mailed, %s ones finish and open, beside release %s',
  { timeout: 180_000 },
  async (from, to, release) => {
    const { smtp, webs, worker } = await startFleet(release)
    const leaving = await worker(from)
    const email = { to: 'ann@example.com', password: PASSWORD }
    const mailed = await webs[from].ask('csv', {}, { email })
    await expect.poll(() => smtp.mails).toHaveLength(1)
    const gate = join(tempDir(), 'gate')
    const begun = await Promise.all(
      ['csv', 'gzip', 'zip'].map((job) => webs[from].ask(job, { gate }, { owner: job })),
    )
    for (const run of begun) await webs[to].until(run, ({ done }) => done >= 2)
    await leaving.kill('SIGTERM')
    const queued = await webs[from].ask('csv', {}, { email, owner: 'ann' })

    writeFileSync(gate, '')
    await worker(to)
    for (const run of begun) expect(await webs[to].writersOf(run)).toEqual([from, to])
    await expect.poll(() => smtp.mails).toHaveLength(2)
    for (const [at, run] of [mailed, queued].entries()) {
      const opened = await webs[to].post(new URL(smtp.mails[at].link).pathname, { password: PASSWORD })
      expect(await webs[to].writersOf(run, opened.headers.get('location'))).toEqual([[from, to][at]])
    }

    await worker(from)
    const mixed = await Promise.all(
      Array.from({ length: 20 }, (_, n) => webs[n % 2 ? from : to].ask('zip', {}, { owner: n % 3 })),
    )
    for (const [n, run] of mixed.entries())
      expect(await webs[n % 2 ? to : from].writersOf(run)).toHaveLength(1)
  },
)

test('a run that needs something new waits for a new worker, even when an old web process queues it again', {
  timeout: 180_000,
}, async () => {
  const { webs, worker } = await startFleet('1.0')
  const old = await worker('old')
  const parted = await webs.new.ask('parted', {})
  for (const action of ['pause', 'resume'])
    expect((await webs.old.post(`${parted.url}/${action}`)).status).toBe(303)
  old.output = ''
  const upload = await webs.new.ask('upload', {}, { input: { name: 'a', data: 'the file' } })
  for (const run of [parted, upload]) {
    await old.printed(new RegExp(`(Upgrade this process.*${run.id}[^]*){2}`))
    await webs.old.until(run, ({ status, attempt }) => status === 'queued' && attempt === 0)
  }

  await worker('new')
  expect(await webs.old.writersOf(parted)).toEqual(['new'])
  expect((await webs.old.until(upload, ({ result }) => result)).result.data).toBe('the file')
})

test.each([
  ['old', 'new', '1.1'],
  ['new', 'old', '1.1'],
  ['old', 'new', '1.2'],
  ['new', 'old', '1.2'],
])(
  '%s workers pause a run that %s ones resume, whoever asks, beside release %s',
  { timeout: 180_000 },
  async (from, to, release) => {
    const { webs, worker } = await startFleet(release)
    const leaving = await worker(from)
    const gate = join(tempDir(), 'gate')
    const runs = await Promise.all(
      ['csv', 'parted'].map((job) => webs[from].ask(job, { gate }, { owner: 'ann' })),
    )
    for (const run of runs) {
      await webs[to].until(run, ({ done }) => done >= 2)
      await webs[to].post(`${run.url}/pause`)
      await webs[from].until(run, ({ status, notice }) => status === 'paused' && notice === null)
    }
    await leaving.kill('SIGTERM')
    writeFileSync(gate, '')
    await worker(to)
    for (const run of runs) {
      await webs[from].post(`${run.url}/resume`)
      expect(await webs[to].writersOf(run)).toEqual([from, to])
    }
  },
)

test('release 1.1 can neither do an import that asks for review, nor start one that is not confirmed', {
  timeout: 180_000,
}, async () => {
  const { webs, worker } = await startFleet('1.1')
  const old = await worker('old')
  const input = { name: 'a.csv', data: 'n\n1' }
  const run = await webs.new.ask('import', {}, { input, review: true })
  const ordinary = await webs.new.ask('import', {}, { input })
  expect((await webs.new.until(ordinary, ({ result }) => result)).result.data).toBe('old')
  await old.printed(/newer fastify-waiter/)

  await worker('new')
  const { version } = await webs.old.until(run, ({ notice }) => notice === 'review')
  await webs.old.post(`${run.url}/resume`)
  const again = await webs.new.until(
    run,
    (now) => now.version > version && ['paused', 'succeeded'].includes(now.status),
  )
  expect(again.notice).toBe('review')
  await webs.new.post(`${run.url}/confirm`)
  expect((await webs.old.until(run, ({ result }) => result)).result.data).toBe('new')
})

test.each([
  ['steps', 'steps', {}, {}],
  ['a sign-in link', 'csv', { owner: 'ann', email: { to: 'a@example.com', signIn: true } }, {}],
  ['a hook', 'csv', {}, { withHook: true }],
])(
  'a worker of release 1.1 leaves a run with %s to a new one',
  { timeout: 180_000 },
  async (_, job, options, more) => {
    const { webs, worker } = await startFleet('1.1', more)
    const old = await worker('old')
    const run = await webs.new.ask(job, {}, options)
    await old.printed(/newer fastify-waiter/)
    await webs.old.until(run, ({ status, attempt }) => status === 'queued' && attempt === 0)
    const next = await worker('new')
    await webs.old.until(run, ({ status }) => status === 'succeeded')
    if (more.withHook) await next.printed(new RegExp(`ended ${run.id}`))
  },
)

test('release 1.2 shows, pauses and resumes a snoozing run, but leaves it and a run with a group to a new worker', {
  timeout: 180_000,
}, async () => {
  const { webs, worker } = await startFleet('1.2')
  const first = await worker('new')
  const run = await webs.new.ask('waits', {})
  await webs.new.until(run, ({ snoozedUntil }) => snoozedUntil)
  await webs.old.until(run, ({ status, notice }) => status === 'running' && notice === null)
  await webs.new.post(`${run.url}/pause`)
  await first.kill('SIGTERM')

  const old = await worker('old')
  await webs.old.post(`${run.url}/resume`)
  const grouped = await webs.new.ask('csv', {}, { owner: 'ann', group: 'shop' })
  for (const { id } of [run, grouped]) await old.printed(new RegExp(`Upgrade this process.*${id}`))
  await webs.new.postJson(`/wake/${run.id}`)
  await worker('new')
  expect((await webs.old.until(run, ({ result }) => result)).result.data).toBe('woken')
  expect(await webs.old.writersOf(grouped)).toEqual(['new'])
})
