import { join } from 'node:path'
import { Readable } from 'node:stream'
import { diskStorage } from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import iconv from 'iconv-lite'
import { expect, test } from 'vitest'
import { jobs } from '../fixtures/jobs.js'
import { JSON_ONLY, PASSWORD, puppet, startApp } from '../support/app.js'
import { rowsXml, workbookOf } from '../support/imports.js'
import { useQuickScrypt } from '../support/scrypt.js'
import { until } from '../support/wait.js'

useQuickScrypt()

const CLEAN = 'Product;Price;From\nPan;12,50;25.03.2026'
const MESSY =
  'Produkt;Price;From\nPan;12,50;03/04/2026\nPot;free;05/04/2026\nLid;2,00;06/04/2026\nTotal;14,50;'

async function start(more, options, locale = 'en-GB') {
  const rows = []
  const job = defineImportJob({
    name: 'prices',
    form: true,
    columns: [
      { key: 'product', header: 'Product', required: true },
      { key: 'price', type: 'number' },
      { key: 'from', type: 'date' },
    ],
    forEach: (row) => rows.push(row),
    ...more,
  })
  const app = await startApp({ jobs: [job, puppet()], ...options })
  const isStopped = ({ notice, finishedAt }) => notice === 'review' || finishedAt
  const stopped = (id) => until(app.waiter, id, isStopped)
  const ask = async (data, runOptions = { review: 'on-doubt' }) =>
    stopped((await app.waiter.enqueue(job, {}, { input: { name: 'a.csv', data }, locale, ...runOptions })).id)
  return { ...app, rows, ask, stopped }
}

