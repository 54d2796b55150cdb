import fc from 'fast-check'
import { csvFile, defineJob, xlsxFile } from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'
import { unzip } from '../../support/archives.js'
import { sheetsOf, tableOf } from '../../support/outputs.js'
import { ENTRIES, ledger, SHEETS } from '../../support/workbooks.js'

const run = (options, perform, more) =>
  runJob(
    defineJob({
      name: 'a',
      output: xlsxFile({ name: 'a', ...options }),
      perform: async (context) => void (await perform(context.output, context)),
      ...more?.job,
    }),
    {},
    more?.options,
  )
const targetsIn = (bytes) =>
  [
    ...unzip(bytes)
      .text('xl/worksheets/_rels/sheet1.xml.rels')
      .matchAll(/Target="(.*?)"/g),
  ].map(([, url]) => url)

test('rows go to any sheet in any order, and totals and links are the same after resuming and in partitions', async () => {
  const { file, warnings } = await runJob(ledger())
  const sheets = await sheetsOf(file.bytes)
  expect(Object.keys(sheets)).toEqual(['Orders', "Refunds & 'credits", 'Empty'])
  expect(sheets.Orders.at(-1).slice(0, 6)).toEqual(['Total', new Date('2026-03-26'), 6, 15, 3.5, 0.5])
  expect([sheets["Refunds & 'credits"].at(-1), sheets.Empty, warnings]).toEqual([
    [0.6, 'Total'],
    [['amount']],
    [],
  ])
  expect(unzip(file.bytes).text('xl/worksheets/sheet1.xml')).toMatch(
    /<f>SUBTOTAL\(109,D2:D13\)<\/f><v>15<\/v>.*<autoFilter ref="A1:G13"/,
  )
  expect(targetsIn(file.bytes)).toHaveLength(9)

  const partitions = () => [
    [0, 1],
    [1, 1],
    [1, 11],
    [11, 18],
  ]
  for (const [more, interruptEvery] of [[{}, 1], [{ partitions }], [{ partitions }, 2]])
    expect(unzip((await runJob(ledger(more), {}, { interruptEvery })).file.bytes).text()).toBe(
      unzip(file.bytes).text(),
    )
})

test('a sum of money is exact to the cent, whatever the order and the signs', async () => {
  const output = xlsxFile({ name: 'a', columns: [{ key: 'n', total: 'sum' }] })
  const isExact = async (cents) => {
    const { bytes } = await tableOf(
      output,
      cents.map((one) => [one / 100]),
      7,
    )
    expect((await sheetsOf(bytes)).Sheet1.at(-1)).toEqual([cents.reduce((a, b) => a + b) / 100])
  }
  await fc.assert(fc.asyncProperty(fc.array(fc.integer(), { minLength: 1, maxLength: 40 }), isExact), {
    seed: 23,
    numRuns: 30,
    examples: [[[10, 20, -30]], [[900_000_000_000_025, -900_000_000_000_000]]],
  })
})

test('our importer leaves the totals out, even if an average is the only one', async () => {
  const { file } = await run({ columns: ['name', { key: 'n', total: 'average' }] }, (output) =>
    output.write(['a', 2]),
  )
  const rows = []
  const job = defineImportJob({ name: 'a', columns: ['name', 'n'], forEach: (row) => void rows.push(row) })
  const { warnings } = await runJob(job, {}, { input: { name: 'a.xlsx', data: file.bytes } })
  expect([rows, warnings]).toEqual([[{ name: 'a', n: '2' }], []])
})

