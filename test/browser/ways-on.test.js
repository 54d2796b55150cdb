import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { defineEnumerableJob } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { jobs } from '../fixtures/jobs.js'
import { JSON_ONLY, PASSWORD, puppet, redisClient, startApp, tempDir } from '../support/app.js'
import { cancelOn, sees, shareBrowser, violationsOf } from '../support/browser.js'
import { backdate } from '../support/expiry.js'
import { useQuickScrypt } from '../support/scrypt.js'
import { until } from '../support/wait.js'

useQuickScrypt()

const openPage = shareBrowser()

test('when nothing moves, the estimate goes, and then the page says since when', async () => {
  const job = puppet()
  const { waiter, origin, text, shared } = await startApp({ jobs: [job] })
  const { id, url } = await waiter.enqueue(job)
  const { progress } = await job.next()
  const page = await openPage()
  await page.clock.install()
  await page.goto(origin + url)
  let done = 0
  await until(waiter, id, ({ etaMs }) => void progress({ done: ++done, total: 10_000 }) || etaMs !== null)
  await until(waiter, id, ({ etaMs }) => etaMs === null)
  await expect.poll(() => page.locator('[data-slot=eta]').textContent()).toBe('')
  await page.clock.fastForward(21_000)
  await sees(page, /nothing has moved since .*\d:\d\d/)
  await redisClient().hincrby(`${shared.keyPrefix}:run:{${id}}`, 'movedAt', -21_000)
  expect(await text(url)).toMatch(/>Still working, but nothing has moved since .* UTC\.</)
  progress({ done: done + 1 })
  await expect.poll(() => page.locator('[data-slot=notice]').textContent()).toBe('')
})

test('a pause that a stuck item holds up says so too, and a screen reader hears whole sentences', async () => {
  const job = defineEnumerableJob({
    name: 'stuck',
    enumerable: () => [1, 2],
    forEach: (n, { signal }) => n === 2 && once(signal, 'abort'),
    cursor: (n) => n,
  })
  const { waiter, origin } = await startApp({ jobs: [job] })
  const { id, url } = await waiter.enqueue(job)
  await until(waiter, id, ({ done }) => done === 1)
  const page = await openPage()
  await page.clock.install()
  await page.goto(origin + url)
  await waiter.pause(id)
  await sees(page, 'Pausing…')
  await page.clock.fastForward(21_000)
  await sees(page, /Pausing… Still working/)
  expect(await page.getByRole('status').textContent()).toMatch(
    /^In progress\. 50%\. Pausing… Still .*[^.]\.$/,
  )
  await waiter.cancel(id)
})

test('the estimate of a partitioned run goes too', async () => {
  const { waiter } = await startApp({ jobs })
  const args = { count: 40, size: 20, slow: true, holdAt: 39, gate: `${tempDir()}/never` }
  const { id } = await waiter.enqueue('parted-raw', args)
  await until(waiter, id, ({ etaMs }) => etaMs !== null)
  expect(await until(waiter, id, ({ etaMs }) => etaMs === null)).toMatchObject({ status: 'running' })
})

test('a partitioned run gives no estimate rather than one that counts a stall as its pace', async () => {
  let release
  const stall = new Promise((resolve) => {
    release = resolve
  })
  let isStalling = false
  const job = defineEnumerableJob({
    name: 'stalling',
    partitions: () => [0],
    itemsCount: () => 2000,
    enumerable: () => Array(2000).keys(),
    forEach: () => (isStalling ? stall : sleep(20)),
  })
  const { waiter, shared } = await startApp({ jobs: [job] })
  const { id } = await waiter.enqueue(job)
  await until(waiter, id, ({ etaMs }) => etaMs !== null)
  isStalling = true
  await until(waiter, id, ({ etaMs }) => etaMs === null)
  const [redis, key, hour] = [redisClient(), `${shared.keyPrefix}:run:{${id}}:partitions`, 3_600_000]
  const estimate = JSON.parse(await redis.hget(key, 'estimate'))
  estimate.pace.movedAt -= hour
  await redis.hset(key, 'estimate', JSON.stringify(estimate))
  isStalling = false
  release()
  const { done } = await waiter.get(id)
  for await (const run of waiter.watch(id)) {
    expect(run.etaMs).toBe(null)
    if (run.done > done + 50) break
  }
  await waiter.cancel(id)
})

test('a paused queue shows on the page and in the health check, until it is resumed', async () => {
  const job = puppet()
  const { waiter, origin, get } = await startApp({ jobs: [job] })
  const running = await waiter.enqueue(job)
  await job.next()
  await waiter.queues[0].pause()
  const page = await openPage()
  await page.goto(origin + (await waiter.enqueue(job)).url)
  await sees(page, 'on hold')
  expect((await waiter.get(running.id)).notice).toBe(null)
  const health = async () => (await get('/waiter/health')).json()
  expect(await health()).toEqual({
    status: 'paused',
    workers: { default: true },
    queues: expect.any(Object),
    paused: ['default'],
  })
  await waiter.queues[0].resume()
  await sees(page, 'In progress')
  expect([await page.locator('[data-slot=notice]').textContent(), (await health()).status]).toEqual([
    '',
    'ok',
  ])
})