test('a doubt stops the run, changes can be tried, and confirming imports what was shown', async () => {
  const before = () => void rows.push('before')
  const { waiter, rows, ask } = await start({ before })
  const { id, status } = await ask(MESSY)
  const review = await waiter.review(id)
  expect([status, rows]).toEqual(['paused', []])
  expect(review).toMatchObject({
    reading: {
      sheet: null,
      encoding: 'utf-8',
      delimiter: ';',
      headerRow: 1,
      lastRow: 4,
      columns: { product: { at: 1 } },
    },
    headings: ['Produkt', 'Price', 'From'],
    counts: { good: 2, bad: 1 },
    doubts: [
      { kind: 'column', column: 'product', row: null, text: 'Which column is “Product”?' },
      {
        kind: 'format',
        column: 'from',
        row: 2,
        text: 'In “From” (row 2), does 03/04/2026 mean 3 April 2026 or 4 March 2026?',
      },
      { kind: 'total', row: 5 },
    ],
    rows: [
      { row: 2, values: { product: 'Pan', price: 12.5, from: '2026-04-03' }, problems: [] },
      { row: 3, problems: [{ column: 'price', text: '“Price” is not a number.' }] },
      { row: 4, leftOut: false },
      { row: 5, leftOut: true },
    ],
  })

  const changes = { lastRow: null, columns: { from: { format: 'MDY' } } }
  expect(await waiter.review(id, changes)).toMatchObject({
    counts: { good: 3, bad: 1 },
    doubts: [{ kind: 'column' }],
  })
  expect(await waiter.review(id)).toEqual(review)
  await expect(waiter.resume(id)).rejects.toMatchObject({ code: 'WAITER_RUN_STATE' })

  const answers = await Promise.allSettled([1, 2].map(() => waiter.confirm(id, { columns: changes.columns })))
  expect(answers.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected'])
  expect(await waiter.finished(id)).toMatchObject({ status: 'succeeded', total: 3, skipped: 1, warnings: [] })
  expect(rows).toEqual([
    'before',
    { product: 'Pan', price: 12.5, from: '2026-03-04' },
    { product: 'Lid', price: 2, from: '2026-06-04' },
  ])
})

test.each([
  [undefined, {}, MESSY, 'failed'],
  [undefined, { review: 'on-doubt' }, CLEAN, 'succeeded'],
  [undefined, { review: true }, CLEAN, 'paused'],
  [true, {}, CLEAN, 'paused'],
  [true, { review: false }, CLEAN, 'succeeded'],
  [
    'on-doubt',
    { reading: { lastRow: 4, columns: { product: { at: 1 }, from: { format: 'DMY' } } } },
    MESSY,
    'succeeded',
  ],
])(
  "with the job's review %s and the options %j, the run (%#) is as asked",
  async (review, options, data, status) => {
    const { ask } = await start({ review })
    expect((await ask(data, options)).status).toBe(status)
  },
)

test('changes that do not fit are refused, and the run goes on waiting', async () => {
  const { waiter, ask, postJson } = await start()
  const { id, url } = await ask(MESSY)
  for (const [changes, field] of [
    [{ columns: { product: { at: null } } }, 'columns.product'],
    [{ columns: { product: { at: 4 } } }, 'columns.product'],
    [{ columns: { other: { at: 1 } } }, 'columns.other'],
    [{ columns: { from: { format: 'x' } } }, 'columns.from.format'],
    [{ headerRow: 0 }, 'headerRow'],
    [{ lastRow: 1 }, 'lastRow'],
    [[], ''],
  ]) {
    await expect(waiter.confirm(id, changes)).rejects.toMatchObject({
      code: 'WAITER_INVALID_ARGS',
      issues: [{ field }],
    })
    expect((await postJson(`${url}/confirm`, changes, JSON_ONLY)).status).toBe(400)
  }
  expect((await waiter.get(id)).notice).toBe('review')
  await expect(waiter.enqueue('puppet', {}, { review: true })).rejects.toThrow('is no import')
})

test('headings that are doubled, empty or missing are no dead end', async () => {
  const { waiter, ask, rows } = await start()
  const doubled = await ask('Product,,Price,Product,From\nold,,1,Pan,')
  expect((await waiter.review(doubled.id)).doubts).toMatchObject([{ kind: 'column', column: 'product' }])
  await waiter.confirm(doubled.id, { columns: { product: { at: 4 } } })
  await waiter.finished(doubled.id)
  const bare = await ask('25.03.2026;Shop;-3,50')
  await waiter.confirm(bare.id)
  await waiter.finished(bare.id)
  expect(rows.map(Object.values)).toEqual([
    ['Pan', 1, null],
    ['Shop', -3.5, '2026-03-25'],
  ])
})

test('the sheet, the header row and the encoding can be changed', async () => {
  const { waiter, ask } = await start()
  const firstOf = async ({ id }, changes) => (await waiter.review(id, changes)).rows[0].values.product
  const sheets = {
    Example: rowsXml(['Product', 'Price'], ['Sample', 1]),
    Real: rowsXml(['Product', 'Price'], ['Old', 1], ['Price', 'Product'], [2, 'Pan']),
  }
  const book = await ask(await workbookOf(sheets))
  expect((await waiter.review(book.id)).sheets).toEqual(['Example', 'Real'])
  expect([await firstOf(book, { sheet: 2 }), await firstOf(book, { sheet: 'Real', headerRow: 3 })]).toEqual([
    'Old',
    'Pan',
  ])
  await expect(waiter.review(book.id, { sheet: 'x' })).rejects.toThrow('no sheet “x”')
  const text = await ask(iconv.encode('Product\n北京', 'gbk'))
  expect(await firstOf(text, { encoding: 'gb18030' })).toBe('北京')
})

test('a large file is previewed from samples, and a doubt that only the whole file shows is asked in turn', async () => {
  let reads = 0
  const { waiter, ask, stopped, options, rows } = await start()
  const many = Array.from({ length: 15_000 }, (_, n) => [`Part ${n}`, n, null])
  const header = ['Product', 'Price', 'From']
  const sheets = { Jan: rowsXml(header, ['Pan', 1, null]), Feb: rowsXml(header, ...many, ['Total', 5, null]) }
  const { id } = await ask(await workbookOf(sheets))
  expect(await waiter.review(id, { sheet: 'Feb' })).toMatchObject({ counts: null, doubts: [] })
  await waiter.confirm(id, { sheet: 'Feb' })
  expect([(await stopped(id)).notice, rows]).toEqual(['review', []])
  expect(await waiter.review(id)).toMatchObject({
    counts: { good: 15_000 },
    doubts: [{ kind: 'total', row: 15_002 }],
  })
  await waiter.confirm(id)
  expect((await waiter.finished(id)).done).toBe(15_000)

  const disk = diskStorage({ dir: join(options.dataDir, 'files') })
  async function* counted(stream) {
    for await (const chunk of stream) {
      reads += chunk.length
      yield chunk
    }
  }
  const storage = { ...disk, read: async (...given) => Readable.from(counted(await disk.read(...given))) }
  const web = await start({}, { ...options, worker: false, storage })
  const large = await ask(
    `Product;Price;From\n${'A long name for a small pan;1;03/04/2026\n'.repeat(120_000)}Last;2;04/05/2026`,
  )
  reads = 0
  const flipped = await web.waiter.review(large.id, { columns: { from: { format: 'MDY' } } })
  expect([flipped.rows.at(-1).values, reads]).toEqual([{ product: 'Last', price: 2, from: '2026-04-05' }, 0])
  expect((await web.waiter.review(large.id, { headerRow: null })).rows[0].row).toBe(1)
  expect(reads).toBeLessThan(2_000_000)
})

test('a run that waits for review holds no slot, and is cancelled when nobody comes', async () => {
  const { waiter, ask } = await start(
    {},
    { queues: { default: { concurrency: 1, perOwner: 1 } }, limits: { reviewWait: 1500 } },
  )
  const waiting = await ask(MESSY, { review: true, owner: 'ann' })
  expect((await ask(CLEAN, { owner: 'ann' })).status).toBe('succeeded')
  expect(await waiter.finished(waiting.id)).toMatchObject({ status: 'cancelled', notice: null })
  await expect(waiter.review(waiting.id)).rejects.toMatchObject({ code: 'WAITER_RUN_STATE' })
})

test('a mail says that review is needed, its link leads there, and another follows at the end', async () => {
  const { waiter, ask, smtp, post } = await start({}, { withMail: true })
  const { id, url } = await ask(MESSY, { review: true, email: { to: 'ann@example.com', password: PASSWORD } })
  const first = await smtp.mail()
  expect([first.subject, first.text]).toEqual([
    'Please review: prices',
    expect.not.stringMatching(new RegExp(`Produkt|${id}`)),
  ])
  expect((await post(new URL(first.link).pathname, { password: PASSWORD })).headers.get('location')).toBe(
    `${url}/review`,
  )
  await waiter.confirm(id)
  await until(waiter, id, ({ mail }) => mail === 'sent')
  expect(smtp.mails.map(({ subject }) => subject)).toEqual(['Please review: prices', '2 done, 1 not: prices'])
})

test("the routes answer in JSON, in the reader's language, and only to the run's owner", async () => {
  const { ask, get, postJson, post } = await start(
    {},
    { identify: ({ headers }) => ({ id: headers.user ?? 'ann' }) },
  )
  const { url } = await ask(MESSY, { review: true, owner: 'ann', locale: undefined })
  const review = await (await get(`${url}/review`, { ...JSON_ONLY, 'accept-language': 'de' })).json()
  expect([review.doubts[0].text, review.reading.columns.from.format]).toEqual([
    'Welche Spalte ist „Product“?',
    'MDY',
  ])
  expect((await (await postJson(`${url}/review`, review.reading, JSON_ONLY)).json()).doubts).toEqual([])
  for (const path of ['review', 'confirm'])
    expect((await post(`${url}/${path}`, {}, { user: 'bo' })).status).toBe(404)
  expect((await (await postJson(`${url}/confirm`, review.reading, JSON_ONLY)).json()).status).toBe('queued')
  expect((await postJson(`${url}/confirm`, {}, JSON_ONLY)).status).toBe(409)
  expect((await post(`${url}/confirm`)).headers.get('location')).toBe(url)
})

test('an isolated import is reviewed too', async () => {
  const { waiter } = await startApp({ jobs })
  const { id } = await waiter.enqueue(
    'isolated-import',
    {},
    { input: { name: 'a', data: 'n\n1\n2' }, review: true },
  )
  await until(waiter, id, ({ notice }) => notice === 'review')
  await waiter.confirm(id, { lastRow: 2 })
  expect((await waiter.finished(id)).result.data).toEqual({ sum: 1 })
})

/** The fields that the page would post as it stands, with `changes`. A list replaces all that are ticked. */
function fieldsOf(html, changes = {}) {
  const decode = (text) => text.replaceAll('&quot;', '"').replaceAll('&amp;', '&')
  const inputs = html.matchAll(/<input type="(?:hidden|\w+(?=[^>]* checked))" name="(.*?)" value="(.*?)"/g)
  const selects = html.matchAll(/<select [^>]*name="(.*?)">.*?<option value="([^"]*)" selected/g)
  const texts = html.matchAll(/name="(otherRows)"[^>]* value="(.*?)"/g)
  const kept = [...inputs, ...selects, ...texts].filter(([, name]) => !(name in changes))
  return [
    ...kept.map(([, name, value]) => [name, decode(value)]),
    ...Object.entries(changes).flatMap(([name, value]) => [value].flat().map((one) => [name, one])),
  ]
}

