// What a release promises. A later one may add to these lists, and must still pass with the fixtures unchanged.
import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import {
  createWaiter,
  csvFile,
  defineCommandJob,
  defineEnumerableJob,
  defineJob,
  xlsxFile,
} from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import { expect, test } from 'vitest'
import { format4Jobs } from './fixtures/format-4/jobs.js'
import { jobs } from './fixtures/jobs.js'
import { fixture, namespace, owned, PASSWORD, puppet, startApp } from './support/app.js'
import { gunzip, unzip } from './support/archives.js'
import { sheetsOf } from './support/outputs.js'
import { startRedis } from './support/redis.js'

const words = (text) => text.trim().split(/\s+/).sort()

/** The options that an error lists when it meets an unknown one. */
async function optionsOf(call) {
  const { message } = await (async () => call({ somethingUnheardOf: 1 }))().catch((error) => error)
  return words(/The options are: (.*)\./.exec(message)[1].replaceAll(',', ''))
}

test.each([
  [
    '',
    `default createWaiter defineJob defineEnumerableJob defineCommandJob rawFile csvFile xlsxFile zipFile toCsv diskStorage WaiterError InvalidArgsError
    InvalidEmailError InvalidOptionsError LimitError PermanentError RunNotFoundError RunStateError UnavailableError UnknownJobError`,
  ],
  ['/import', 'defineImportJob'],
  ['/s3', 's3Storage'],
  ['/client', 'watchRun watchRuns controlRun downloadUrl'],
  ['/testing', 'runJob storageContract'],
])('the exports of fastify-waiter%s', async (entry, names) => {
  expect(Object.keys(await import(`fastify-waiter${entry}`)).sort()).toEqual(words(names))
})

test('the options of the waiter, of its limits and of its mail, each of which is documented', async () => {
  const waiter = await optionsOf(createWaiter)
  const limits = await optionsOf((limits) => createWaiter({ jobs, limits }))
  expect(waiter).toEqual(
    words(`jobs prefix redis keyPrefix dataDir storage secret publicUrl mail identify signInUrl groupOf authorize origins keep keepRecords worker queues
      recoverAfter closeTimeout sweepEvery pingEvery layout templates localeOf translate messages store onEnd webhook describeError limits telemetry logger`),
  )
  expect(limits).toEqual(
    words(`argsBytes resultBytes stateBytes runsPerOwner queueLength sockets mailsPerRun mailsPerSender mailAttempts passwordTries
      recoveries unknownJobWait reviewWait outageWait snoozeWait hookTimeout`),
  )
  expect(await optionsOf((mail) => createWaiter({ jobs, mail }))).toEqual(
    words('from transport allowRecipient requireSignIn'),
  )
  expect(
    [...waiter, ...limits].filter((name) => !readFileSync('docs/options.md', 'utf8').includes(`\`${name}`)),
  ).toEqual([])
})

test('the options of tables, their columns and a form', async () => {
  expect(await optionsOf(xlsxFile)).toEqual(words('name columns timeZone sheet sheets'))
  expect(await optionsOf((column) => csvFile({ name: 'a', columns: [column] }))).toEqual(
    words('key header value type format width total link'),
  )
  expect(await optionsOf((field) => defineJob({ name: 'a', form: { fields: [field] } }))).toEqual(
    words('key label type options'),
  )
})

test('the fields of jobs', async () => {
  const common =
    'name title subtitle args output input queue attempts backoff timeout suppressExceptions unique shared keep keepRecords isolate form onCancel template'
  expect(await optionsOf(defineJob)).toEqual(words(`${common} steps perform`))
  expect(await optionsOf(defineCommandJob)).toEqual(
    words(`${common} command cwd env parseProgress resultPath`),
  )
  expect(await optionsOf(defineImportJob)).toEqual(
    words(
      `${common} columns row locale timeZone sheet maxRows review before forEach forBatch batchSize after result concurrency onItemError label retrySkipped checkpointEvery`,
    ),
  )
  expect(await optionsOf(defineEnumerableJob)).toEqual(
    words(
      `${common} before partitions enumerable itemsCount forEach forBatch batchSize after result concurrency onItemError label retrySkipped cursor checkpointEvery`,
    ),
  )
})

