import { csvFile, rawFile, zipFile } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { gunzip } from '../support/archives.js'
import { csvOf, fileOf } from '../support/outputs.js'

test('a row or a buffer may be reused as soon as it is written', async () => {
  const row = { n: 0 }
  const csv = await fileOf(csvFile({ name: 'a' }), (output) => {
    for (row.n = 1; row.n < 3; row.n++) output.write(row)
  })
  const buffer = Buffer.from('a')
  const raw = await fileOf(rawFile({ name: 'a' }), (output) => {
    output.write(buffer)
    output.write('-')
    output.write(buffer.fill('b'))
  })
  expect([csv.text(), raw.text()]).toEqual(['n\r\n1\r\n2\r\n', 'a-b'])
})

test('with no rows, a CSV has its header, a raw file is empty and a gzip is valid', async () => {
  expect((await csvOf([], { columns: ['a'] })).text()).toBe('a\r\n')
  expect((await fileOf(rawFile({ name: 'a' }), () => {})).size).toBe(0)
  expect(gunzip((await fileOf(rawFile({ name: 'a', gzip: true }), () => {})).bytes)).toBe('')
})

test('gzip appends .gz, and many blocks make one member that gzip reads', async () => {
  const line = (n) => `line ${n} of the file\n`
  const file = await fileOf(rawFile({ name: 'a.txt', gzip: true }), async (output) => {
    for (let n = 0; n < 100_000; n++) await output.write(line(n))
  })
  const text = Array.from({ length: 100_000 }, (_, n) => line(n)).join('')
  expect([file.name, file.type]).toEqual(['a.txt.gz', 'application/gzip'])
  expect(gunzip(file.bytes) === text).toBe(true)
  expect(file.bytes.readUInt32LE(file.size - 4)).toBe(text.length)
})

test('writing the wrong kind of value says what is wanted', async () => {
  await expect(fileOf(rawFile({ name: 'a' }), (output) => output.write({}))).rejects.toThrow(
    'a string or a Buffer',
  )
  await expect(csvOf(['text'])).rejects.toThrow('an object or an array')
  await expect(fileOf(zipFile({ name: 'a' }), (output) => output.add('a', 1))).rejects.toThrow(
    'a Buffer or a stream',
  )
})
