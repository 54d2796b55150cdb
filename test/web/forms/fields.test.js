import { defineJob } from 'fastify-waiter'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { JSON_ONLY, PASSWORD, startApp } from '../../support/app.js'
import { everyKindOfField } from '../../support/fields.js'
import { useQuickScrypt } from '../../support/scrypt.js'

useQuickScrypt()

const FORM = '/waiter/jobs/sales'
const define = (args, fields, more) =>
  defineJob({ name: 'sales', args, form: { fields }, perform: ({ args }) => args, ...more })

async function start(job, options) {
  const host = await startApp({
    jobs: [job],
    identify: () => ({ id: 1, email: 'me@example.com' }),
    ...options,
  })
  async function outcome(response) {
    const { id, issues } = await (await response).json()
    return id
      ? (await host.waiter.finished(id)).result.data
      : Object.fromEntries(issues.map(({ field, message }) => [field, message]))
  }
  return {
    ...host,
    outcome,
    submit: (query, headers) => outcome(host.post(FORM, query, { ...JSON_ONLY, ...headers })),
  }
}

test('values arrive with their types, an empty field is absent, and nothing else that is posted gets through', async () => {
  const args = () => ({ tenant: 'acme', note: 'first' })
  const { submit, outcome, postJson } = await start(everyKindOfField({ form: { args } }))
  const filled =
    'note= a&topCustomers=3&day=2026-03-25&month=2026-11&sentAfter=2026-03-25T14:30%2B02:00&withRefunds=true&format=csv&regions=South&regions=<West>&shop=7&tenant=other'
  const all = {
    note: ' a',
    topCustomers: 3,
    day: '2026-03-25',
    month: '2026-11',
    sentAfter: '2026-03-25T12:30:00.000Z',
    withRefunds: true,
    format: 'csv',
    regions: ['South', '<West>'],
    shop: 7,
    tenant: 'acme',
  }
  expect(await submit(filled)).toEqual(all)
  expect(await outcome(postJson(FORM, { ...all, tenant: 'other' }, JSON_ONLY))).toEqual(all)
  expect(await submit('note=&topCustomers=&day=&month=2026-11&shop=')).toEqual({
    month: '2026-11',
    topCustomers: 10,
    withRefunds: false,
    format: 'xlsx',
    regions: [],
    tenant: 'acme',
  })
})

test("each mistake is told at its field, in the user's language unless the job's author wrote the message", async () => {
  const { submit } = await start(everyKindOfField())
  expect(
    await submit(
      'note=too long&topCustomers=0&day=2026-02-30&month=2025-01&sentAfter=noon&format=pdf&regions=East&shop=8',
    ),
  ).toEqual({
    note: 'This is too long. The most characters allowed: 5.',
    topCustomers: 'Enter 1 or more.',
    day: 'Enter a date such as 2026-03-25.',
    month: 'Only months of 2026 are open.',
    sentAfter: 'Enter a date and time such as 2026-03-25 14:30.',
    format: 'Choose from the list.',
    regions: 'Choose from the list.',
    shop: 'Choose from the list.',
  })
  for (const [text, message] of [
    ['1,5', 'Enter a number such as 12.5.'],
    ['0x10', 'Enter a number such as 12.5.'],
    ['1.5', 'Enter a whole number.'],
    ['1&topCustomers=2', 'This value cannot be used.'],
  ])
    expect(await submit(`month=2026-01&topCustomers=${text}`)).toEqual({ topCustomers: message })
  expect(await submit('', { 'accept-language': 'de' })).toEqual({ month: 'Füllen Sie dieses Feld aus.' })
})

test('a refinement is not taken for a wrong format, so a time is never respelled to get past it', async () => {
  const at = z.iso.datetime({ local: true }).refine((text) => !text.endsWith('Z'))
  const { submit } = await start(
    define(z.object({ at, to: z.email().refine(() => false) }), [{ key: 'at', type: 'datetime' }, 'to']),
  )
  expect(await submit('at=2026-03-25T09:00&to=a@example.com')).toEqual({
    at: 'This value cannot be used.',
    to: 'This value cannot be used.',
  })
})

