import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { csvFile, defineEnumerableJob, defineJob, xlsxFile } from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import i18next from 'i18next'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { english } from '../../src/texts/english.ts'
import { de } from '../../src/texts/locales/de.ts'
import { JSON_ONLY, PASSWORD, startApp } from '../support/app.js'
import { sees, shareBrowser } from '../support/browser.js'
import { sheetsOf } from '../support/outputs.js'
import { until } from '../support/wait.js'

const GERMAN = {
  'Import customers': 'Kunden importieren',
  'Sales report': 'Umsatzbericht',
  'Email address': 'E-Mail-Adresse',
  Birthday: 'Geburtstag',
  Gather: 'Sammeln',
  Publish: 'Veröffentlichen',
  Period: 'Zeitraum',
  'Note: closed months only.': 'Hinweis: nur abgeschlossene Monate.',
  'Last month': 'Letzter Monat',
  Amount: 'Betrag',
}
const i18n = i18next.createInstance()
await i18n.init({ resources: { de: { translation: GERMAN } } })
const options = {
  identify: ({ headers }) => ({ id: 'ann', language: headers['x-language'] ?? 'de' }),
  localeOf: (_, user) => user?.language,
  translate: (text, locale) => i18n.t(text, { lng: locale, nsSeparator: false, keySeparator: false }),
}

/** The jobs' English texts, and the fixed parts of all of ours that German does not share. */
const ENGLISH = [
  ...Object.keys(GERMAN),
  ...Object.values(english)
    .flatMap((message) => (typeof message === 'string' ? message : Object.values(message)))
    .flatMap((text) => text.split(/\{\w+\}/).map((part) => part.trim()))
    .filter((part) => /[a-z]{3}/i.test(part) && !JSON.stringify([de, GERMAN]).includes(part)),
]
const englishIn = (text) =>
  ENGLISH.filter((part) =>
    new RegExp(`(?<!\\p{L})${part.replace(/[.?()*+[]/g, '\\$&')}(?!\\p{L})`, 'u').test(text),
  )

const openPage = shareBrowser()