/** Uses the review's page as a browser without JavaScript does. */
function pageOf({ text, post }, { url }) {
  const send = async (path, changes, html) =>
    post(`${url}/${path}`, fieldsOf(html ?? (await text(url)), changes))
  return {
    html: () => text(url),
    update: (...given) => send('review', ...given),
    press: (...given) => send('confirm', ...given),
  }
}

test('a form never imports what its page did not show', async () => {
  const host = await start()
  const { ask, waiter, rows } = host
  const moved = await pageOf(host, await ask('Product,Price,From,Until\nPan,1,03/04/2026,05/06/2026')).press({
    'at:from': 4,
  })
  expect(await moved.text()).toMatch(/Nothing has been imported yet.*does 05\/06\/2026 mean/s)

  const sums = await ask('From,Price,Rate,Product\n,10,5,A\n,20,6,B\n,30,7,C\n,60,,D')
  const page = pageOf(host, sums)
  await page.update({ 'at:price': 3 })
  expect(await page.html()).toContain('Import 3 rows')
  expect(await (await page.press({ leaveOut: [] })).text()).toMatch(
    /Nothing has been imported yet.*Import 4 rows/s,
  )
  await page.press()
  await waiter.finished(sums.id)
  expect(rows.map(({ price }) => price)).toEqual([5, 6, 7, null])
})

