import { once } from 'node:events'
import { csvFile, defineEnumerableJob } from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import { describe, expect, test } from 'vitest'
import { filesIn, JSON_ONLY, PASSWORD, redisClient, startApp } from '../support/app.js'
import { expire } from '../support/expiry.js'
import { useQuickScrypt } from '../support/scrypt.js'
import { eventually, until } from '../support/wait.js'

useQuickScrypt()

const upTo = (count) => Array.from({ length: count }, (_, n) => n + 1)
const textOf = async (file) => Buffer.concat(await (await file).stream.toArray()).toString()
const identify = ({ headers }) => ({ id: headers.user ?? 'ann' })

/** Sends reminders for 40 orders. Those in `broken` fail, and those from `holdAt` on wait for the signal. */
async function start(more, options) {
  const world = { broken: new Set([3, 14, 35]), orders: upTo(40).map((id) => ({ id })), sent: [], hooks: [] }
  async function forBatch(orders, { signal }) {
    if (orders.some(({ id }) => id >= world.holdAt))
      await once(signal, 'abort').then(() => signal.throwIfAborted())
    if (orders.some(({ id }) => world.broken.has(id))) throw new Error('No <address>')
    world.sent.push(...orders.map(({ id }) => id))
  }
  const job = defineEnumerableJob({
    name: 'remind',
    title: 'Reminders',
    onItemError: 'skip',
    retrySkipped: true,
    label: (order) => `Order ${order.id}`,
    before: () => void world.hooks.push('before'),
    after: () => void world.hooks.push('after'),
    itemsCount: () => world.orders.length,
    enumerable: ({ cursor = 0, partition }) =>
      world.orders.filter(({ id }) => !(id <= cursor) && (!partition || Math.ceil(id / 10) === partition)),
    cursor: (order) => order.id,
    ...(more?.batchSize ? { forBatch } : { forEach: (order, context) => forBatch([order], context) }),
    ...more,
  })
  const host = await startApp({ jobs: [job], identify, ...options })
  const enqueue = (given) => host.waiter.enqueue(job, { note: 'Hello' }, { owner: 'ann', ...given })
  const first = async (given) => host.waiter.finished((await enqueue(given)).id)
  const again = async ({ id }) => host.waiter.finished((await host.waiter.retrySkipped(id)).id)
  return { ...host, world, enqueue, first, again }
}

describe.each([
  ['one by one', {}],
  ['without a cursor', { cursor: undefined }],
  ['in batches', { batchSize: 8, concurrency: 2 }],
  ['in partitions', { partitions: () => [1, 2, 3, 4] }],
])('%s', (_, more) => {
  test('only the skipped items are tried again, until none is left, and the pages lead to each other', async () => {
    const { world, first, again, waiter, text } = await start(more)
    const one = await first()
    expect(await text(one.url)).toMatch(
      /37 done, 3 not.*Order 3: No &lt;address&gt;.*Try the 3 skipped items again/s,
    )
    Object.assign(world, { broken: new Set([14]), sent: [], hooks: [] }).orders.reverse()
    const [two, twin] = await Promise.all([again(one), again(one)])
    expect(twin.id).toBe(two.id)
    expect(two).toMatchObject({ status: 'succeeded', done: 3, total: 3, skipped: 1 })
    expect({ sent: world.sent.sort(), hooks: world.hooks }).toEqual({
      sent: [3, 35],
      hooks: ['before', 'after'],
    })
    expect(await waiter.inspect(two.id)).toMatchObject({ owner: 'ann', args: { note: 'Hello' } })
    expect(await text(one.url)).toMatch(new RegExp(`href="${two.url}[^>]*>See how the second try went`))
    expect(await text(two.url)).toMatch(new RegExp(`Order 14.*href="${one.url}`, 's'))

    await waiter.delete(one.id)
    Object.assign(world, { broken: new Set(), sent: [] })
    const three = await again(two)
    expect(world.sent).toEqual([14])
    await expect(waiter.retrySkipped(three.id)).rejects.toThrow('refused none')
  })

  test('a cancelled run says how far it got, and gives its skipped items until `keep` has passed', async () => {
    const host = await start(more, { queues: { default: { concurrency: 1 } } })
    const { world, enqueue, waiter, text, shared } = host
    world.holdAt = 17
    const { id, url } = await enqueue()
    await until(waiter, id, ({ skipped }) => skipped === 2)
    await waiter.cancel(id)
    await eventually(async () => (await text(`${url}/skipped`)).includes('Order 14'))
    expect((await textOf(waiter.file(id, 'skipped'))).match(/Order \d+/g).sort()).toEqual([
      'Order 14',
      'Order 3',
    ])
    expect(await text(url)).toMatch(
      />\d+ of 40 done · 2 items skipped<.*stays done.*Order 3: No.*Download the skipped items/s,
    )
    await expect(waiter.retrySkipped(id)).rejects.toThrow('it is cancelled')
    await expire(redisClient(), host, id)
    await expect.poll(() => filesIn(shared)).toEqual([])
    expect(await waiter.file(id, 'skipped')).toBe(null)
  })
})