test('the user is told of text that a total leaves out, and of a link that is too long', async () => {
  const long = `https://example.com/${'ü'.repeat(400)}`
  const urls = [
    'javascript:alert(1)',
    'file:///etc/passwd',
    '/orders/1',
    '=HYPERLINK("x")',
    7,
    long,
    new URL('mailto:a@example.com'),
    'http://example.com/"<|>?a=100%&b=^',
  ]
  const columns = [
    { key: 'name', link: ({ url }) => url },
    { key: 'n', header: 'Amount', total: 'sum' },
  ]
  const { file, warnings } = await run({ columns }, async (output) => {
    for (const url of urls) await output.write({ name: '=A1', url, n: '12.50' })
    await output.write({ name: '', url: 'https://example.com/' })
  })
  expect(targetsIn(file.bytes)).toEqual([
    'mailto:a@example.com',
    'http://example.com/%22%3C%7C%3E?a=100%25&amp;b=%5E',
  ])
  expect(warnings).toEqual([
    expect.stringContaining('2,079'),
    'The total of “Amount” leaves out the cells that are not numbers.',
  ])
  expect(unzip(file.bytes).text('xl/worksheets/sheet1.xml').match(/<f>/g)).toHaveLength(1)
})

test("a wrong sheet's name and a link that throws are named, and steps write to each sheet once", async () => {
  await expect(run({ sheets: SHEETS }, (output) => output.sheet('toString'))).rejects.toThrow(
    'no sheet "toString". It has: Orders, ',
  )
  await expect(
    run({ columns: [{ key: 'a', link: (row) => row.b.c }] }, (output) => output.write({})),
  ).rejects.toThrow('Row 1, column "a"')
  async function perform(output, { step }) {
    await output.sheet('B').write([0])
    for (const name of ['1', '2']) await step(name, () => output.sheet('B').write([name]))
  }
  const { file } = await run({ sheets: { A: {}, B: {} } }, perform, {
    job: { steps: ['1', '2'] },
    options: { interruptEvery: 1 },
  })
  expect((await sheetsOf(file.bytes)).B).toEqual([[0], ['1'], ['2']])
})

test('a CSV ignores `total` and `link`', async () => {
  const { bytes } = await tableOf(csvFile({ name: 'a', bom: false, ...SHEETS.Orders }), ENTRIES.slice(0, 1))
  expect(String(bytes)).toBe('Order,Date,Note,Amount,Items,Fee,Rate\r\n1,2026-03-10,,1000000.1,0,0.5,\r\n')
})

test('a name that is cut inside an emoji loses the half, and an apostrophe before it', async () => {
  const { file } = await run({ sheet: `${'a'.repeat(29)}'😀` }, () => {})
  expect(Object.keys(await sheetsOf(file.bytes))).toEqual(['a'.repeat(29)])
})

const formats = (from) => Array.from({ length: 101 }, (_, n) => ({ key: `c${n}`, format: `0"${from + n}"` }))
test.each([
  [{ columns: Array.from({ length: 16_385 }, (_, n) => `c${n}`) }, '16384'],
  [{ sheets: { A: { columns: formats(0) }, B: { columns: formats(101) } } }, '200 different formats'],
  [{ sheets: { ΟΔΟΣ: {}, οδοσ: {} } }, 'names differ'],
  [{ sheets: { 'A/B': {}, 'a:b': {} } }, 'names differ'],
  [{ sheets: {} }, '1 to 255 sheets'],
  [{ sheets: { A: {} }, columns: ['a'] }, 'in place of'],
  [{ columns: [{ key: 'a', total: 'avg' }] }, "'average'"],
])('a workbook that Excel would not take is refused at once (%#)', (options, message) => {
  expect(() => xlsxFile({ name: 'a', ...options })).toThrow(message)
})

test('a row is not sent to a sheet that is first only because its name is a number', async () => {
  const sheets = { Summary: { columns: ['a'] }, 2026: { columns: ['b'] } }
  await expect(run({ sheets }, (output) => output.write({ a: 1 }))).rejects.toThrow('output.sheet(name)')
  const { file } = await run({ sheets }, (output) => output.sheet(2026).write({ b: 1 }))
  expect(await sheetsOf(file.bytes)).toEqual({ 2026: [['b'], [1]], Summary: [['a']] })
})
