import { PassThrough } from 'node:stream'
import { text } from 'node:stream/consumers'
import { csvFile, defineEnumerableJob, rawFile, xlsxFile, zipFile } from 'fastify-waiter'
import { describe, expect, test } from 'vitest'
import { puppet, redisClient, startApp } from '../support/app.js'
import { expire } from '../support/expiry.js'
import { sheetsOf } from '../support/outputs.js'

describe.each([csvFile, xlsxFile])('with %o', (make) => {
  test.each([
    [['id', 'note', 'totl', 'a.b', 'a.c'], { columns: ['totl', 'a.c'] }],
    [undefined, { keys: ['note'] }],
  ])('with the columns %j, the log names what is empty or left out, once', async (columns, named) => {
    const job = defineEnumerableJob({
      name: 'a',
      output: make({ name: 'a', columns }),
      enumerable: () => [{ id: 1, total: 2, a: { b: 1 } }, { note: 'x' }, { id: 3, note: 'y' }],
      forEach: (row, { output }) => output.write(row),
    })
    const { waiter, logs } = await startApp({ jobs: [job] })
    await waiter.finished((await waiter.enqueue(job)).id)
    expect(logs.filter(({ level }) => level >= 40)).toMatchObject([named])
  })
})

test('a cell that is too long is cut, with a warning that names it', async () => {
  const job = defineEnumerableJob({
    name: 'a',
    output: xlsxFile({ name: 'a' }),
    enumerable: () => ['short', '&'.repeat(40_000)],
    forEach: (note, { output }) => output.write({ note }),
  })
  const { waiter, logs, bytes } = await startApp({ jobs: [job] })
  const { result } = await waiter.finished((await waiter.enqueue(job)).id)
  expect((await sheetsOf(await bytes(result.file.url))).Sheet1[2]).toEqual([`${'&'.repeat(32_766)}…`])
  expect(logs.filter(({ level }) => level === 40)).toMatchObject([
    { msg: expect.stringContaining('Row 2, column "note" was cut') },
  ])
})

test('cancel closes the streams that an output is reading, or has yet to read', async () => {
  const jobs = [
    puppet({ output: rawFile({ name: 'a' }) }),
    puppet({ name: 'zip', output: zipFile({ name: 'a' }) }),
  ]
  const { waiter } = await startApp({ jobs })
  const runs = await Promise.all(jobs.map((job) => waiter.enqueue(job)))
  const [{ output: raw }, { output: zip }] = await Promise.all(jobs.map((job) => job.next()))
  const streams = Array.from({ length: 5 }, () => new PassThrough())
  raw.write(streams[0])
  raw.write(streams[1])
  streams[2].pipe(raw.stream())
  zip.add('a', streams[3])
  zip.add('b', streams[4])
  for (const { id } of runs) await waiter.cancel(id)
  await expect.poll(() => streams.filter(({ destroyed }) => !destroyed)).toEqual([])
})

test('waiter.file gives the file only while it is there', async () => {
  const job = puppet({ output: rawFile({ name: 'März.txt', type: 'text/plain' }) })
  const host = await startApp({ jobs: [job] })
  const { waiter } = host
  const { id } = await waiter.enqueue(job)
  const attempt = await job.next()
  await attempt.output.write('the file')
  expect([await waiter.file(id), await waiter.file('unknown')]).toEqual([null, null])
  attempt.finish()
  await waiter.finished(id)
  const { stream, ...about } = await waiter.file(id)
  expect([about, await text(stream)]).toEqual([{ name: 'März.txt', type: 'text/plain', size: 8 }, 'the file'])
  await expire(redisClient(), host, id)
  expect(await waiter.file(id)).toBeNull()
})