test('an item that has gone, or that shares its id with one that succeeded, is not done, and the list says why', async () => {
  const { world, first, again, waiter } = await start()
  const one = await first()
  Object.assign(world, {
    broken: new Set(),
    sent: [],
    orders: [...world.orders.filter(({ id }) => id !== 3), { id: 14 }],
  })
  const two = await again(one)
  expect(world.sent).toEqual([35])
  expect(await textOf(waiter.file(two.id, 'skipped'))).toMatch(
    /Order 3,It is no longer among.*Order 14,"Another item has the same ID/s,
  )
})

test.each([
  ['the job does not ask for it', { retrySkipped: false }, 'does not have `retrySkipped: true`'],
  [
    'the items have no ids',
    {
      enumerable: () => [{ n: 1 }],
      cursor: (_, index) => index,
      forEach: () => Promise.reject(new Error('No')),
    },
    'Give each item an `id`',
  ],
])('it is not offered, and the call says why, if %s', async (_, more, reason) => {
  const { first, text, post } = await start(more)
  const { url } = await first()
  expect(await text(url)).not.toContain('retry-skipped')
  const answer = await post(`${url}/retry-skipped`, {}, JSON_ONLY)
  expect({ status: answer.status, ...(await answer.json()) }).toMatchObject({
    status: 409,
    message: expect.stringContaining(reason),
  })
})

test("it respects the owner's limit, is for the owner alone, and never starts a second run", async () => {
  const { first, enqueue, waiter, post, shared } = await start({}, { limits: { runsPerOwner: 1 } })
  const one = await first()
  const blocker = await eventually(() => enqueue({ delay: '1h' }).catch(() => null))
  const ask = (headers) => post(`${one.url}/retry-skipped`, {}, headers)
  expect((await ask()).status).toBe(429)
  expect(filesIn(shared).filter((path) => !path.includes(one.id))).toEqual([])
  expect((await ask({ user: 'bob' })).status).toBe(404)
  await waiter.cancel(blocker.id)
  const id = (await ask()).headers.get('location').split('/').at(-1)
  await waiter.finished(id)
  await waiter.delete(id)
  await expect(waiter.retrySkipped(one.id)).rejects.toThrow('has since been deleted')
})

test('a run of skipped items can be paused and resumed, and does each of them once', async () => {
  const { world, first, waiter } = await start({
    async forEach({ id }, { id: runId }) {
      if (world.broken.has(id)) throw new Error('No')
      world.sent.push(id)
      if (id !== world.pauseAt) return
      await waiter.pause(runId)
      await eventually(async () => (await waiter.get(runId)).notice === 'pausing')
    },
  })
  const one = await first()
  Object.assign(world, { broken: new Set(), sent: [], pauseAt: 3 })
  const { id } = await waiter.retrySkipped(one.id)
  const { status } = await until(waiter, id, ({ status }) => status === 'paused' || status === 'succeeded')
  if (status === 'paused') await waiter.resume(id)
  expect(await waiter.finished(id)).toMatchObject({ done: 3, warnings: [] })
  expect(world.sent).toEqual([3, 14, 35])
})

