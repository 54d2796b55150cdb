import { defineJob, rawFile } from 'fastify-waiter'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { PASSWORD, puppet } from '../support/app.js'
import { cancelOn, sees, shareBrowser } from '../support/browser.js'
import { useQuickScrypt } from '../support/scrypt.js'
import { doubleClick, endless, startSite } from '../support/site.js'
import { until } from '../support/wait.js'

useQuickScrypt()

const openPage = shareBrowser()
const button = (page, name) => page.getByRole('button', { name, exact: true })
const quick = defineJob({ name: 'quick', title: 'Quick', subtitle: ({ n }) => `No. ${n}`, perform: () => 1 })

describe.each([true, false])('with JavaScript %s', (javaScriptEnabled) => {
  async function open(options) {
    const page = await openPage({ javaScriptEnabled })
    return { page, ...(await startSite(page, options)) }
  }

  test('a double click on Pause pauses, and one on Cancel only asks', async () => {
    const { page, visit, enqueue, waiter, proxy } = await open({ jobs: [endless()] })
    const { id, url } = await enqueue('endless')
    await until(waiter, id, 'running')
    await visit(`${url}?refresh=0`)
    await doubleClick(button(page, 'Pause'))
    await sees(page, 'Paused')
    await doubleClick(button(page, 'Cancel'))
    await sees(page, 'Cancel “Endless”?')
    await page.getByText('No, keep it').filter({ visible: true }).click()
    await button(page, 'Resume').waitFor()
    // Without a script, a browser sends the form again if the second click comes before the answer.
    const posts = proxy.requests.filter((line) => line.startsWith('POST'))
    expect(javaScriptEnabled ? posts : [...new Set(posts)]).toEqual([`POST ${url}/pause`])
  })

  test('Delete asks by name, deletes one run, says so, and returns to the same page of the list', async () => {
    const { page, visit, enqueue, waiter, runs } = await open({ jobs: [quick] })
    for (let n = 1; n <= 23; n++) await waiter.finished((await enqueue(quick, { n })).id)
    await visit('/waiter/?status=succeeded')
    await page.click('text=Older')
    await page.waitForURL(/cursor/)
    const list = page.url()
    await doubleClick(button(page, 'Delete').first())
    await sees(page, 'Delete “Quick · No. 3”?')
    await doubleClick(button(page, 'Yes, delete'))
    await sees(page, 'The request was deleted.')
    expect(page.url()).toBe(`${list}&deleted=now`)
    expect(await page.locator('a.waiter-title').allInnerTexts()).toEqual(['Quick No. 2', 'Quick No. 1'])
    await page.goBack()
    await sees(page, 'gone from your history')
    expect((await runs()).at(-1).subtitle).toBe('No. 4')
  })

  test("a double click on a form's Start starts one run with one mail", async () => {
    const job = puppet({ args: z.object({ month: z.string() }), form: { fields: ['month'] } })
    const { page, visit, runs, waiter } = await open({ jobs: [job], withMail: true })
    await visit('/waiter/jobs/puppet?month=March')
    await page.getByLabel('Email me when').check()
    await page.getByLabel('Email address').fill('ann@example.com')
    await page.getByLabel('Choose a password').fill(PASSWORD)
    await doubleClick(button(page, 'Start “Monthly report”'))
    await sees(page, 'We will email you')
    expect(await runs()).toHaveLength(1)
    expect(await page.locator('.waiter-mail').innerText()).not.toContain(',')
    await waiter.cancel((await runs())[0].id)
  })

  test('"Start again" leads to the form as the run had it, and a failure tells it from "Try again"', async () => {
    const args = z.object({ month: z.string(), format: z.enum(['xlsx', 'csv']).default('xlsx') })
    const job = puppet({ args, attempts: 1, form: { fields: ['month', 'format'] } })
    const { page, visit, enqueue } = await open({ jobs: [job] })
    await visit(`${(await enqueue(job, { month: 'March', format: 'csv' })).url}?refresh=0`)
    await job.next()
    await cancelOn(page)
    await page.getByRole('link', { name: 'Start again' }).click()
    await button(page, 'Start “Monthly report”').click()
    const again = await job.next()
    expect(again.args).toEqual({ month: 'March', format: 'csv' })
    again.fail(new Error('No data'))
    await button(page, 'Try again').waitFor()
    await page.getByRole('link', { name: 'Change and start again' }).click()
    expect(await page.getByLabel('Month').inputValue()).toBe('March')
  })

  test('a request that joins a paused run says so', async () => {
    const home = '<form method="post" action="/go/endless"><button>Export</button></form>'
    const { page, visit, enqueue, waiter } = await open({ jobs: [endless({ unique: true })], home })
    const { id } = await enqueue('endless')
    await waiter.pause(id)
    await until(waiter, id, 'paused')
    await visit('/')
    await page.click('text=Export')
    await sees(page, 'This had been requested already')
  })
})

