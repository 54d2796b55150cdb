import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'

const inSmallHeap = async (...args) =>
  (await promisify(execFile)(process.execPath, ['--max-old-space-size=256', ...args])).stdout

test('in a heap of 256 MB, each file is imported or refused with its limit named', {
  timeout: 300_000,
}, async () => {
  const has = (text) => expect.stringContaining(text)
  expect(JSON.parse(await inSmallHeap('test/import/limits-child.js'))).toEqual({
    'a row of 400 cells that share a long text': has('4,000,000 for a row'),
    '300 bad rows that share a long text': has(
      'The file of skipped rows has reached its limit of 50,000,000',
    ),
    '2,000 rows that share a long text': has('the limit is 1,000 MB'),
    '150 rows with the longest cell': '150 rows',
    'rows of a million commas': has('more columns than the limit of 16,384'),
    'more than a gigabyte': has('the limit is 1,000 MB'),
    'a hundred million blank lines': has('more empty rows than the limit of 2,000,000'),
    'millions of blank rows in a sheet': has('more empty rows than the limit of 2,000,000'),
    'XML nested millions deep': has('nesting than the limit of 100'),
    'a comment without end': has('longer than the limit'),
    'a text of endless runs': has('longer than the limit'),
    'one text of eight million runs': has('more memory than the limit of 256 MB'),
    'four files at once, with 16,384 mostly empty columns': '1500,1500,1500,1500 rows',
    'a million shared texts': '0 rows',
    'a million styles': has('styles or links than the limit of 200,000'),
    'a million merged ranges': has('merged ranges than the limit of 200,000'),
  })
})

test('a short round of fuzzing ends each input in rows, or in a refusal that names its cause', async () => {
  const { inputs, outcomes } = JSON.parse(
    await inSmallHeap('--import', 'tsx', 'test/fuzz/main.js', '--seed', '1', '--inputs', '180'),
  )
  expect(inputs).toBe(180)
  for (const reader of ['text', 'xml', 'zip', 'multipart'])
    expect(Object.keys(outcomes)).toEqual(expect.arrayContaining([`${reader} read`, `${reader} refused`]))
})
