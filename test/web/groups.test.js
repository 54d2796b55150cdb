import { defineEnumerableJob, defineJob, rawFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { JSON_ONLY, namespace, owned, PASSWORD, puppet, startApp, startWaiter } from '../support/app.js'
import { startCluster } from '../support/cluster.js'
import { startRedis } from '../support/redis.js'
import { useQuickScrypt } from '../support/scrypt.js'
import { keysHolding } from '../support/search.js'
import { until } from '../support/wait.js'

useQuickScrypt()

const report = defineJob({
  name: 'report',
  shared: true,
  form: true,
  output: rawFile({ name: 'a.txt' }),
  perform: ({ output, group }) => output.write(String(group)),
})
const payslip = defineJob({ name: 'payslip', perform: () => 'private' })

/** `as('ann', 'shop')` is Ann while she works for that shop. Without a team, hers is looked up in `teams`. */
const as = (user, team) => ({ 'x-user': user, ...(team && { 'x-team': team }) })
async function startTeams(options = {}) {
  const teams = { ann: 'shop', cy: 'shop', bob: 'rival' }
  const site = await startApp({
    jobs: [report, payslip],
    identify: ({ headers }) => headers['x-user'] && { id: headers['x-user'], team: headers['x-team'] },
    groupOf: async ({ id, team }) => team ?? teams[id],
    ...options,
  })
  const json = async (path, user) => (await site.get(path, { ...user, ...JSON_ONLY })).json()
  const start = async (job, user, given) =>
    (await site.postJson(`/start/${job}`, { options: given }, { ...user, ...JSON_ONLY })).json()
  const idsAt = async (path, user) => (await json(path, user)).runs.map(({ id }) => id)
  return { ...site, teams, json, start, idsAt }
}

test('a run takes its group from the user, and shows it to the job, hooks, inspect and the store, but to no user', async () => {
  const [ends, rows] = [[], new Map()]
  const store = { read: (id) => rows.get(id), write: (id, record) => rows.set(id, record) }
  const { waiter, start, post, text } = await startTeams({ store, onEnd: (_, end) => ends.push(end.group) })
  const { id } = await start('report', as('ann'))
  const run = await waiter.finished(id)
  expect([await text(run.result.file.url, as('ann')), (await waiter.inspect(id)).group]).toEqual([
    'shop',
    'shop',
  ])
  expect(JSON.stringify(run)).not.toContain('shop')
  await expect.poll(() => [ends, rows.get(id)?.group]).toEqual([['shop'], 'shop'])

  const groupOf = async (started) => (await waiter.inspect((await started).id)).group
  expect(await groupOf((await post('/waiter/jobs/report', {}, { ...as('bob'), ...JSON_ONLY })).json())).toBe(
    'rival',
  )
  expect(await groupOf(start('report', as('ann'), { owner: 'dee' }))).toBe(null)
  expect(await groupOf(start('report', as('ann'), { owner: 'dee', group: 7 }))).toBe('7')
  expect(await groupOf(start('report', as('nomad')))).toBe(null)
  expect((await runJob(report, {}, { group: 7 })).file.text()).toBe('7')
})

test('partitions, and a run that tries skipped items again, stay in the group', async () => {
  const seen = []
  const job = defineEnumerableJob({
    name: 'parts',
    onItemError: 'skip',
    retrySkipped: true,
    partitions: () => [1, 2],
    enumerable: ({ partition }) => [partition],
    forEach: (_, { group }) => seen.push(group) === 1 && Promise.reject(new Error('No')),
  })
  const waiter = await startWaiter({ jobs: [job] })
  const { id } = await waiter.finished((await waiter.enqueue(job, {}, { owner: 'ann', group: 'shop' })).id)
  await waiter.finished((await waiter.retrySkipped(id)).id)
  expect([seen, (await waiter.list({ group: 'shop' })).runs.length]).toEqual([['shop', 'shop', 'shop'], 2])
})

test("the team's history has what the user may view, on full pages, and the tray stays personal", async () => {
  const { waiter, start, idsAt, json, text } = await startTeams({ worker: false })
  const shared = await start('report', as('ann'))
  const earlier = await waiter.enqueue(report, {}, { owner: 'ann' })
  for (let n = 0; n < 25; n++) await start('payslip', as('ann'))
  const own = await start('payslip', as('cy'))
  await start('report', as('bob'))

  expect(await json('/waiter/?scope=group', as('cy'))).toMatchObject({
    runs: [{ id: own.id }, { id: shared.id }],
    cursor: null,
  })
  expect(await idsAt('/waiter/', as('cy'))).toEqual([own.id])
  expect(await idsAt('/waiter/tray', as('cy'))).toEqual([own.id])
  expect(await idsAt('/waiter/?scope=group', as('nomad'))).toEqual([])
  expect(await idsAt('/waiter/', as('ann', 'rival'))).toEqual([earlier.id])
  expect((await waiter.list({ group: 'shop', limit: 100 })).runs).toHaveLength(27)
  expect(await text('/waiter/?scope=group', as('ann'))).toMatch(
    /Mine.*aria-current="page">Team.*\?scope=group&amp;cursor=/s,
  )
  expect(await text('/waiter/', as('nomad'))).not.toContain('Team')
})

test("someone in two groups never joins the other group's run", async () => {
  const { start } = await startTeams({ worker: false })
  for (const options of [{ unique: true }, { idempotencyKey: 'key' }]) {
    const ids = []
    for (const team of ['shop', 'rival', 'shop'])
      ids.push((await start('report', as('ann', team), options)).id)
    expect([ids[0] === ids[1], ids[0] === ids[2]]).toEqual([false, true])
  }
})

test('a socket that is open when its user leaves the group is not sent the result', async () => {
  const job = puppet({ shared: true })
  const { start, socket, teams } = await startTeams({ jobs: [job] })
  const { url } = await start('puppet', as('ann'))
  const { finish } = await job.next()
  const open = (path, user) => socket(path, { headers: as(user) })
  const [stays, leaves, tray] = [open(url, 'cy'), open(url, 'ann'), open('/waiter', 'ann')]
  for (const { message } of [stays, leaves, tray]) await message(({ status }) => status === 'running')
  teams.ann = 'rival'
  finish('the result')
  await stays.message(({ result }) => result?.data === 'the result')
  expect(await Promise.all([leaves.closed, tray.closed])).toEqual([1013, 1013])
  expect(JSON.stringify([leaves.messages, tray.messages])).not.toContain('the result')
})

test('a deploy that adds `shared` reveals no earlier run, and one that removes it hides them', async () => {
  const shared = namespace()
  const site = (isShared) =>
    startTeams({ ...shared, worker: false, jobs: [defineJob({ name: 'a', shared: isShared, perform() {} })] })
  const [closed, open] = [await site(false), await site(true)]
  const runs = [await closed.start('a', as('ann')), await open.start('a', as('ann'))]
  const statuses = ({ get }) => Promise.all(runs.map(async ({ url }) => (await get(url, as('cy'))).status))
  expect([await statuses(open), await statuses(closed)]).toEqual([
    [404, 200],
    [404, 404],
  ])
})

const ROUTES = {
  download: ['GET file', 'GET skipped', 'GET email', 'POST email', 'POST email/withdraw'],
  email: ['GET email', 'POST email', 'POST email/withdraw'],
  review: ['GET review', 'POST review', 'POST confirm'],
  pause: ['POST pause'],
  resume: ['POST resume'],
  cancel: ['GET cancel', 'POST cancel'],
  retry: ['POST retry', 'POST retry-skipped'],
  delete: ['GET delete', 'POST delete'],
}

test('each action guards its own routes and no others: 403 for a viewer, and 404 for anyone else', async () => {
  const { waiter, get, post } = await startTeams({
    worker: false,
    withMail: true,
    authorize: ({ id }, _, action) => action !== id,
  })
  const all = [...new Set(Object.values(ROUTES).flat())]
  async function answered(status, lacking) {
    const routes = []
    for (const route of all) {
      const [method, path] = route.split(' ')
      const url = `${(await waiter.enqueue(report, {}, { owner: lacking })).url}/${path}`
      const headers = { ...as(lacking), ...JSON_ONLY }
      const answer = await (method === 'GET' ? get(url, headers) : post(url, {}, headers))
      // To a browser, deleting a run that is not there leads to the history.
      if (answer.status === status || (status === 404 && route === 'GET delete')) routes.push(route)
    }
    return routes.sort()
  }
  for (const [action, routes] of Object.entries(ROUTES))
    expect({ action, refused: await answered(403, action) }).toEqual({ action, refused: routes.toSorted() })
  expect(await answered(404, 'view')).toEqual(all.toSorted())
})

test('a colleague is shown no button that they may not press', async () => {
  const job = puppet({
    shared: true,
    attempts: 1,
    steps: ['One'],
    output: rawFile({ name: 'a.txt' }),
    form: true,
  })
  const { waiter, start, text } = await startTeams({ jobs: [job], withMail: true })
  const returnTo = '/waiter/jobs/puppet?month=secret'
  const { id, url } = await start('puppet', as('ann'), {
    returnTo,
    email: { to: 'ann@example.com', signIn: true },
  })
  async function offered(user) {
    const html = (await text(url, as(user))) + (await text('/waiter/?scope=group', as(user)))
    const found = html.matchAll(
      /(?:href|action)="\/waiter\/(?:runs\/\w+\/(\w+)|jobs\/puppet\W(again|month))/g,
    )
    return [...new Set([...found].map(([, action, form]) => action ?? form))].sort().join(' ')
  }
  const first = await job.next()
  expect([await offered('ann'), await offered('cy')]).toEqual(['cancel email month pause', ''])
  expect(await text(url, as('cy'))).not.toContain('example.com')
  first.fail(new Error('No'))
  await until(waiter, id, 'failed')
  expect([await offered('ann'), await offered('cy')]).toEqual([
    expect.stringMatching(/^again delete.* retry$/),
    '',
  ])
  await waiter.retry(id)
  ;(await job.next()).finish()
  await until(waiter, id, 'succeeded')
  expect([await offered('ann'), await offered('cy')]).toEqual(['delete email file month', 'file'])
})

test('a password link is judged when it is asked for, also together with a new run', async () => {
  const mayMail = new Set(['ann'])
  const authorize = ({ id }, _, action) => action !== 'email' || mayMail.has(id)
  const { waiter, start, post, smtp, json } = await startTeams({ withMail: true, authorize })
  const email = { to: 'a@example.com', password: PASSWORD }
  expect((await start('report', as('cy'), { email })).code).toBe('WAITER_FORBIDDEN')
  expect((await post('/waiter/jobs/report', { email: email.to, password: PASSWORD }, as('cy'))).status).toBe(
    403,
  )
  expect((await waiter.list({ owner: 'cy' })).runs).toEqual([])
  await start('report', as('ann'), { email })
  mayMail.clear()
  expect((await post(new URL((await smtp.mail()).link).pathname, email, as('bob'))).status).toBe(303)
  expect(Object.values((await json('/waiter/tray', as('ann'))).denied)).toEqual([[]])
})

test('an `authorize` of two arguments that looks runs up in a table still lets a new run be mailed', async () => {
  const table = new Map()
  const authorize = (user, run) => table.get(run.id).owner === user.id
  const { start, smtp } = await startTeams({ withMail: true, groupOf: undefined, authorize })
  await start('report', as('ann'), { email: { to: 'a@example.com', password: PASSWORD } })
  expect((await smtp.mail()).link).toContain('/links/')
})

test('a repeat gets its run before `authorize` knows of it, but no mail to another address', async () => {
  const { start } = await startTeams({ withMail: true, worker: false, authorize: () => false })
  const ask = (to) => start('report', as('ann'), { idempotencyKey: 'a', email: { to, password: PASSWORD } })
  const { id } = await ask('a@example.com')
  expect(await ask('a@example.com')).toMatchObject({ id, mail: 'requested' })
  expect((await ask('b@example.com')).code).toBe('WAITER_FORBIDDEN')
})

test("erasing a group leaves nothing of it, and all of its members' other runs", async () => {
  const redis = owned(await startRedis())
  const onEnd = () => Promise.reject(new Error('Away'))
  const waiter = await startWaiter({ jobs: [report], redis: redis.url, onEnd })
  const run = (options) => waiter.enqueue(report, {}, { owner: 'ann', group: 'the-shop', ...options })
  const kept = await run({ group: 'rival' })
  const gone = [await waiter.finished((await run()).id), await run({ owner: undefined, delay: '1h' })]
  await expect.poll(() => keysHolding(redis.client, 'the-shop', '*on-end*')).not.toEqual([])
  expect(await waiter.erase({ group: 'the-shop' })).toEqual({ runs: 2 })
  expect(await keysHolding(redis.client, 'the-shop')).toEqual([])
  expect(await Promise.all(gone.map(({ id }) => waiter.get(id)))).toEqual([null, null])
  expect((await waiter.list({ owner: 'ann' })).runs).toMatchObject([{ id: kept.id }])
  await waiter.erase({ owner: 'ann' })
  expect(await redis.client.keys('*:group:*:history')).toEqual([])
  await expect(waiter.erase({ owner: 'ann', group: 'rival' })).rejects.toThrow('`erase.group`')
})

test('listing a group takes as many commands however many runs others have, and works on a Cluster', async () => {
  const redis = owned(await startRedis())
  const waiter = await startWaiter({ jobs: [payslip], redis: redis.url, worker: false })
  await waiter.enqueue(payslip, {}, { group: 'shop' })
  async function reads() {
    await redis.client.config('RESETSTAT')
    await waiter.list({ group: 'shop' })
    return (await redis.client.info('commandstats'))
      .match(/cmdstat_(hmget|zrevrangebyscore):calls=\d+/g)
      .sort()
  }
  const alone = await reads()
  for (let n = 0; n < 50; n++) await waiter.enqueue(payslip, {}, { group: `other ${n % 5}` })
  expect(await reads()).toEqual(alone)

  const clustered = await startWaiter({ jobs: [payslip], redis: (await startCluster(3)).url })
  const { id } = await clustered.finished((await clustered.enqueue(payslip, {}, { owner: 1, group: 2 })).id)
  expect((await clustered.list({ group: 2 })).runs).toMatchObject([{ id }])
  expect(await clustered.erase({ group: 2 })).toEqual({ runs: 1 })
})

test("an operator lists everyone's unfinished runs, from every queue, newest first", async () => {
  const other = defineJob({ name: 'other', queue: 'other', perform() {} })
  const shared = namespace()
  const waiter = await startWaiter({ ...shared, jobs: [report, other], worker: false })
  const runs = []
  for (let n = 0; n < 7; n++)
    runs.push(await waiter.enqueue(n % 2 ? report : other, {}, { owner: n || undefined }))
  await waiter.cancel(runs.pop().id)
  const operator = await startWaiter({ ...shared, jobs: [payslip], worker: false })
  const first = await operator.list({ everyone: true, limit: 4 })
  const second = await operator.list({ everyone: true, limit: 4, cursor: first.cursor })
  const listed = [...first.runs, ...second.runs]
  expect([listed.map(({ id }) => id).sort(), second.cursor]).toEqual([runs.map(({ id }) => id).sort(), null])
  expect(listed.map(({ createdAt }) => createdAt)).toEqual(runs.map(({ createdAt }) => createdAt).reverse())
  expect((await operator.list({ everyone: true, status: 'running' })).runs).toEqual([])
  for (const options of [
    {},
    { everyone: false },
    { everyone: true, status: 'failed' },
    { owner: 1, group: 2 },
  ])
    await expect(operator.list(options)).rejects.toThrow('`list')
})

test.each([
  ['denies the download', (action) => action === 'view', { code: 'WAITER_FORBIDDEN' }],
  ['denies the view', (action) => action !== 'view', { code: 'WAITER_FORBIDDEN' }],
  ['throws', () => Promise.reject(new Error('The table is away.')), { statusCode: 500 }],
])('a mail is refused when its request joins a run and `authorize` %s', async (_, allows, answer) => {
  const table = new Set()
  const authorize = (_, { id }, action) => table.has(id) && allows(action)
  const { waiter, start } = await startTeams({ withMail: true, worker: false, authorize })
  const { id } = await start('report', as('ann'), { unique: true })
  table.add(id)
  const email = { to: 'a@example.com', password: PASSWORD }
  expect(await start('report', as('ann'), { unique: true, email })).toMatchObject(answer)
  expect((await waiter.get(id)).mail).toBe(null)
})

test('one hidden run does not make the history ask `authorize` about all the others', async () => {
  const [asked, hidden] = [new Set(), new Set()]
  const authorize = (_, { id }) => asked.add(id) && !hidden.has(id)
  const { waiter, idsAt } = await startTeams({ worker: false, authorize })
  const newestFirst = []
  for (let count = 0; count < 40; count++)
    newestFirst.unshift((await waiter.enqueue(payslip, {}, { owner: 'ann' })).id)
  hidden.add(newestFirst[0])
  expect(await idsAt('/waiter/', as('ann'))).toEqual(newestFirst.slice(1, 21))
  expect(asked.size).toBeLessThan(25)
})