test("the waiter's members, the run options, the routes and the snapshot's fields", async () => {
  const routes = []
  const before = (app) =>
    app.addHook(
      'onRoute',
      ({ method, url }) => void routes.push(...[method].flat().map((one) => `${one}:${url}`)),
    )
  const { waiter } = await startApp({ jobs: [puppet()], before })
  expect(Object.getOwnPropertyNames(Object.getPrototypeOf(waiter)).sort()).toEqual(
    words(
      'constructor enqueue get inspect erase file list watch finished cancel pause resume retry retrySkipped wake review confirm delete work close handler queues',
    ),
  )
  expect(await optionsOf((options) => waiter.enqueue('puppet', {}, options))).toEqual(
    words(
      'owner group download email keep idempotencyKey unique delay priority locale returnTo input review reading',
    ),
  )
  expect(
    routes
      .filter((route) => /^(GET|POST):\/waiter/.test(route))
      .map((route) => route.replace('/waiter', ''))
      .sort(),
  ).toEqual(
    words(`GET: GET:/health GET:/assets/:name GET:/runs/:id GET:/runs/:id/socket GET:/runs/:id/file GET:/runs/:id/skipped GET:/runs/:id/ticket
      GET:/runs/:id/email POST:/runs/:id/email POST:/runs/:id/cancel POST:/runs/:id/pause POST:/runs/:id/resume POST:/runs/:id/retry
      GET:/runs/:id/review POST:/runs/:id/review POST:/runs/:id/confirm GET:/socket GET:/ticket GET:/tray
      GET:/runs/:id/cancel GET:/runs/:id/delete GET:/jobs/:name/again/:id POST:/runs/:id/retry-skipped
      POST:/runs/:id/email/withdraw GET:/runs/:id/email/withdraw GET:/runs/:id/confirm GET:/runs/:id/pause GET:/runs/:id/resume
      GET:/runs/:id/retry GET:/runs/:id/retry-skipped
      POST:/runs/:id/delete GET:/jobs/:name GET:/jobs/:name/example POST:/jobs/:name GET:/links/* POST:/links/*`),
  )
  expect(Object.keys(await waiter.enqueue('puppet')).sort()).toEqual(
    words(`id job title subtitle url version status percentage done total message error notice etaMs position attempt attempts skipped warnings steps mail
      result createdAt startedAt finishedAt expiresAt`),
  )
})

/** Puts what a release stored into a new Redis and folder. */
async function restore(format) {
  const stored = JSON.parse(readFileSync(fixture(`${format}/redis.json`), 'utf8'))
  const redis = owned(await startRedis())
  for (const command of stored.commands) await redis.client.call(...command)
  const shared = namespace({ redis: redis.url, keyPrefix: 'waiter' })
  cpSync(fixture(`${format}/files`), join(shared.dataDir, 'files'), { recursive: true })
  return { stored, shared }
}

test('what format 1 stored still opens: a finished run, its file and link, a queued run, and checkpoints', async () => {
  const { stored, shared } = await restore('format-1')
  const { waiter, post, text, bytes, smtp } = await startApp({ jobs, ...shared, withMail: true })

  expect(await waiter.get(stored.finished.id)).toEqual({
    ...stored.finished,
    subtitle: null,
    warnings: [],
    steps: null,
  })
  expect(await text((await post(stored.link, { password: PASSWORD })).headers.get('location'))).toBe(
    'n\r\n1\r\n2\r\n3\r\n',
  )
  expect((await waiter.list({ owner: 'ann' })).runs).toHaveLength(4)

  expect((await waiter.finished(stored.queued)).result.data).toEqual({ sum: 10 })
  expect(
    await text(
      (await post(new URL((await smtp.mail()).link).pathname, { password: PASSWORD })).headers.get(
        'location',
      ),
    ),
  ).toBe('1\n2\n3\n4\n')

  const numbers = Array.from({ length: 40 }, (_, n) => n + 1)
  for (const [id, read] of [
    [stored.paused.gzip, (file) => gunzip(file).slice(4)],
    [stored.paused.zip, (file) => unzip(file).text()],
  ]) {
    const { done } = await waiter.get(id)
    const seen = waiter.watch(id)
    await seen.next()
    await waiter.resume(id)
    let last
    // It goes on from the checkpoint, and does not start over.
    for await (last of seen) expect(last.done).toBeGreaterThanOrEqual(done)
    expect(
      read(await bytes(last.result.file.url))
        .trim()
        .split(/\s+/)
        .map(Number),
    ).toEqual(numbers)
  }
})