test('pressing Enter twice on Pause pauses', async () => {
  const page = await openPage()
  const { visit, enqueue, proxy } = await startSite(page, { jobs: [endless()] })
  const { url } = await enqueue('endless')
  await visit(url)
  await sees(page, /items done/)
  await button(page, 'Pause').focus()
  await Promise.all([page.keyboard.press('Enter'), page.keyboard.press('Enter')])
  await sees(page, 'Paused')
  expect(proxy.requests.filter((line) => line.startsWith('POST'))).toEqual([`POST ${url}/pause`])
})

test('without JavaScript, Pause is one key away after each refresh, and the refresh can be stopped', async () => {
  const page = await openPage({ javaScriptEnabled: false })
  const layout = ({ head, body }) => `<!doctype html>${head}${'<a href="/">A link</a>'.repeat(30)}${body}`
  const { visit, enqueue } = await startSite(page, { jobs: [endless()], layout })
  await visit((await enqueue('endless')).url)
  await page.waitForEvent('load')
  await page.locator('a:focus', { hasText: 'Stop refreshing' }).press('Enter')
  await page.locator('a:focus', { hasText: 'Refresh this page' }).waitFor()
  expect(await page.locator('meta[http-equiv]').count()).toBe(0)
  await page.keyboard.press('Tab')
  expect(await page.locator(':focus').textContent()).toBe('Pause')
})

test("the history shows a dozen runs on a laptop's screen, by the reader's days, each with its next action", async () => {
  const job = puppet({ attempts: 1, output: rawFile({ name: 'a.csv' }) })
  const page = await openPage({ viewport: { width: 1280, height: 650 }, timezoneId: 'Pacific/Kiritimati' })
  const { visit, enqueue, waiter } = await startSite(page, { jobs: [job, quick] })
  for (let n = 0; n < 10; n++) await waiter.finished((await enqueue(quick, { n })).id)
  for (const end of [({ finish }) => finish(), ({ fail }) => fail(new Error('No data'))]) {
    const { id } = await enqueue(job)
    end(await job.next())
    await waiter.finished(id)
  }
  await visit('/waiter/')
  const { y, height } = await page.locator('.waiter-row').nth(11).boundingBox()
  expect(y + height).toBeLessThan(650)
  const today = new Date().toLocaleDateString('en-US', { dateStyle: 'full', timeZone: 'Pacific/Kiritimati' })
  expect(await page.getByRole('heading', { level: 2 }).first().textContent()).toBe(today)
  expect(await page.locator('.waiter-row').nth(1).innerText()).toMatch(/Ready.*Expires.*Download/s)

  await page.getByLabel('Status').selectOption('Failed')
  await page.getByLabel('Kind of request').selectOption('Monthly report')
  await button(page, 'Filter').click()
  await page.waitForURL(/status=failed&job=puppet/)
  expect(await page.locator('.waiter-row').count()).toBe(1)
  await button(page, 'Try again').click()
  ;(await job.next()).finish()
  await sees(page, 'Download')
})