test('a run that is cancelled, has failed or has expired leads back to where it was asked for', async () => {
  const job = puppet({ attempts: 1 })
  const after = (app) =>
    app.get('/reports', (_, reply) =>
      reply.type('text/html').send('<form method="post" action="/start/puppet"><button>Go</button></form>'),
    )
  const before = (app) =>
    app.addContentTypeParser('application/x-www-form-urlencoded', (_, __, done) => done(null))
  const { origin, shared } = await startApp({ jobs: [job], before, after })
  const page = await openPage()
  await page.goto(`${origin}/reports?month=3`)
  const endings = [
    () => cancelOn(page),
    ({ fail }) => fail(new Error('No')),
    async ({ id, finish }) => {
      finish(1)
      await sees(page, 'Ready')
      await backdate(redisClient(), `${shared.keyPrefix}:run:{${id}}`)
      await page.reload()
    },
  ]
  for (const end of endings) {
    await page.getByRole('button', { name: 'Go' }).click()
    await page.waitForURL('**/runs/*')
    await end(await job.next())
    await sees(page, /Cancelled|Failed|Expired/)
    expect(await page.getByText(/start again/i).count()).toBe(0)
    await page.getByRole('link', { name: 'Go back' }).click()
    await page.waitForURL(`${origin}/reports?month=3`)
  }
})

test('`returnTo` is a path on this site, whoever gives it', async () => {
  const { waiter, postJson, text } = await startApp({ jobs: [puppet()] })
  for (const returnTo of [
    'https://example.com',
    '//example.com',
    '/\\example.com',
    '/\t/example.com',
    'javascript:1',
  ])
    await expect(waiter.enqueue('puppet', {}, { returnTo })).rejects.toThrow('a path on this site')
  const pageAfter = async (options) =>
    text(
      (
        await (
          await postJson('/start/puppet', { options }, { ...JSON_ONLY, referer: 'https://example.com/x' })
        ).json()
      ).url,
    )
  expect(await pageAfter()).not.toContain('Go back')
  expect(await pageAfter({ returnTo: '/a?b="c"' })).toContain('href="/a?b=&quot;c&quot;">Go back')
})

const wayIn = (html) => /<a class="waiter-button" href="([^"]*)">([^<]*)/.exec(html)?.slice(1)

test.each([
  ['its owner', 'ann', '/reports?month=3', ['/reports?month=3', 'Start again']],
  ['a colleague', 'bob', '/reports?month=3', ['/waiter/', 'History']],
  ['anyone, if no query is given away', undefined, '/reports', ['/reports', 'Start again']],
  ['nobody else', undefined, '/reports?month=3', ['/', 'Go to the site']],
])('an expired mailed link leads on for %s', async (_, id, returnTo, way) => {
  const identify = id && (() => ({ id }))
  const { waiter, smtp, text, shared } = await startApp({ jobs, withMail: true, identify })
  const email = { to: 'ann@example.com', password: PASSWORD }
  const run = await waiter.enqueue('csv', { count: 1 }, { owner: 'ann', email, returnTo })
  const { link } = await smtp.mail(0)
  await backdate(redisClient(), `${shared.keyPrefix}:run:{${run.id}}`)
  const page = await text(link)
  expect([page.includes('This has expired'), wayIn(page)]).toEqual([true, way])
})

test('a refused request leads back to the page that made it, and an unknown run to the history', async () => {
  const job = puppet()
  const after = (app) => app.post('/projects/:id/report', (_, reply) => reply.waitFor(job))
  const identify = () => ({ id: 'ann' })
  const { origin, waiter, postJson, text } = await startApp({
    jobs: [job],
    identify,
    after,
    limits: { runsPerOwner: 1 },
  })
  await waiter.enqueue(job, {}, { owner: 'ann' })
  const id = 'a'.repeat(32)
  const refused = await postJson(`/projects/${id}/report`, {}, { referer: `${origin}/reports?month=3` })
  const html = await refused.text()
  expect([refused.status, wayIn(html)]).toEqual([429, ['/reports?month=3', 'Go back']])
  expect(html).toContain('href="/waiter/">History')
  expect(wayIn(await text(`/waiter/runs/${id}`))).toEqual(['/waiter/', 'History'])
})

test.each([{}, { input: true }])('a request form leads back, and a refusal leads to it: %j', async (more) => {
  const job = puppet({ form: true, ...more })
  const limits = { runsPerOwner: 1 }
  const { origin, waiter } = await startApp({ jobs: [job, ...jobs], identify: () => ({ id: 'ann' }), limits })
  await waiter.enqueue('csv', { count: 1 }, { owner: 'ann', delay: '1h' })
  const page = await openPage({ javaScriptEnabled: false })
  const hrefOf = (name) => page.getByRole('link', { name }).getAttribute('href')
  await page.goto(`${origin}/waiter/jobs/puppet?month=3`, { referer: `${origin}/reports` })
  expect([await hrefOf('Go back'), await hrefOf('History')]).toEqual(['/reports', '/waiter/'])
  if (more.input)
    await page.setInputFiles('[type=file]', { name: 'a', mimeType: 'text/plain', buffer: Buffer.from('a') })
  await page.getByRole('button', { name: /Start|Upload/ }).click()
  await sees(page, 'too many unfinished')
  expect([await hrefOf('Go back'), await hrefOf('History')]).toEqual([
    '/waiter/jobs/puppet?month=3',
    '/waiter/',
  ])
})