test('each doubted row has its own box, any other can be left out, and the result counts them', async () => {
  const host = await start()
  const { ask, waiter, rows, text } = host
  const many = Array.from({ length: 30 }, (_, n) => `Part ${n},${101 + n * 7},`)
  const run = await ask(
    [
      'Product,Price,From',
      'Pan,10,',
      'Colgate Total 75 ml,20,',
      'Kitchen,30,',
      'Rake,5,',
      'Hoe,7,',
      'Garden Total,12,',
      ...many,
    ].join('\n'),
  )
  const page = pageOf(host, run)
  const ticked = async () =>
    fieldsOf(await page.html()).flatMap(([name, value]) => (/^(leaveOut|otherRows)$/.test(name) ? value : []))
  expect(await ticked()).toEqual(['4', '7', ''])
  expect(await (await page.update({ otherRows: 'twenty' })).text()).toContain('Enter up to 2,000 row numbers')
  await page.update({ leaveOut: [2, 7], otherRows: '20 - 22, 25' })
  expect(await ticked()).toEqual(['7', '2', '20, 21, 22, 25'])
  await page.press()
  await waiter.finished(run.id)
  expect(rows.slice(0, 4).map(({ product }) => product)).toEqual([
    'Colgate Total 75 ml',
    'Kitchen',
    'Rake',
    'Hoe',
  ])
  expect(await text(run.url)).toMatch(/30 rows imported.* 6 rows left out/)
})

test('answers survive a wrong choice and another table, and only the page stores them', async () => {
  const host = await start()
  const sheets = {
    Jan: rowsXml(['Product', 'Price', 'From'], ['Pan', 1, '03/04/2026'], ['Pot', 2, null]),
    Empty: '',
    Feb: rowsXml(['Product', 'From'], ['Lid', '05/06/2026']),
  }
  const run = await host.ask(await workbookOf(sheets))
  const page = pageOf(host, run)
  const proposed = await host.waiter.review(run.id)
  await page.update({ 'format:3:from': 'MDY', leaveOut: 3 })
  const answered = /data-answered.*4 Mar 2026.*Import 1 row/s
  expect(await page.html()).toMatch(answered)

  const refused = await (await page.update({ sheet: 'Empty' })).text()
  expect(refused).toMatch(/value="Empty" checked.*The file is empty/s)
  expect(refused).not.toMatch(/waiter-primary|<table/)
  await page.update({ sheet: 'Feb' }, refused)
  expect(await page.html()).toContain('5 Jun 2026')
  await page.update({ sheet: 'Jan', headerRow: 1 })
  expect(await page.html()).toMatch(answered)
  await page.update({ headerRow: 2 })
  await page.update({ headerRow: 1 })
  expect(await page.html()).toMatch(answered)
  expect(await host.waiter.review(run.id)).toEqual(proposed)
})

test('a tab that is confirmed second is told so, unless it had the same answers', async () => {
  const host = await start()
  const run = await host.ask('Product,Price,From\nPan,1,03/04/2026')
  const page = pageOf(host, run)
  const html = await page.html()
  expect(html).toMatch(/If you have not decided by <time/)
  const destination = async (changes) => (await page.press(changes, html)).headers.get('location')
  expect(await Promise.all([destination(), destination()])).toEqual([run.url, run.url])
  expect(await host.text(await destination({ 'format:3:from': 'MDY' }))).toContain('Yours were not used')
  expect((await host.get(`${run.url}/confirm`)).headers.get('location')).toBe(run.url)
})

