import { defineJob } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { jobs } from '../fixtures/jobs.js'
import { JSON_ONLY, startApp } from '../support/app.js'

const job = defineJob({ name: 'a', title: 'Report', perform: ({ locale }) => locale })

test.each([
  ['a tag', () => 'de_AT', 'de-AT', 'de-AT'],
  ['a language that only the host has', async () => 'it', 'en', 'it'],
  ['nothing', () => null, 'fr', 'fr'],
  ['no tag', () => 'not a tag', 'fr', 'fr'],
  ['an error', () => Promise.reject(new Error('Away')), 'fr', 'fr'],
])('when `localeOf` gives %s', async (_, localeOf, ours, own) => {
  const translate = (text, locale) => `<${text} in ${locale}>`
  const { waiter, postJson, get } = await startApp({ jobs: [job], localeOf, translate })
  const french = { 'accept-language': 'fr' }
  const { id, url } = await (await postJson('/start/a', {}, { ...french, ...JSON_ONLY })).json()
  expect((await waiter.finished(id)).result.data).toBe(own)
  const page = await get(url, french)
  expect(page.headers.get('content-language')).toBe(ours)
  expect(await page.text()).toContain(`<bdi>&lt;Report in ${own}&gt;</bdi>`)
})

test.each([() => undefined, () => '', async () => 'Bericht', () => JSON.parse('')])(
  'the original is shown when `translate` is %s',
  async (translate) => {
    const { waiter, text } = await startApp({ jobs: [job], translate, worker: false })
    expect(await text((await waiter.enqueue(job)).url)).toContain('<bdi>Report</bdi>')
  },
)

test("an isolated job's headers are translated by its worker", async () => {
  const { waiter, text } = await startApp({ jobs, translate: (header, locale) => `${header} in ${locale}` })
  const { result } = await waiter.finished((await waiter.enqueue('isolated-table', {}, { locale: 'de' })).id)
  expect(await text(result.file.url)).toBe('Language in de\r\nde\r\n')
})
