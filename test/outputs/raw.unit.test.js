import { PassThrough, Readable, Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { setImmediate as tick } from 'node:timers/promises'
import { defineEnumerableJob, rawFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import PDFDocument from 'pdfkit'
import { expect, onTestFinished, test, vi } from 'vitest'
import { fileOf } from '../support/outputs.js'

const written = async (perform) => (await fileOf(rawFile({ name: 'a' }), perform)).text()

async function* slowly(...chunks) {
  for (const chunk of chunks) {
    await tick()
    if (chunk instanceof Error) throw chunk
    yield chunk
  }
}

test('streams of any kind and plain writes land whole and in order, awaited or not', async () => {
  const file = await written((output) => {
    output.write(Readable.from(slowly('a', Buffer.from('b'))))
    output.write('-')
    output.write(slowly('c', 'd'))
    output.write(new Response('web').body)
  })
  expect(file).toBe('ab-cdweb')
})

test('a stream that breaks fails the run, whether it was awaited, piped or forgotten', async () => {
  const broken = () => Readable.from(slowly('half', new Error('It broke.')))
  for (const perform of [
    (output) => output.write(broken()),
    (output) => void output.write(broken()),
    (output) => pipeline(broken(), output.stream()),
    (output) => void pipeline(broken(), output.stream()).catch(() => {}),
    (output) =>
      void broken()
        .on('error', () => {})
        .pipe(output.stream()),
  ])
    await expect(written(perform)).rejects.toThrow('It broke.')
  await expect(written((output) => output.write(Readable.from([{}])))).rejects.toThrow('not of object')
})

test('pdfkit can be piped in, and the file is whole though the job did not wait', async () => {
  const file = await written((output) => {
    const pdf = new PDFDocument()
    pdf.pipe(output.stream())
    for (let page = 0; page < 50; page++) pdf.addPage().text(`Page ${page}`)
    pdf.end()
  })
  expect(file).toMatch(/^%PDF-.*\/Count 51.*%%EOF\n$/s)
})

test('ending a Writable leaves the file open, and one that is never ended loses nothing', async () => {
  const file = await written(async (output) => {
    await pipeline(slowly('a', 'b'), output.stream())
    await output.write('c')
    const open = output.stream()
    open.cork()
    for (const letter of 'def') open.write(letter)
  })
  expect(file).toBe('abcdef')
})

test('a pipeline from a generator or a web stream is waited for too', async () => {
  expect(await written((output) => void pipeline(slowly('a', 'b'), output.stream()))).toBe('ab')
  expect(
    await written(
      (output) => void ReadableStream.from(slowly('a', 'b')).pipeTo(Writable.toWeb(output.stream())),
    ),
  ).toBe('ab')
})

test('a checkpoint waits for what an item piped in', async () => {
  const job = defineEnumerableJob({
    name: 'a',
    output: rawFile({ name: 'a' }),
    enumerable: ({ cursor = 0 }) => [1, 2, 3].slice(cursor),
    cursor: (n) => n,
    forEach: (n, { output }) =>
      void Readable.from(slowly(`${n}`, '.', ' ')).pipe(output.stream(), { end: n === 2 }),
  })
  expect((await runJob(job, {}, { interruptEvery: 1 })).file.text()).toBe('1. 2. 3. ')
})

test('a piped stream that nobody ends fails the run instead of holding it for ever', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => vi.useRealTimers())
  const outcome = written((output) => {
    new PassThrough().pipe(output.stream())
    setImmediate(() => vi.advanceTimersByTime(10_000))
  })
  await expect(outcome).rejects.toThrow('has gone silent')
})
