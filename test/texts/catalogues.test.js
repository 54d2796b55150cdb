import { expect, test } from 'vitest'
import { Catalogues } from '../../src/texts/catalogues.ts'
import { english } from '../../src/texts/english.ts'
import { PASSWORD, puppet, startApp } from '../support/app.js'
import { until } from '../support/wait.js'

const placeholders = (text) => [...text.matchAll(/\{\w+\}/g)].map(String).sort()

test.each(['de', 'fr', 'es', 'pt', 'ja', 'ar'])(
  '%s has every text, placeholder and plural form',
  async (locale) => {
    const catalogue = (await import(`../../src/texts/locales/${locale}.ts`))[locale]
    expect(Object.keys(catalogue)).toEqual(Object.keys(english))
    for (const [key, source] of Object.entries(english)) {
      const plural = typeof source === 'object'
      if (plural)
        expect(Object.keys(catalogue[key]).sort()).toEqual(
          new Intl.PluralRules(locale).resolvedOptions().pluralCategories.sort(),
        )
      for (const text of plural ? Object.values(catalogue[key]) : [catalogue[key]])
        expect([key, placeholders(text)]).toEqual([key, placeholders(source.other ?? source)])
    }
  },
)

test('a date in a right-to-left text is isolated, so that it reads as it must be typed', () => {
  const catalogues = new Catalogues({})
  expect(catalogues.translator('ar')('field.datetime')).toContain('\u20662026-03-25 14:30\u2069')
  expect(catalogues.translator('ar')('field.month')).toContain('\u20662026-03\u2069')
  expect(catalogues.translator('de')('field.month')).not.toContain('\u2066')
})

test.each([
  ['de-CH, en;q=0.5', 'de-CH'],
  ['sv, fr;q=0.2, ja;q=0.9', 'ja'],
  ['nl-BE', 'nl-NL'],
  ['de;q=0, *', 'en'],
  ['constructor, "><, x-y-z', 'en'],
  [undefined, 'en'],
])('Accept-Language %j gives %s', (header, locale) => {
  expect(new Catalogues({ 'nl-NL': {} }).negotiate(header)).toBe(locale)
})

test("pages and mail follow Accept-Language or the run's locale, and messages override or add", async () => {
  const job = puppet()
  const messages = {
    en: { 'run.running': 'Crunching' },
    pl: { 'run.items': { one: '{count} rzecz', few: '{count} rzeczy', other: '?' } },
  }
  const { waiter, text, post, smtp } = await startApp({ jobs: [job], withMail: true, messages })
  const { id, url } = await waiter.enqueue(job)
  const attempt = await job.next()
  attempt.progress({ done: 12_342 })
  await until(waiter, id, ({ done }) => done)
  const page = (locale, path = url) => text(path, { 'accept-language': locale })
  expect(await page('en')).toMatch(/>Crunching<.*>12,342 items done</s)
  expect(await page('de')).toMatch(/<html lang="de" dir="ltr".*12\.342/s)
  expect(await page('ar')).toContain('<html lang="ar" dir="rtl"')
  expect(await page('pl')).toMatch(/>Crunching<.*>12\s342 rzeczy</s)
  expect(await page('de', (await waiter.enqueue(job, {}, { locale: 'ja' })).url)).toContain('<html lang="ja"')
  await post(`${url}/email`, { email: 'a@example.com', password: PASSWORD }, { 'accept-language': 'fr' })
  attempt.finish(1)
  expect((await smtp.mail()).html).toContain('<html lang="fr"')
})

test('no text says worker, run or job to the person waiting', () => {
  expect(JSON.stringify(Object.values(english)).match(/\b(workers?|jobs?|(the|this|mention) run)\b/gi)).toBe(
    null,
  )
})