test('a mistake shows the same form, still filled in, and a rule over two fields stands above it', async () => {
  const args = z
    .object({ from: z.iso.date(), to: z.iso.date(), note: z.string() })
    .refine(({ from, to }) => from <= to, 'The end is before the start.')
  const { post } = await start(define(args, ['from', 'to', 'note']))
  const response = await post(FORM, { from: '2026-02-01', to: '2026-01-01', note: '"><b>' })
  expect(response.status).toBe(400)
  expect(await response.text()).toMatch(
    /The end is before the start.*value="2026-02-01".*value="2026-01-01".*value="&quot;&gt;&lt;b&gt;"/s,
  )
})

test('the mail is offered and not required, and its fields give way to a field called email', async () => {
  const plain = await start(everyKindOfField(), { withMail: true })
  const mailOf = async ({ post }, fields) => {
    const { mail, code } = await (await post(FORM, { month: '2026-01', ...fields }, JSON_ONLY)).json()
    return code ?? (mail && 'asked')
  }
  expect(await mailOf(plain, { email: 'me@example.com', password: '' })).toBe(null)
  expect(await mailOf(plain, { email: 'me@example.com', password: PASSWORD })).toBe('asked')
  expect(await mailOf(plain, { email: 'me@example.com', 'waiter-mail': 'on' })).toBe('WAITER_INVALID_EMAIL')
  expect(await mailOf(plain, { email: 'other@example.com' })).toBe('WAITER_INVALID_EMAIL')

  const clash = await start(define(z.object({ email: z.string() }), ['email']), { withMail: true })
  expect(await mailOf(clash, { email: 'customer@example.com' })).toBe(null)
  expect(
    await mailOf(clash, { email: 'x', 'waiter-email': 'a@example.com', 'waiter-password': PASSWORD }),
  ).toBe('asked')
  expect((await clash.smtp.mail()).recipients).toEqual(['a@example.com'])
})

test('fields work beside an upload, and a mistake stores no file', async () => {
  const { origin, outcome, waiter } = await start(
    everyKindOfField({ input: true, perform: ({ args, input }) => [args.regions, input.name] }),
  )
  function upload(month) {
    const body = new FormData()
    for (const [name, value] of [
      ['month', month],
      ['regions', 'North'],
      ['regions', 'South'],
    ])
      body.append(name, value)
    body.append('file', new File(['x'.repeat(1e6)], 'a.txt'))
    return outcome(fetch(origin + FORM, { method: 'POST', body, headers: JSON_ONLY }))
  }
  expect(await upload('soon')).toEqual({ month: 'Enter a month such as 2026-03.' })
  expect((await waiter.list({ owner: 1 })).runs).toEqual([])
  expect(await upload('2026-01')).toEqual([['North', 'South'], 'a.txt'])
})

test.each([
  [z.object({ a: z.object({}) }), ['a'], /no control.*type: 'text'/],
  [z.object({ a: z.union([z.string(), z.number()]) }), ['a'], /no control/],
  [z.object({ a: z.array(z.string()) }), ['a'], /no control.*`options`/],
  [z.object({ a: z.coerce.date() }), ['a'], /no control/],
  [undefined, ['a'], /no control.*Standard JSON Schema/],
  [z.object({ a: z.string() }), ['b'], /not among its `args`, which are: a/],
  [z.object({ a: z.string() }), ['a', 'a'], /twice/],
  [z.object({ a: z.string() }), [{ key: 'a', type: 'select' }], /needs `options`/],
])('a field that cannot be shown is refused at start, with the remedy (%#)', (args, fields, remedy) => {
  expect(() => define(args, fields)).toThrow(remedy)
})

test('without fields, a missing arg is told in words that a user knows', async () => {
  const { text } = await start(
    defineJob({ name: 'sales', form: true, args: z.object({ month: z.iso.date() }), perform() {} }),
  )
  expect(await text(FORM)).toContain('“Month” is missing.')
  expect(await text(`${FORM}?month=x`)).toContain('“Month” has a value that cannot be used.')
})
