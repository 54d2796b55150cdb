import { defineJob, rawFile } from 'fastify-waiter'
import { expect, onTestFinished, test, vi } from 'vitest'
import { z } from 'zod'
import { JSON_ONLY, puppet, redisClient, startApp } from '../support/app.js'
import { backdate, expire } from '../support/expiry.js'
import { endless } from '../support/site.js'
import { until } from '../support/wait.js'

const identify = ({ headers }) => ({ id: headers.user ?? 'ann' })
const ANN = { owner: 'ann' }

test("a button's press that comes twice or late changes nothing, and leads to the page; a program still gets 409", async () => {
  const job = puppet({ attempts: 1 })
  const { waiter, post } = await startApp({ jobs: [job] })
  const { id, url } = await waiter.enqueue(job)
  async function fail() {
    ;(await job.next()).fail(new Error('No'))
    return waiter.finished(id)
  }
  const seen = { seen: (await fail()).finishedAt }
  await post(`${url}/retry`, seen)
  await fail()
  const late = await post(`${url}/retry`, seen)
  expect(late.headers.get('location')).toBe(url)
  expect((await post(`${url}/cancel`, { seen: '' })).headers.get('location')).toBe(url)
  expect((await post(`${url}/delete`, seen)).headers.get('location')).toBe(url)
  expect((await post(`${url}/cancel`)).status).toBe(409)
  expect((await post(`${url}/retry`, seen, JSON_ONLY)).status).toBe(409)
  expect(await waiter.get(id)).toMatchObject({ status: 'failed' })
})

test('the questions change nothing and are for the owner alone, and a second delete is no error', async () => {
  const job = puppet()
  const { waiter, get, post } = await startApp({ jobs: [job], identify })
  const { id, url } = await waiter.enqueue(job, {}, ANN)
  expect((await get(`${url}/cancel`)).status).toBe(200)
  expect((await get(`${url}/cancel`, { user: 'bob' })).status).toBe(404)
  expect((await get(`${url}/delete`)).headers.get('location')).toBe(url)
  const seen = { seen: (await waiter.cancel(id)).finishedAt }
  expect((await get(`${url}/delete`)).status).toBe(200)
  const deleted = async (headers) =>
    (await post(`${url}/delete?job=puppet`, seen, headers)).headers.get('location')
  expect(await deleted({ user: 'bob' })).toBe('/waiter/?job=puppet&deleted=before')
  expect(await deleted()).toBe('/waiter/?job=puppet&deleted=now')
  expect(await deleted()).toBe('/waiter/?job=puppet&deleted=before')
  expect((await post(`${url}/delete`)).status).toBe(404)
})

test('one showing of a form starts one run for each content that it is sent with', async () => {
  const job = puppet({ args: z.object({ month: z.string() }), form: { fields: ['month'] }, input: true })
  const { origin } = await startApp({ jobs: [job] })
  async function send(submission, month, content) {
    const body = new FormData()
    for (const [name, value] of Object.entries({ 'waiter-submission': submission, month }))
      body.set(name, value)
    body.set('file', new Blob([content]), 'a.csv')
    const response = await fetch(`${origin}/waiter/jobs/puppet`, { method: 'POST', body, headers: JSON_ONLY })
    return (await response.json()).id
  }
  const [first, twin] = await Promise.all([send('1', 'May', 'a'), send('1', 'May', 'a')])
  expect(twin).toBe(first)
  const others = [await send('1', 'June', 'a'), await send('1', 'May', 'b'), await send('2', 'May', 'a')]
  expect(new Set([first, ...others].filter(Boolean)).size).toBe(4)
})

test.each([
  ['its form has all the args', { fields: ['month'] }, { month: 'May' }, true],
  [
    "the form's own args are the run's",
    { fields: ['month'], args: () => ({ shop: 1 }) },
    { month: 'May', shop: 1 },
    true,
  ],
  ['the form would lose an arg', { fields: ['month'] }, { month: 'May', shop: 1 }, false],
  [
    'the form would give another',
    { fields: ['month'], args: () => ({ shop: 2 }) },
    { month: 'May', shop: 1 },
    false,
  ],
  ['there is no form', undefined, { month: 'May' }, false],
])('"Start again" is offered only if it asks for the same: %s', async (_, form, args, isOffered) => {
  const job = puppet({ args: z.object({ month: z.string(), shop: z.number().optional() }), form })
  const { waiter, text } = await startApp({ jobs: [job], identify })
  const { id, url } = await waiter.enqueue(job, args, ANN)
  await waiter.cancel(id)
  const path = /href="([^"]*)">Start again/.exec(await text(url))?.[1]
  expect(Boolean(path)).toBe(isOffered)
  if (!path) return
  expect(await text(path)).toContain('value="May"')
  expect(await text(path, { user: 'bob' })).not.toContain('May')
})

test('"took" leaves out a night of pause, and a day before a retry', async () => {
  const job = puppet({ attempts: 1 })
  const { waiter, text } = await startApp({ jobs: [job, endless()] })
  const [failing, pausing] = [await waiter.enqueue(job), await waiter.enqueue('endless')]
  ;(await job.next()).fail(new Error('No'))
  await until(waiter, pausing.id, 'running')
  await waiter.pause(pausing.id)
  await Promise.all([until(waiter, pausing.id, 'paused'), waiter.finished(failing.id)])
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 3_600_000, shouldAdvanceTime: true })
  onTestFinished(() => vi.useRealTimers())
  await waiter.retry(failing.id)
  ;(await job.next()).finish()
  await Promise.all([waiter.finished(failing.id), waiter.cancel(pausing.id)])
  for (const { url } of [failing, pausing]) expect(await text(url)).toMatch(/took \d+ seconds?</)
})

test.each([
  ['a URL', { perform: () => '/prices' }, 'Done'],
  ['nothing', { perform() {} }, 'Done'],
  ['data', { perform: () => ({ total: 1 }) }, 'Expired'],
  ['a file', { perform() {}, output: rawFile({ name: 'a' }) }, 'Expired'],
])('after `keep`, a run whose result was %s says what is still true', async (kind, options, status) => {
  const host = await startApp({ jobs: [defineJob({ name: 'a', ...options })] })
  const { id, url } = await host.waiter.enqueue('a')
  await host.waiter.finished(id)
  // A run with no result has no cleanup to wait for.
  if (kind === 'nothing') await backdate(redisClient(), `${host.shared.keyPrefix}:run:{${id}}`)
  else await expire(redisClient(), host, id)
  const html = await host.text(url)
  expect(html).toMatch(new RegExp(`data-slot="status">${status}<.*Ended <time`, 's'))
  expect(html.includes('>The result is no longer kept')).toBe(status === 'Expired')
})
