import { randomBytes } from 'node:crypto'
import { truncateSync } from 'node:fs'
import { parse } from 'content-disposition'
import { defineEnumerableJob, defineJob, rawFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { filesIn, JSON_ONLY, puppet, startApp } from '../support/app.js'
import { until } from '../support/wait.js'

const echo = defineJob({ name: 'echo', perform: ({ args }) => args.value })
const file = defineJob({
  name: 'file',
  output: rawFile({ name: ({ name }) => name, type: 'text/html' }),
  perform: ({ args, output }) => output.write(args.text),
})

async function finished(job, args, runOptions) {
  const host = await startApp({ jobs: [echo, file] })
  return { ...host, run: await host.waiter.finished((await host.waiter.enqueue(job, args, runOptions)).id) }
}

test('waitFor redirects a browser to the page, and gives a program 202 and the snapshot', async () => {
  const { postJson, get } = await startApp({ jobs: [puppet()] })
  const page = await postJson('/start/puppet')
  expect([page.status, page.headers.get('location')]).toEqual([
    303,
    expect.stringMatching(/^\/waiter\/runs\/[0-9a-f]{32}$/),
  ])
  const json = await postJson('/start/puppet', {}, JSON_ONLY)
  const { id, url } = await json.json()
  expect([json.status, json.headers.get('location')]).toEqual([202, url])
  expect(await (await get(url, JSON_ONLY)).json()).toMatchObject({ id })
})

test('a URL result is a redirect, or a link with download', async () => {
  const { run, get, text } = await finished(echo, { value: '/reports/1' })
  expect((await get(run.url)).headers.get('location')).toBe('/reports/1')
  expect(await text(`${run.url}?download=1`)).toContain('href="/reports/1"')
  const linked = await finished(echo, { value: '/reports/1' }, { download: true })
  expect(await linked.text(linked.run.url)).toContain('href="/reports/1"')
})

test.each(['javascript:alert(1)', '//host.example'])(
  'the result %s is never a link or a redirect',
  async (value) => {
    const { run, get } = await finished(echo, { value })
    const page = await get(run.url)
    const html = await page.text()
    expect([page.status, html.includes(`>${value}<`), html.includes(`"${value}`)]).toEqual([200, true, false])
  },
)

test('markup in a title, message, error, result or file name stays text', async () => {
  const markup = `"'><img src=x>$&`
  const job = defineJob({
    name: 'a',
    title: markup,
    output: rawFile({ name: markup }),
    perform: ({ progress }) =>
      progress({ message: markup, error: markup }) ?? { [markup]: [{ [markup]: markup }], list: [markup] },
  })
  const { waiter, text } = await startApp({ jobs: [job], identify: () => ({ id: 1 }) })
  const { url } = await waiter.finished((await waiter.enqueue(job, {}, { owner: 1 })).id)
  for (const path of [url, `${url}?fragment=inline`, '/waiter/']) {
    const html = await text(path)
    expect(html).toContain('&quot;&#39;&gt;&lt;img src=x&gt;$&amp;')
    expect(html).not.toContain('<img')
  }
})

test('a made-up id gets 404 on every route', async () => {
  const { get, post, socket } = await startApp({ jobs: [echo], withMail: true })
  for (const url of [`/waiter/runs/${'0'.repeat(32)}`, '/waiter/runs/x']) {
    const answers = [
      get(url),
      get(`${url}/file`),
      ...['cancel', 'delete', 'email'].map((action) => post(`${url}/${action}`)),
    ]
    expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([404, 404, 404, 404, 404])
    expect(await socket(url).opened).toBe(404)
  }
})

test('pages are not cached, indexed or framed, leak no Referer, and have no inline script or style', async () => {
  const { run, get } = await finished(echo, { value: 1 })
  const page = await get(run.url)
  expect(Object.fromEntries(page.headers)).toMatchObject({
    'cache-control': 'no-store',
    'x-robots-tag': 'noindex, nofollow',
    'referrer-policy': 'no-referrer',
    'x-frame-options': 'SAMEORIGIN',
    'content-security-policy': expect.stringContaining("frame-ancestors 'self'"),
  })
  expect(await page.text()).not.toMatch(/<style|style=|<script(?! type="module" src)|https?:\/\//)
  expect((await get(run.url, { 'user-agent': 'Mozilla/5.0' })).headers.get('referrer-policy')).toBe(
    'same-origin',
  )
})

test('script and style are fingerprinted, cached for good, and under 15 KB gzipped', async () => {
  const { run, get, text } = await finished(echo, { value: 1 })
  const urls = (await text(run.url)).match(/\/waiter\/assets\/\w+\.[0-9a-f]{12}\.(css|js)/g)
  expect(urls).toHaveLength(2)
  for (const url of urls) {
    const { headers } = await get(url)
    expect([headers.get('cache-control'), headers.get('content-encoding')]).toEqual([
      expect.stringContaining('immutable'),
      'gzip',
    ])
    expect((await get(url, { 'if-none-match': headers.get('etag') })).status).toBe(304)
  }
  expect((await get('/waiter/assets/client.js')).headers.get('cache-control')).toBe('no-cache')
  expect((await get('/waiter/assets/..%2Fpackage.json')).status).toBe(404)
})

test.each([
  ['März 請求書 تقرير 😀.csv', 'März 請求書 تقرير 😀.csv'],
  ['a "b"; 100%25.txt', 'a "b"; 100%25.txt'],
  ['../x\r\nSet-Cookie: a=b\u202e\ud800', '.._xSet-Cookie: a=b\ufffd'],
  ['', 'download'],
  [`${'n'.repeat(400)}.csv`, `${'n'.repeat(235)}…${'n'.repeat(15)}.csv`],
])('a download keeps the name that the job gave, as far as is safe (%#)', async (name, expected) => {
  const { run, get, options } = await finished(file, { name, text: 'x' })
  const { headers } = await get(run.result.file.url)
  expect(parse(headers.get('content-disposition'))).toMatchObject({
    type: 'attachment',
    parameters: { filename: expected },
  })
  expect(filesIn(options)).toEqual([expect.stringMatching(/[0-9a-f]{32}\/\d+-file-1$/)])
})

test.each([
  ['März.csv', 'Marz.csv'],
  ['27".csv', '27_.csv'],
  ['Straße Łódź 表.csv', 'Strasse Lodz _.csv'],
])('a client that reads only the plain name gets %s as %s', async (name, plain) => {
  const { run, get } = await finished(file, { name, text: 'x' })
  expect((await get(run.result.file.url)).headers.get('content-disposition')).toMatch(
    new RegExp(`filename="?${plain}"?;`),
  )
})

test('a download has a length, an ETag, HEAD, ranges and conditions', async () => {
  const { run, get, head } = await finished(file, { name: 'a', text: '0123456789' })
  const { url } = run.result.file
  const { headers } = await head(url)
  expect([
    headers.get('content-length'),
    headers.get('accept-ranges'),
    headers.get('x-content-type-options'),
  ]).toEqual(['10', 'bytes', 'nosniff'])
  const etag = headers.get('etag')
  for (const [sent, status, body, range = null] of [
    [{ range: 'bytes=2-4' }, 206, '234', 'bytes 2-4/10'],
    [{ range: 'bytes=7-99', 'if-range': etag }, 206, '789', 'bytes 7-9/10'],
    [{ range: 'bytes=-2' }, 206, '89', 'bytes 8-9/10'],
    [{ range: 'bytes=-99' }, 206, '0123456789', 'bytes 0-9/10'],
    [{ range: 'bytes=10-' }, 416, '', 'bytes */10'],
    [{ range: 'bytes=2-', 'if-range': '"stale"' }, 200, '0123456789'],
    [{ range: 'bytes=2-', 'if-range': headers.get('last-modified') }, 206, '23456789', 'bytes 2-9/10'],
    [{ range: 'bytes=0-1,5-6' }, 200, '0123456789'],
    [{ range: 'lines=0-1' }, 200, '0123456789'],
    [{ 'if-none-match': `"other", W/${etag}` }, 304, ''],
    [{ 'if-match': '"stale"' }, 412, ''],
  ]) {
    const response = await get(url, sent)
    expect([sent, response.status, await response.text(), response.headers.get('content-range')]).toEqual([
      sent,
      status,
      body,
      range,
    ])
  }
})

test('two users with the same file name each get their own bytes', async () => {
  const { waiter, text } = await startApp({ jobs: [file] })
  const texts = [1, 2].map(() => randomBytes(8).toString('hex'))
  const runs = await Promise.all(
    texts.map(async (content) =>
      waiter.finished((await waiter.enqueue(file, { name: 'a.csv', text: content })).id),
    ),
  )
  expect(await Promise.all(runs.map(({ result }) => text(result.file.url)))).toEqual(texts)
})

test('a file that is cut short, or that the web process cannot see, is not offered', async () => {
  const { run, get, options } = await finished(file, { name: 'a', text: 'whole' })
  const apart = await startApp({ ...options, dataDir: `${options.dataDir}/elsewhere`, worker: false })
  expect((await apart.get(run.result.file.url)).status).toBe(404)
  expect(apart.logs.some(({ msg }) => /must share/.test(msg))).toBe(true)
  truncateSync(filesIn(options)[0], 2)
  expect((await get(run.result.file.url)).status).toBe(404)
})

test('skipped items are counted on the page and offered as a CSV', async () => {
  const job = defineEnumerableJob({
    name: 'a',
    onItemError: 'skip',
    enumerable: () => [{ id: 'x', card: 4111 }],
    forEach: () => Promise.reject(new Error('No')),
  })
  const { waiter, text } = await startApp({ jobs: [job] })
  const { url } = await waiter.finished((await waiter.enqueue(job)).id)
  expect(await text(url)).toMatch(/>Nothing was done<.*\/skipped"/s)
  expect(await text(`${url}/skipped`)).toBe('number,item,reason\r\n1,x,No\r\n')
})

test('a run that ended before the socket opens sends its last snapshot once', async () => {
  const { run, socket } = await finished(echo, { value: 1 })
  const watcher = socket(run.url)
  expect([await watcher.closed, watcher.messages]).toEqual([1000, [run]])
})

test('runs that end while their sockets connect each send their last snapshot once', async () => {
  const { waiter, socket } = await startApp({ jobs: [echo] })
  const watch = async (n) => {
    const watcher = socket((await waiter.enqueue(echo, {}, { delay: n })).url)
    await watcher.closed
    return watcher.messages.filter(({ status }) => status === 'succeeded').length
  }
  expect(await Promise.all(Array.from({ length: 40 }, (_, n) => watch(n)))).toEqual(Array(40).fill(1))
})

test('a silent run is kept open by pings, and a peer that never answers is dropped', async () => {
  const { waiter, socket } = await startApp({ jobs: [puppet()], pingEvery: 400 })
  const { url } = await waiter.enqueue('puppet')
  const [alive, dead] = [socket(url), socket(url, { autoPong: false })]
  let pings = 0
  alive.ws.on('ping', () => pings++)
  expect(await dead.closed).toBe(1006)
  await expect.poll(() => pings).toBeGreaterThan(3)
  expect(alive.ws.readyState).toBe(alive.ws.OPEN)
})

test('past the limit on sockets, the next gets 503 and polling still works', async () => {
  const { waiter, socket, get, app } = await startApp({ jobs: [puppet()], limits: { sockets: 1 } })
  const { id, url } = await waiter.enqueue('puppet')
  await until(waiter, id, 'running')
  const first = socket(url)
  expect([await first.opened, await socket(url).opened, (await get(url, JSON_ONLY)).status]).toEqual([
    101, 503, 200,
  ])
  await app.close()
  expect(await first.closed).toBe(1001)
})