test('a queue that is paused and resumed keeps the owners in their turns', async () => {
  const job = puppet()
  const { waiter } = await startApp({ jobs: [job], queues: { default: { concurrency: 1 } } })
  await waiter.queues[0].pause()
  for (const owner of ['ann', 'ann', 'ann', 'bob']) await waiter.enqueue(job, {}, { owner })
  await waiter.queues[0].resume()
  for (let n = 0; n < 4; n++) (await job.next()).finish()
  expect(job.attempts.map(({ owner }) => owner)).toEqual(['ann', 'bob', 'ann', 'ann'])
})

test('the password can be seen while it is typed; then the address can, and another mail is offered', async () => {
  const job = puppet()
  const { waiter, origin, smtp } = await startApp({ jobs: [job], withMail: true })
  const { id, url } = await waiter.enqueue(job)
  ;(await job.next()).finish(1)
  await waiter.finished(id)
  const page = await openPage()
  await page.goto(origin + url)
  for (const [offer, domain] of [
    ['Email me a link', 'exmaple.com'],
    ['Send another email', 'example.com'],
  ]) {
    await page.locator('summary', { hasText: offer }).click()
    await page.getByLabel('Email address').fill(`annabel@${domain}`)
    const password = page.getByLabel('Choose a password')
    await password.fill(PASSWORD)
    await page.getByRole('button', { name: 'Show' }).click()
    expect([await password.getAttribute('type'), await violationsOf(page)]).toEqual(['text', []])
    await page.getByRole('button', { name: 'Email me the link' }).click()
    await sees(page, `annabel@${domain}`)
    await sees(page, 'The email has been sent')
  }
  // The page may so far say "sent" only of the first address.
  await smtp.mail(1)
  expect(smtp.mails.map(({ recipients }) => recipients[0])).toEqual([
    'annabel@exmaple.com',
    'annabel@example.com',
  ])
})

test('a row of the history names its file and says how long it took', async () => {
  const { waiter, text } = await startApp({ jobs, identify: () => ({ id: 'ann' }) })
  await waiter.finished((await waiter.enqueue('csv', { count: 1 }, { owner: 'ann' })).id)
  expect(await text('/waiter/')).toMatch(/>n\.csv<.*took \d+ seconds?</s)
})

test("a refusal's text is in the reader's language, and its message and issues stay as programs know them", async () => {
  const { waiter, postJson } = await startApp({ jobs: [puppet()], withMail: true })
  const { url } = await waiter.enqueue('puppet')
  const headers = { ...JSON_ONLY, 'accept-language': 'de' }
  expect(await (await postJson(`${url}/email`, { password: PASSWORD }, headers)).json()).toMatchObject({
    text: expect.stringMatching(/^Diese Anfrage .*email: Geben Sie/),
    message: 'email: Enter an email address.',
    issues: [{ field: 'email', message: 'Enter an email address.' }],
  })
})

test('the page names every address that waits, and says when the mail is on its way and no more can be sent', async () => {
  const job = puppet()
  const { waiter, post, text } = await startApp({ jobs: [job], withMail: true, limits: { mailsPerRun: 2 } })
  const { id, url } = await waiter.enqueue(job)
  await waiter.queues.find(({ name }) => name === 'waiter-mail').pause()
  for (const email of ['annabel@example.com', 'bob@example.org'])
    await post(`${url}/email`, { email, password: PASSWORD })
  expect(await text(url)).toMatch(
    />an•••@example.com<.*when this is ready.*>b•••@example.org<.*when this is ready/s,
  )
  ;(await job.next()).finish(1)
  await waiter.finished(id)
  expect(await text(url)).toMatch(/>Sending the email.*>No more emails/s)
})

test('a row of the history says how many rows an import took and left', async () => {
  const { waiter, text } = await startApp({ jobs, identify: () => ({ id: 'ann' }) })
  const input = { name: 'a.csv', data: 'n\n1\nx\n2' }
  await waiter.finished((await waiter.enqueue('import', {}, { owner: 'ann', input })).id)
  expect(await text('/waiter/')).toMatch(/>2 rows imported<.*>1 row skipped</)
})

test('an import has one colour if all rows went in, another if some did, and a third if none did', async () => {
  const { waiter, origin } = await startApp({ jobs })
  const page = await openPage()
  async function colourAfter(data) {
    const { id, url } = await waiter.enqueue('import', {}, { input: { name: 'a.csv', data } })
    await waiter.finished(id)
    await page.goto(origin + url)
    return page.locator('.waiter-badge').evaluate((badge) => getComputedStyle(badge).color)
  }
  const colours = [await colourAfter('n\n1'), await colourAfter('n\n1\nx'), await colourAfter('n\nx')]
  expect(new Set(colours).size).toBe(3)
})
