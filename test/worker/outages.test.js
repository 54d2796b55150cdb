import { once } from 'node:events'
import { createServer } from 'node:http'
import { defineEnumerableJob, rawFile } from 'fastify-waiter'
import { expect, onTestFinished, test } from 'vitest'
import { startApp } from '../support/app.js'
import { freePort } from '../support/ports.js'
import { until } from '../support/wait.js'

const upTo = (count) => Array.from({ length: count }, (_, n) => n + 1)

/** A job that fetches each of 60 items from a server, which goes away when it is asked for the 25th. */
async function start(more, limits) {
  const port = await freePort()
  const server = createServer((request, response) => {
    if (request.url !== '/25' || server.hasLeft) return response.end(request.url.slice(1))
    server.hasLeft = true
    server.close().closeAllConnections()
  })
  const listen = () => once(server.listen(port, '127.0.0.1'), 'listening')
  await listen()
  onTestFinished(() => server.close().closeAllConnections())
  const get = async (n) => (await fetch(`http://127.0.0.1:${port}/${n}`)).text()
  const job = defineEnumerableJob({
    name: 'fetching',
    output: rawFile({ name: 'a' }),
    onItemError: 'skip',
    enumerable: ({ cursor = 0 }) => upTo(60).slice(cursor),
    cursor: (n) => n,
    forEach: async (n, { output }) => output.write(`${await get(n)} `),
    ...more(get),
  })
  const host = await startApp({ jobs: [job], limits })
  return { ...host, listen, run: await host.waiter.enqueue(job) }
}

const inTheSource = (get) => ({
  async *enumerable({ cursor = 0 }) {
    for (const n of upTo(60).slice(cursor)) yield Number(await get(n))
  },
  forEach: (n, { output }) => output.write(`${n} `),
})
const WAYS = [
  ['in `forEach`', () => ({})],
  ['in `forEach` of a job without a cursor', () => ({ cursor: undefined })],
  ['in a partition', () => ({ partitions: () => [0] })],
  ['in the source', inTheSource],
  ['in the source of a partition', (get) => ({ ...inTheSource(get), partitions: () => [0] })],
]

test.each(WAYS)(
  'when a server goes away %s, the page says that the run waits, and nothing is skipped',
  async (_, more) => {
    const { waiter, run, listen, text } = await start(more)
    await until(waiter, run.id, ({ notice }) => notice === 'outage')
    await expect.poll(() => text(run.url)).toMatch(/>Waiting<.*>A service that this needs is not answering/s)
    await listen()
    expect(await waiter.finished(run.id)).toMatchObject({
      status: 'succeeded',
      skipped: null,
      notice: null,
      attempt: 1,
    })
    expect(await text(`${run.url}/file`)).toBe(`${upTo(60).join(' ')} `)
  },
)

test.each(WAYS)(
  'an outage %s that outlasts `outageWait` fails the run, which then waits for its user',
  async (_, more) => {
    const { waiter, run, listen, text } = await start(more, { outageWait: 600 })
    expect(await waiter.finished(run.id)).toMatchObject({
      status: 'failed',
      notice: 'outage',
      skipped: null,
      attempt: 1,
    })
    expect((await waiter.inspect(run.id)).cause.message).toBe('fetch failed')
    await listen()
    await waiter.retry(run.id)
    expect((await waiter.finished(run.id)).status).toBe('succeeded')
    expect(await text(`${run.url}/file`)).toBe(`${upTo(60).join(' ')} `)
  },
)
