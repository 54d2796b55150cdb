import { csvFile, defineEnumerableJob, xlsxFile, zipFile } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { unzip } from '../support/archives.js'
import { sheetsOf } from '../support/outputs.js'

function run(output, partitions, more, options) {
  const job = defineEnumerableJob({
    name: 'a',
    output,
    partitions: () => partitions,
    enumerable: ({ partition, cursor = 0 }) => partition.slice(cursor),
    cursor: (_, index) => index + 1,
    forEach: (row, { output }) => output.write(row),
    ...more,
  })
  return runJob(job, {}, options)
}

test.each([undefined, 1])('one header, then all rows (interrupted every %s)', async (interruptEvery) => {
  const partitions = [
    [],
    [{ a: 1, b: null, c: 'x\0</row>' }],
    [],
    [
      { a: 2, b: 'y', c: 'z' },
      { a: null, b: 3, c: 4 },
    ],
  ]
  const csv = await run(csvFile({ name: 'a.csv' }), partitions, {}, { interruptEvery })
  expect(String(csv.file.bytes)).toBe('\ufeffa,b,c\r\n1,,x\0</row>\r\n2,y,z\r\n,3,4\r\n')
  const xlsx = await run(xlsxFile({ name: 'a.xlsx' }), partitions, {}, { interruptEvery })
  expect(Object.values(await sheetsOf(xlsx.file.bytes))).toEqual([
    [
      ['a', 'b', 'c'],
      [1, null, 'x\0</row>'],
      [2, 'y', 'z'],
      [null, 3, 4],
    ],
  ])
})

test('rows that differ in their keys need `columns`', async () => {
  await expect(run(csvFile({ name: 'a.csv' }), [[{ a: 1 }], [{ b: 2 }]])).rejects.toThrow(
    'Give the output its `columns`',
  )
})

test('what `before` and `after` write stands first and last, and each partition has its own state', async () => {
  const { file, result } = await run(csvFile({ name: 'a.csv', bom: false }), [[[1], [2]], [[3]]], {
    before: ({ output }) => output.write(['first']).then(() => ({ seen: ['start'] })),
    forEach: (row, { output, state }) => state.seen.push(row[0]) && output.write(row),
    after: ({ output }) => output.write(['last']),
    result: ({ states }) => states.map(({ seen }) => seen),
  })
  expect(String(file.bytes)).toBe('first\r\n1\r\n2\r\n3\r\nlast\r\n')
  expect(result.data).toEqual([
    ['start', 1, 2],
    ['start', 3],
  ])
})

test('names in a zip are unique over all partitions', async () => {
  const { file } = await run(zipFile({ name: 'a.zip' }), [['x'], ['y']], {
    forEach: (content, { output }) => output.add('a.txt', content),
  })
  const zip = unzip(file.bytes)
  expect([zip.names, zip.text()]).toEqual([['a.txt', 'a (2).txt'], 'xy'])
})

test('there is one list of skipped items, numbered through the run', async () => {
  const { skipped, progress } = await run(
    undefined,
    [
      ['ok', 'bad'],
      ['bad', 'ok'],
    ],
    {
      onItemError: 'skip',
      cursor: undefined,
      forEach: (item) => item === 'bad' && Promise.reject(new Error('No')),
    },
  )
  expect(String(skipped.bytes)).toBe('\ufeffnumber,item,reason\r\n2,bad,No\r\n3,bad,No\r\n')
  expect(progress.at(-1)).toMatchObject({ done: 4, skipped: 2 })
})

test("a workbook has one header, though a partition's rows of objects follow an array", async () => {
  const { file } = await run(xlsxFile({ name: 'a.xlsx' }), [[['Title'], { a: 1 }], [{ a: 2 }]])
  expect((await sheetsOf(file.bytes)).Sheet1.flat()).toEqual(['a', 'Title', 1, 2])
})

test('a folder that each partition adds is in the zip once', async () => {
  const { file } = await run(zipFile({ name: 'a.zip' }), [['x'], ['y']], {
    forEach: (name, { output }) => output.add('all/', '').then(() => output.add(`all/${name}`, name)),
  })
  const zip = unzip(file.bytes)
  expect([zip.names, zip.text()]).toEqual([['all/', 'all/x', 'all/y'], 'xy'])
})