test('a German user with an English browser meets no English', async () => {
  const customers = defineImportJob({
    name: 'customers',
    title: 'Import customers',
    form: true,
    review: true,
    columns: [
      { key: 'mail', header: 'Email address', required: true },
      { key: 'born', header: 'Birthday', type: 'date' },
    ],
    forEach() {},
  })
  let publish
  const sales = defineJob({
    name: 'sales',
    title: 'Sales report',
    subtitle: (_, locale) => new Date('2026-03-15').toLocaleString(locale, { month: 'long' }),
    args: z.object({ period: z.string().describe('Note: closed months only.') }),
    form: { fields: [{ key: 'period', options: [{ value: '1', label: 'Last month' }] }] },
    steps: ['Gather', 'Publish'],
    output: xlsxFile({ name: 'u.xlsx', columns: [{ key: 'sum', header: 'Amount', total: 'sum' }] }),
    async perform({ step, output }) {
      await step('Gather', () => output.write({ sum: '?' }))
      await step('Publish', () => new Promise((resolve) => (publish = resolve)))
    },
  })
  const layout = ({ title, head, body }) =>
    `<!doctype html><meta charset="utf-8"><title>${title}</title>${head}<waiter-tray src="/waiter" inline></waiter-tray>${body}`
  const { origin, smtp, waiter, bytes, text } = await startApp({
    jobs: [customers, sales],
    withMail: true,
    layout,
    ...options,
  })
  const page = await openPage({ locale: 'en-US' })
  async function check(expected) {
    await sees(page, expected)
    const all = await page.evaluate(() =>
      [
        document.title,
        document.body.textContent,
        ...[...document.querySelectorAll('[aria-label], [title]')].map((one) => one.ariaLabel ?? one.title),
      ].join('\n'),
    )
    expect({ expected, english: englishIn(all) }).toEqual({ expected, english: [] })
  }
  expect(englishIn(await text('/waiter/jobs/sales', { 'x-language': 'en' }))).toContain('Sales report')

  await page.goto(`${origin}/waiter/jobs/customers`)
  await check('Geburtstag')
  expect(await text('/waiter/jobs/customers/example')).toContain('E-Mail-Adresse;Geburtstag')
  const buffer = Buffer.from('E-Mail-Adresse;Geburtstag\na@x.de;25.03.1980\n;26.03.1980\nb@x.de;nie\n')
  await page.setInputFiles('[type=file]', { name: 'k.csv', mimeType: 'text/csv', buffer })
  await page.click('button.waiter-primary')
  await check('1 Zeile importieren')
  await page.getByRole('button', { name: '1 Zeile importieren' }).click()
  await check(/Zeile 4.*Geburtstag/)
  const skipped = `${new URL(page.url()).pathname}/skipped`
  const cells = JSON.stringify(await sheetsOf(await bytes(`${skipped}?format=xlsx`)))
  expect(englishIn(`${await text(skipped)} ${cells}`)).toEqual([])
  const original = { name: 'k.csv', data: 'Birthday;Email address\n1980-03-25;a@x.de\n' }
  const { id } = await waiter.enqueue(customers, {}, { locale: 'de', input: original, review: false })
  expect(await waiter.finished(id)).toMatchObject({ status: 'succeeded', skipped: null, warnings: [] })

  await page.goto(`${origin}/waiter/jobs/sales`)
  await check('Zeitraum')
  await page.selectOption('select', '1')
  await page.click('button.waiter-primary')
  await check('Veröffentlichen')
  await page.click('summary')
  await page.fill('details [name=email]', 'ann@example.com')
  await page.fill('details [name=password]', PASSWORD)
  await page.click('details .waiter-primary')
  await check('ann@example.com')
  publish()
  await check('„Betrag“')
  const mail = await smtp.mail()
  expect([mail.subject, englishIn(mail.text)]).toEqual([expect.stringContaining('Umsatzbericht'), []])

  await page.goto(mail.link)
  await check('Umsatzbericht')
  await page.goto(`${origin}/waiter/`)
  await check('März')
  await page.goto(`${origin}/waiter/runs/${'0'.repeat(32)}`)
  await waiter.enqueue(sales, { period: '1' }, { owner: 'ann', delay: '1h' })
  await page.click('waiter-tray button')
  await check('Umsatzbericht')
  await check('Kunden importieren')
})

test.each([csvFile, xlsxFile])(
  'a change of language starts no run over, and it keeps its own: %o',
  async (file) => {
    const [seen, locales] = [[], new Set()]
    let last = Infinity
    const job = defineEnumerableJob({
      name: 'a',
      title: 'Sales report',
      output: file({ name: 'a', columns: ['Period', { header: 'Amount', value: ({ Period }) => Period }] }),
      *enumerable({ cursor = 0 }) {
        for (let n = cursor + 1; n <= last; n++) yield n
      },
      cursor: (n) => n,
      async forEach(n, { output, locale }) {
        seen.push(n)
        locales.add(locale)
        await output.write({ Period: await sleep(5, n) })
      },
    })
    const { waiter, postJson, post, text, bytes } = await startApp({ jobs: [job], ...options })
    const { id, url } = await (await postJson('/start/a', {}, JSON_ONLY)).json()
    await until(waiter, id, ({ done }) => done > 0)
    await waiter.pause(id)
    last = (await until(waiter, id, 'paused')).done + 2
    await post(`${url}/resume`, {}, { 'x-language': 'en' })
    const { result, title } = await waiter.finished(id)
    const content = await bytes(result.file.url)
    const header =
      file === csvFile
        ? String(content).slice(1).split('\r')[0]
        : Object.values(await sheetsOf(content))[0][0].join()
    expect([seen, [...locales], header, title]).toEqual([
      Array.from({ length: last }, (_, at) => at + 1),
      ['de'],
      'Period,Betrag',
      'Sales report',
    ])
    expect(await text(url, { 'x-language': 'en' })).toContain('<title>Ready · Sales report')
  },
)

test("the manual's `translate` is the one that is tested here", () => {
  const lineIn = (path) => /translate: .*/.exec(readFileSync(path, 'utf8'))[0]
  expect(lineIn('docs/teams.md')).toBe(lineIn(import.meta.filename))
})
