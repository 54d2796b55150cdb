import { Readable } from 'node:stream'
import { expect, test } from 'vitest'
import { filesIn, JSON_ONLY, puppet, startApp } from '../support/app.js'

const field = (value, name = 'a') =>
  `--b\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n${value}\r\n`
const FILE = '--b\r\nContent-Disposition: form-data; name="file"; filename="a.txt"\r\n\r\nhello\r\n--b--\r\n'
const megabytes = (count) => Array(count * 10).fill('x'.repeat(100_000))

test.each([
  ['fields within the limits', 'boundary=b', [field('x'.repeat(250_000)), FILE], 202],
  ['a field over its limit', 'boundary=b', [field('x'.repeat(270_000)), FILE], 413],
  ['a field without end', 'boundary=b', [field('').slice(0, -2), ...megabytes(3)], 413],
  ['too many fields', 'boundary=b', [field('x').repeat(101), FILE], 413],
  ['much before its first part', 'boundary=b', [...megabytes(1), `\r\n${FILE}`], 413],
  ['a long boundary', `boundary=${'b'.repeat(300)}`, [FILE], 400],
  ['no boundary', 'charset=utf-8', [FILE], 400],
  ['an empty boundary', 'boundary=""', [FILE], 400],
])('a chunked form with %s is answered as its limits say', async (_, parameter, chunks, status) => {
  const { origin, options } = await startApp({ jobs: [puppet({ form: true, input: true })], worker: false })
  const response = await fetch(`${origin}/waiter/jobs/puppet`, {
    method: 'POST',
    headers: { ...JSON_ONLY, 'content-type': `multipart/form-data; ${parameter}` },
    body: Readable.from(chunks.map((chunk) => Buffer.from(chunk))),
    duplex: 'half',
  })
  expect(response.status).toBe(status)
  expect(filesIn(options).filter((path) => path.includes('input-'))).toHaveLength(status === 202 ? 1 : 0)
})

test('an owner of more than 1,000 characters is refused', async () => {
  const { waiter } = await startApp({ jobs: [puppet()], worker: false })
  await expect(waiter.enqueue('puppet', {}, { owner: 'x'.repeat(1001) })).rejects.toThrow('1,000 characters')
})
