import helmet from '@fastify/helmet'
import { defineEnumerableJob, defineJob, rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { JSON_ONLY, puppet, startApp } from '../support/app.js'

const output = rawFile({ name: 'a.txt' })
const jobs = [
  defineJob({ name: 'file', output, perform: ({ output }) => output.write('hello') }),
  defineJob({ name: 'echo', perform: ({ args }) => args.value }),
  defineJob({ name: 'warns', output, perform: ({ warn }) => warn('Careful') }),
  defineJob({ name: 'fails', attempts: 1, perform: () => Promise.reject(new Error('No')) }),
  defineEnumerableJob({
    name: 'skips',
    output,
    onItemError: 'skip',
    enumerable: () => [1],
    forEach: () => Promise.reject(new Error('No')),
  }),
]
const NAVIGATION = { accept: 'text/html', 'sec-fetch-mode': 'navigate' }

async function start(more) {
  const { app, waiter } = await startApp({ jobs: [...jobs, puppet()], ...more })
  const ask = (job, { args, options, headers = NAVIGATION } = {}) =>
    app.inject({
      method: 'POST',
      url: `/start/${job}`,
      headers,
      payload: { args, options: { wait: '10s', ...options } },
    })
  const leadsTo = async (...given) =>
    (await ask(...given)).headers.location.replace(/^\/waiter\/runs\/\w+/, 'page')
  return { ask, leadsTo, waiter }
}

test.each([
  ['a file', 'file', {}, 'page/file'],
  ['a file, over plain HTTP', 'file', { headers: { accept: 'text/html' } }, 'page/file'],
  ['a URL', 'echo', { args: { value: '/prices' } }, '/prices'],
  ['a URL that is to be a link', 'echo', { args: { value: '/prices' }, options: { download: true } }, 'page'],
  ['data', 'echo', { args: { value: 1 } }, 'page'],
  ['a warning', 'warns', {}, 'page'],
  ['a skipped item', 'skips', {}, 'page'],
  ['a failure', 'fails', {}, 'page'],
  ['a run that is too slow', 'puppet', { options: { wait: 20 } }, 'page'],
  ['no wait', 'file', { options: { wait: undefined } }, 'page'],
  ['a script', 'file', { headers: { 'sec-fetch-mode': 'cors' } }, 'page'],
  ['Turbo over plain HTTP', 'file', { headers: { accept: 'text/vnd.turbo-stream.html, text/html' } }, 'page'],
  ['htmx over plain HTTP', 'file', { headers: { 'hx-request': 'true' } }, 'page'],
])('with `wait`, %s', async (_, job, request, place) => {
  expect(await (await start()).leadsTo(job, request)).toBe(place)
})

test('JSON gets the snapshot as it is when the wait is over', async () => {
  const { ask } = await start()
  const done = await ask('file', { headers: JSON_ONLY })
  expect(done.statusCode).toBe(202)
  expect(done.json()).toMatchObject({ status: 'succeeded', result: { file: { size: 5 } } })
  expect((await ask('puppet', { headers: JSON_ONLY, options: { wait: 20 } })).json().finishedAt).toBe(null)
})

test("another site is offered as a link where the host's `form-action` would stop the redirect", async () => {
  const args = { value: 'https://example.com/report' }
  expect(await (await start()).leadsTo('echo', { args })).toBe(args.value)
  expect(await (await start({ before: (app) => app.register(helmet) })).leadsTo('echo', { args })).toBe(
    'page?download=1',
  )
})

test('a wait of over ten seconds is refused before anything is queued, and so is a wait for `enqueue`', async () => {
  const { ask, waiter } = await start()
  expect((await ask('file', { options: { wait: '11s', owner: 'ann' } })).json().message).toMatch(
    /runOptions\.wait.*10s/,
  )
  expect((await waiter.list({ owner: 'ann' })).runs).toEqual([])
  await expect(waiter.enqueue('file', {}, { wait: '1s' })).rejects.toThrow('wait')
})