test('what format 2 stored still opens: runs paused in partitions, in a workbook and in an import, and a queued upload', async () => {
  const { stored, shared } = await restore('format-2')
  const { waiter, text, bytes, logs } = await startApp({ jobs, ...shared })
  const cells = async (file) =>
    Object.values(await sheetsOf(file))
      .flat(2)
      .join(' ')
  const readers = {
    'parted-xlsx': cells,
    'parted-zip': (file) => unzip(file).text(),
    'parted-gzip': gunzip,
    xlsx: cells,
  }

  for (const id of Object.values(stored.paused)) await waiter.resume(id)
  for (const [job, read] of Object.entries(readers)) {
    const { result } = await waiter.finished(stored.paused[job])
    expect((await read(await bytes(result.file.url))).match(/\d+/g).map(Number)).toEqual(
      Array.from({ length: 40 }, (_, n) => n + 1),
    )
  }
  for (const id of [stored.paused.import, stored.queued]) {
    const { result, url } = await waiter.finished(id)
    expect([result.data, await text(url)]).toEqual([
      { sum: 820 },
      expect.stringMatching(/40 rows imported.*Row 2: .*href="\/back"/s),
    ])
  }
  expect(logs.filter(({ msg }) => /starts over|done again/.test(msg))).toEqual([])
})

test('what format 3 stored still opens: steps, sheets, a review, a queued hook, a cause, a key and a sign-in link', async () => {
  const { stored, shared } = await restore('format-3')
  const ends = []
  const onEnd = (run, { owner, args }) => void ends.push({ id: run.id, status: run.status, owner, args })
  const { waiter, bytes, logs } = await startApp({ jobs, ...shared, onEnd, identify: () => ({ id: 'ann' }) })
  const resumed = async (job) => (await waiter.finished((await waiter.resume(stored.paused[job])).id)).result

  const steps = await resumed('steps')
  expect([String(await bytes(steps.file.url)), steps.data]).toEqual([
    '123',
    [stored.pid, process.pid, process.pid],
  ])
  for (const job of ['sheets', 'parted-sheets']) {
    const file = await bytes((await resumed(job)).file.url)
    const { Even, Odd } = await sheetsOf(file)
    expect([
      Even.length,
      Even.at(-1),
      Odd.at(-1),
      unzip(file)
        .text()
        .match(/example\.com/g).length,
    ]).toEqual([22, [420], [400], 40])
  }
  expect((await waiter.review(stored.review)).doubts).not.toEqual([])
  await waiter.confirm(stored.review, { headerRow: 1, columns: { n: { at: 1 } } })
  expect((await waiter.finished(stored.review)).result.data).toEqual({ sum: 6 })

  expect((await waiter.inspect(stored.failed)).cause.name).toBe('RangeError')
  expect(String(await bytes(stored.link))).toBe('1\n2\n3\n')
  expect((await waiter.enqueue('raw', { count: 3 }, { owner: 'ann', idempotencyKey: 'key' })).id).toBe(
    stored.mailed,
  )
  await expect
    .poll(() => ends)
    .toContainEqual({ id: stored.mailed, status: 'succeeded', owner: 'ann', args: { count: 3 } })
  expect(logs.filter(({ msg }) => /starts over|done again/.test(msg))).toEqual([])
})

test("what format 4 stored still opens: a snooze with its wake's data, a group, a queued onCancel and skipped items", async () => {
  const { stored, shared } = await restore('format-4')
  const cancels = []
  const { waiter, get } = await startApp({
    ...shared,
    jobs: format4Jobs({ isMended: true, onCancel: ({ id, results }) => cancels.push([id, results]) }),
    identify: () => ({ id: 'cy' }),
    groupOf: () => 'shop',
  })
  const task = `task of ${stored.pid}`
  expect((await get(`/waiter/runs/${stored.snoozing}`)).status).toBe(200)
  expect((await waiter.list({ group: 'shop' })).runs).toHaveLength(3)
  await waiter.wake(stored.snoozing)
  expect((await waiter.finished(stored.snoozing)).result.data).toEqual({
    task,
    wakeData: [7],
    group: 'shop',
    locale: 'de',
  })
  await expect.poll(() => cancels).toEqual([[stored.cancelled, { Submit: task }]])
  expect((await waiter.finished((await waiter.retrySkipped(stored.skipped)).id)).result.data).toEqual([2])
})

test('a record of a newer format is refused, not misread', async () => {
  const redis = owned(await startRedis())
  const { waiter } = await startApp({ jobs, redis: redis.url, keyPrefix: 'waiter', worker: false })
  await redis.client.hset(`waiter:run:{${'a'.repeat(32)}}`, {
    record: '{"format":2}',
    progress: '{}',
    version: 1,
  })
  await expect(waiter.get('a'.repeat(32))).rejects.toThrow('by a newer fastify-waiter')
})
