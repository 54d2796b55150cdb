import { defineImportJob } from 'fastify-waiter/import'
import { expect, test } from 'vitest'
import { JSON_ONLY, startApp } from '../support/app.js'
import { imported } from '../support/imports.js'

test.each([undefined, 1, 3])(
  'a `distinct` value is taken once, whatever its spelling (interrupted every %s)',
  async (interruptEvery) => {
    const columns = [
      { key: 'sku', distinct: true },
      { key: 'day', type: 'date', distinct: true },
    ]
    const data = 'sku,day\nA,2026-03-25\nB,\n A ,\nC,25 March 2026\n,\na,\n,2026-01-01\nA,'
    const { rows, skipped } = await imported(data, columns, { run: { interruptEvery } })
    expect(rows.map(({ sku }) => sku)).toEqual(['A', 'B', 'a', null])
    expect(skipped.match(/\d,“\w+” is the same as in row \d/g)).toEqual([
      '4,“sku” is the same as in row 2',
      '5,“day” is the same as in row 2',
      '9,“sku” is the same as in row 2',
    ])
  },
)

test('among 200,000 similar values, none is taken for a repeat', async () => {
  const data = ['sku', ...Array.from({ length: 200_000 }, (_, n) => `S${n}`), 'S7'].join('\n')
  const { progress } = await imported(data, [{ key: 'sku', distinct: true }], { forBatch() {} })
  expect(progress.at(-1)).toMatchObject({ done: 200_001, skipped: 1 })
})

test.each([
  ['"UAB "Pavyzdys""', 'UAB "Pavyzdys"'],
  ['"UAB "A", Vilnius"', 'UAB "A", Vilnius'],
  ['"Smith, "Bob" Jr"', 'Smith, "Bob" Jr'],
  ['"Big" Al', '"Big" Al'],
  ['"5" nail"', '5" nail'],
])('the cell %s is read, and so are its neighbours', async (cell, text) => {
  const { rows } = await imported(`a,b,c\n${cell},"x",${cell}\n1,2,3`, ['a', 'b', 'c'])
  expect(rows.map(Object.values)).toEqual([
    [text, 'x', text],
    ['1', '2', '3'],
  ])
})

test('two columns that share an alias are both read', async () => {
  const columns = [
    { key: 'billing', aliases: ['address'] },
    { key: 'shipping', aliases: ['Address'] },
  ]
  expect((await imported('address,n\nHere,1', columns)).rows).toEqual([{ billing: 'Here', shipping: 'Here' }])
})

test.each([
  ['date', '2012:03:01'],
  ['number', '5.00 DR'],
])('with nobody to ask, a %s column full of %s is told', async (type, text) => {
  const { warnings } = await imported(`v;n\n${`${text};x\n`.repeat(5000)}`, [{ key: 'v', type }])
  expect(warnings).toEqual([expect.stringContaining(`such as “${text}” in row 2`)])
})

test('a mended row is read with the format and the words of its own file', async () => {
  const columns = [
    { key: 'day', type: 'date' },
    { key: 'paid', type: 'boolean' },
  ]
  const run = { reading: { columns: { paid: { words: { yes: ['Jah'], no: ['Ei'] } } } } }
  const { skipped } = await imported(`day,paid\n${'25/03/2026,Jah\n'.repeat(3)}soon,Ei`, columns, {
    locale: 'en-US',
    run,
  })
  const again = await imported(skipped.replace('soon', '03/04/2026'), columns, { locale: 'en-US' })
  expect(again).toMatchObject({ rows: [{ day: '2026-04-03', paid: false }], warnings: [] })
})

test('the skipped rows come as a workbook that is named after the upload and reads as they did, or else as a CSV', async () => {
  const columns = ['code', { key: 'n', type: 'number' }]
  const job = defineImportJob({ name: 'a', columns, forEach() {} })
  const { waiter, get, text } = await startApp({ jobs: [job] })
  const codes = ['01067', '+4935112345', '=1+1', "''=x", '<b>&"_x0041_']
  const data = ['code;n', ...codes.map((code) => `"${code.replace('"', '""')}";x`)].join('\n')
  const { url } = await waiter.finished(
    (await waiter.enqueue(job, {}, { input: { name: 'Preise März.csv', data } })).id,
  )
  expect(await text(url)).toMatch(/skipped\?format=xlsx">Download the skipped rows.*\/skipped">As CSV/s)
  const answer = await get(`${url}/skipped?format=xlsx`)
  expect(decodeURIComponent(answer.headers.get('content-disposition'))).toContain(
    'Preise März - skipped rows.xlsx',
  )
  const codesIn = async (file) => (await imported(file, ['code'])).rows.map(({ code }) => code)
  expect(await codesIn(Buffer.from(await answer.arrayBuffer()))).toEqual(await codesIn(data))
  expect((await get(`${url}/skipped`)).headers.get('content-type')).toContain('text/csv')
  expect((await get(`${url}/skipped?format=pdf`, JSON_ONLY)).status).toBe(400)
})