test('optional columns that the file lacks are no question, and are one if it has a column to spare', async () => {
  const columns = Array.from({ length: 14 }, (_, n) => String.fromCharCode(97 + n).repeat(4))
  const { ask, text } = await start({ columns })
  expect(await ask('aaaa,bbbb\n1,2')).toMatchObject({
    status: 'succeeded',
    warnings: [expect.stringMatching(/lacks these columns.*cccc, dddd.*nnnn\.$/)],
  })
  const html = await text((await ask('aaaa,bbbb,Other\n1,2,3')).url)
  expect(/class="waiter-questions">(.*?)<\/ul>/s.exec(html)[1].match(/<li/g)).toHaveLength(1)
  expect(html).toContain('Not used from the file: Other')
  expect(html.match(/<th scope="col" class="">/g)).toHaveLength(2)
})

test.each([
  ['Nr;Bezeichnung\n4711;Pan', { email: null, price: null }],
  ['4711;Ann Lee;12,50', { email: null, price: 3 }],
  ['Ann;ann@example.com;1,5;2,5', { email: 2, price: null }],
  ['E-Mails;Prize\nx;1', { email: 1, price: 2 }],
])('in %j a column is guessed only on evidence', async (data, places) => {
  const columns = [
    { key: 'email', required: true },
    { key: 'price', type: 'number', required: true },
  ]
  const { ask, waiter, text } = await start({ columns })
  const { id, url } = await ask(data)
  const { email, price } = (await waiter.review(id)).reading.columns
  expect({ email: email.at, price: price.at }).toEqual(places)
  expect((await text(url)).split('>a guess<')).toHaveLength(1 + Object.values(places).filter(Boolean).length)
})

test('a column that feeds two fields says so', async () => {
  const host = await start({ review: true, columns: ['a', 'b'] })
  const page = pageOf(host, await host.ask('a,b\n1,2', {}))
  await page.update({ 'at:b': 1 })
  expect(await page.html()).toMatch(/Also used for: b.*Also used for: a.*Not used from the file: b/s)
})

test('a column that mostly cannot be read is one question, and the person can say which word is yes', async () => {
  const host = await start({ columns: ['n', { key: 'paid', type: 'boolean' }] })
  const run = await host.ask(
    ['n,paid', ...Array.from({ length: 500 }, (_, n) => `r${n},${['Jah', 'Ei', 'JAH'][n % 3]}`)].join('\n'),
  )
  expect(await host.waiter.review(run.id)).toMatchObject({
    doubts: [{ kind: 'unreadable', column: 'paid', row: 2 }],
  })
  const words = { yes: ['jah'], no: ['Ei'] }
  expect(await host.waiter.review(run.id, { columns: { paid: { words } } })).toMatchObject({
    doubts: [],
    counts: { good: 500 },
    reading: { columns: { paid: { at: 2, words } } },
  })
  const page = pageOf(host, run)
  await page.update({ 'word:2:Jah:paid': 'yes', 'word:2:Ei:paid': 'no' })
  await page.press()
  expect(await host.waiter.finished(run.id)).toMatchObject({ done: 500, skipped: null })
  expect(host.rows.slice(0, 3).map(({ paid }) => paid)).toEqual([true, false, true])
})

test('the review counts the rows that repeat a `distinct` value', async () => {
  const { ask, waiter } = await start({ columns: [{ key: 'sku', distinct: true }] })
  const { id } = await ask('sku\nA\nB\nA', { review: true })
  expect(await waiter.review(id)).toMatchObject({
    counts: { good: 2, bad: 1 },
    rows: [{}, {}, { problems: [{ column: 'sku', text: '“sku” is the same as in row 2.' }] }],
  })
  expect((await waiter.review(id, { leaveOut: [2] })).counts).toEqual({ good: 2, bad: 0 })
})

test('leaving a row out of a sample does not wave the subtotals in the rest through', async () => {
  const { waiter, ask, stopped } = await start()
  const many = Array.from({ length: 15_000 }, (_, n) => [`Part ${n}`, 7, null])
  const header = ['Product', 'Price', 'From']
  const sheets = {
    Jan: rowsXml(header, ['Pan', 1, null]),
    Feb: rowsXml(header, ...many, ['Sum', 105_000, null], ['Lid', 1, null]),
  }
  const { id } = await ask(await workbookOf(sheets))
  await waiter.confirm(id, { sheet: 'Feb', leaveOut: [2] })
  expect((await stopped(id)).notice).toBe('review')
  await waiter.confirm(id, { leaveOut: [2, 15_002] })
  expect((await waiter.finished(id)).done).toBe(15_000)
})

test('a first row that only happens to contain a heading is kept as a record', async () => {
  const { ask, waiter } = await start()
  expect((await waiter.review((await ask('Product 1;5\nProduct 2;6')).id)).reading.headerRow).toBe(null)
})