test('an import tries the rows that its job refused, and not those that cannot be read', async () => {
  const stored = []
  let isPicky = true
  const job = defineImportJob({
    name: 'prices',
    columns: ['name', { key: 'price', type: 'number' }],
    retrySkipped: true,
    label: (row) => row.name,
    output: csvFile({ name: 'a.csv' }),
    forEach: (row) =>
      isPicky && row.price > 5 ? Promise.reject(new Error('Too dear')) : stored.push(row.name),
  })
  const { waiter, text, shared } = await startApp({ jobs: [job] })
  const input = { name: 'a.csv', data: 'name;price\nPan;7,5\nPot;x\nLid;1,25\nMill;9' }
  const one = await waiter.finished((await waiter.enqueue(job, {}, { input })).id)
  expect(await text(one.url)).toMatch(/Row 2: Pan: Too dear.*Try the 2 skipped items again/s)
  isPicky = false
  const two = await waiter.finished((await waiter.retrySkipped(one.id)).id)
  expect(two).toMatchObject({ done: 2, skipped: null, subtitle: 'a.csv' })
  expect(stored).toEqual(['Lid', 'Pan', 'Mill'])
  for (const { id } of [one, two]) await waiter.delete(id)
  expect(filesIn(shared)).toEqual([])
})

test.each([
  [[3, 14], '38 done, 2 not', '38 done, 2 not'],
  [upTo(40), 'Nothing was done', '0 of 40 done · 40 items skipped'],
])(
  "the history, the mail and the link's page give the same counts, and only the pages give names: %j",
  async (broken, end, counts) => {
    const { world, first, text, post, smtp } = await start({}, { withMail: true })
    world.broken = new Set(broken)
    await first({ email: { to: 'ann@example.com', password: PASSWORD } })
    const mail = await smtp.mail()
    expect(mail.subject).toBe(`${end}: Reminders`)
    for (const body of [mail.text, mail.html]) {
      expect(body).toContain(counts)
      expect(body).not.toMatch(/Order|address|is ready/)
    }
    expect(await text('/waiter/')).toContain(`>${counts}<`)
    const unlocked = await (await post(mail.link, { password: PASSWORD }, { accept: 'text/html' })).text()
    for (const words of [`>${end}<`, `>${counts}<`, 'Order 3: No']) expect(unlocked).toContain(words)
    expect(unlocked).not.toContain('retry-skipped')
  },
)

test('three thousand ticked UUIDs fit as args', async () => {
  const { waiter } = await start()
  const ids = upTo(3000).map(() => crypto.randomUUID())
  expect((await waiter.enqueue('remind', { ids }, { delay: '1h' })).status).toBe('queued')
})

test('a run of skipped items that meets an outage keeps what it has done', async () => {
  const onItemError = (error) => (error.message === 'Away' ? 'wait' : 'skip')
  function forEach({ id }) {
    if (world.broken.has(id) || id === world.awayAt) throw new Error(world.awayAt ? 'Away' : 'No')
    world.sent.push(id)
  }
  const { world, first, again, waiter } = await start(
    { onItemError, forEach },
    { limits: { outageWait: 150 } },
  )
  const one = await first()
  Object.assign(world, { broken: new Set(), sent: [], awayAt: 35 })
  const { id, notice } = await again(one)
  expect(notice).toBe('outage')
  world.awayAt = undefined
  await waiter.retry(id)
  await waiter.finished(id)
  expect(world.sent).toEqual([3, 14, 35])
})

test('a source that goes round in circles fails the run of skipped items, also if it never gives one of those', async () => {
  function* enumerable() {
    do yield* world.orders
    while (world.isCircular)
  }
  const { world, first, again } = await start({ enumerable })
  const one = await first()
  Object.assign(world, { isCircular: true, orders: upTo(100).map((n) => ({ id: 100 + n })) })
  expect((await again(one)).error).toContain('keeps giving the same item')
})

test('a quota that items meet after they have written is got through, and not met again and again by the same items', async () => {
  let [quota, runs] = [10, 0]
  async function forEach({ id }, { output }) {
    await output.write({ id })
    if (quota-- <= 0) throw new Error('Too many requests')
  }
  function enumerable({ cursor = 0 }) {
    ;[quota, runs] = [10, runs + 1]
    return upTo(25)
      .slice(cursor)
      .map((id) => ({ id }))
  }
  const more = { output: csvFile({ name: 'a.csv' }), itemsCount: undefined, onItemError: () => 'wait' }
  const { first, waiter } = await start({ ...more, forEach, enumerable }, { limits: { outageWait: '3s' } })
  const { id, status } = await first()
  expect(status).toBe('succeeded')
  expect((await textOf(waiter.file(id))).match(/\d+/g).map(Number)).toEqual(upTo(25))
  expect(runs).toBeLessThan(6)
})
