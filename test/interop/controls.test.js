import { toStandardJsonSchema } from '@valibot/to-json-schema'
import { type } from 'arktype'
import fc from 'fast-check'
import { defineJob } from 'fastify-waiter'
import * as v from 'valibot'
import { describe, expect, test } from 'vitest'
// The interop folder has Zod 3 for another package, and this is about Zod 4.
import { z } from '../../node_modules/zod/index.js'
import { JSON_ONLY, startApp } from '../support/app.js'
import { shareBrowser } from '../support/browser.js'

const openPage = shareBrowser()

/** For each library: how to make the args of fields, and a field from a description of its rules. */
const LIBRARIES = {
  Zod: {
    object: z.object,
    field({ kind, min, max, isExclusive, step }) {
      if (kind === 'text') return z.string().min(min).max(max)
      const number = kind === 'integer' ? z.int() : z.number()
      const bounded = isExclusive ? number.gt(min).lt(max) : number.min(min).max(max)
      return step ? bounded.multipleOf(step) : bounded
    },
  },
  Valibot: {
    object: (fields) => toStandardJsonSchema(v.object(fields)),
    field({ kind, min, max, isExclusive, step }) {
      if (kind === 'text') return v.pipe(v.string(), v.minLength(min), v.maxLength(max))
      const bounds = isExclusive ? [v.gtValue(min), v.ltValue(max)] : [v.minValue(min), v.maxValue(max)]
      return v.pipe(
        v.number(),
        ...(kind === 'integer' ? [v.integer()] : []),
        ...bounds,
        ...(step ? [v.multipleOf(step)] : []),
      )
    },
  },
  ArkType: {
    object: type,
    field({ kind, min, max, isExclusive, step }) {
      if (kind === 'text') return type.string.atLeastLength(min).atMostLength(max)
      const number = type(step ? `number % ${step}` : kind === 'integer' ? 'number.integer' : 'number')
      return isExclusive ? number.moreThan(min).lessThan(max) : number.atLeast(min).atMost(max)
    },
  },
}

const halves = (min, max) => fc.integer({ min: min * 2, max: max * 2 }).map((n) => n / 2)
const RULES = fc.oneof(
  fc.record({
    kind: fc.constant('text'),
    min: fc.integer({ min: 1, max: 3 }),
    max: fc.integer({ min: 4, max: 6 }),
  }),
  fc.record({
    kind: fc.constantFrom('integer', 'number'),
    min: halves(-7, 1),
    max: halves(7, 9),
    isExclusive: fc.boolean(),
    step: fc.constantFrom(undefined, undefined, 2, 5),
  }),
)
const NUMBERS = Array.from({ length: 73 }, (_, n) => n / 4 - 8)
const TEXTS = Array.from({ length: 8 }, (_, n) => 'é'.repeat(n + 1))

async function formOf(args, fields) {
  const job = defineJob({ name: 'a', args, form: { fields }, perform: ({ args }) => args })
  const host = await startApp({ jobs: [job] })
  /** Resolves to the args that the job got, or to the messages by field. */
  async function submit(values, language = 'en') {
    const { id, issues } = await (
      await host.post('/waiter/jobs/a', values, { ...JSON_ONLY, 'accept-language': language })
    ).json()
    return id
      ? (await host.waiter.finished(id)).result.data
      : Object.fromEntries(issues.map(({ field, message }) => [field, message]))
  }
  return { submit, url: `${host.origin}/waiter/jobs/a` }
}

async function browserAccepts(page, key, values) {
  const field = page.locator(`[name=${key}]`)
  const check = (input, texts) => texts.map((value) => Object.assign(input, { value }).checkValidity())
  if ((await field.getAttribute('type')) !== 'text') return field.evaluate(check, values)
  // A browser checks a length only in a text that was typed.
  const accepted = []
  for (const text of values) {
    await field.fill(text)
    accepted.push(await field.evaluate((input) => input.checkValidity()))
  }
  return accepted
}

test.each(Object.keys(LIBRARIES))(
  'for any bounds, the browser accepts what a schema of %s accepts',
  async (name) => {
    const { object, field } = LIBRARIES[name]
    const cases = fc
      .sample(RULES, { seed: 30, numRuns: 40 })
      .map((rules, at) => ({ rules, key: `f${at}`, schema: field(rules) }))
    const { url } = await formOf(
      object(Object.fromEntries(cases.map(({ key, schema }) => [key, schema]))),
      cases.map(({ key }) => key),
    )
    const page = await openPage({ javaScriptEnabled: false })
    // A first value that is no multiple must not shift the steps.
    await page.goto(`${url}?${cases.map(({ key }) => `${key}=0.25`).join('&')}`)
    for (const { rules, key, schema } of cases) {
      const { kind, isExclusive, step, min, max } = rules
      // HTML cannot leave out the bound itself, unless the number has steps. The server then says what is wanted.
      const isBeyondHtml = (value) =>
        kind === 'number' && isExclusive && !step && (value === min || value === max)
      const values = kind === 'text' ? TEXTS : NUMBERS.filter((value) => !isBeyondHtml(value))
      const accepted = await browserAccepts(page, key, values)
      expect({ rules, accepted: values.filter((_, at) => accepted[at]) }).toEqual({
        rules,
        accepted: values.filter((value) => !schema['~standard'].validate(value).issues),
      })
    }
  },
)

describe.each([
  [
    'Zod',
    z.object({
      mail: z.email(),
      url: z.url(),
      id: z.uuid(),
      code: z.string().regex(/^[A-Z]+$/),
      five: z.number().multipleOf(5),
      price: z.number().positive(),
      own: z.number().min(1, 'Too small: we say so ourselves'),
      none: z.number().nullable().meta({ id: 'a/b~c' }),
    }),
  ],
  [
    'Valibot',
    toStandardJsonSchema(
      v.object({
        mail: v.pipe(v.string(), v.email()),
        url: v.pipe(v.string(), v.url()),
        id: v.pipe(v.string(), v.uuid()),
        code: v.pipe(v.string(), v.regex(/^[A-Z]+$/)),
        five: v.pipe(v.number(), v.multipleOf(5)),
        price: v.pipe(v.number(), v.gtValue(0)),
        own: v.pipe(v.number(), v.minValue(1, 'Too small: we say so ourselves')),
        none: v.nullable(v.number()),
      }),
    ),
  ],
  [
    'ArkType',
    type({
      mail: 'string.email',
      url: 'string.url',
      id: 'string.uuid',
      code: /^[A-Z]+$/,
      five: 'number % 5',
      price: 'number > 0',
      own: type('number >= 1').configure({ message: 'Too small: we say so ourselves' }),
      none: 'number | null',
    }),
  ],
])('with %s', (_, args) => {
  const keys = ['mail', 'url', 'id', 'code', 'five', 'price', 'own', 'none']

  test("each mistake says what is wanted in the user's language, and an author's message is left as it is", async () => {
    const { submit } = await formOf(args, keys)
    expect(await submit('mail=x&url=x&id=x&code=x&five=7&price=0&own=0', 'de')).toEqual({
      mail: expect.stringMatching(/^Geben Sie eine Adresse wie/),
      url: expect.stringMatching(/^Geben Sie eine Webadresse wie/),
      id: expect.stringMatching(/^Geben Sie eine UUID wie/),
      code: expect.stringContaining('Muster passen: ^[A-Z]+$'),
      five: 'Geben Sie ein Vielfaches von 5 ein.',
      price: 'Geben Sie mehr als 0 ein.',
      own: 'Too small: we say so ourselves',
    })
  })

  test('a field that may be null may be left empty', async () => {
    const { submit, url } = await formOf(args, keys)
    const id = 'f81d4fae-7dec-41d0-a765-00a0c91e6bf6'
    expect(
      await submit(`mail=a@example.com&url=https://a.example&id=${id}&code=A&five=5&price=1&own=1&none=`),
    ).toMatchObject({ none: null })
    expect(/<input[^>]*name="none"[^>]*>/.exec(await (await fetch(url)).text())[0]).not.toContain('required')
  })
})

test.each([
  [z.object({ at: z.iso.datetime() }), '2026-03-25T09:00:00.000Z'],
  [z.object({ at: z.iso.datetime({ precision: 0 }) }), '2026-03-25T09:00:00Z'],
  [z.object({ at: z.iso.datetime({ precision: -1 }) }), '2026-03-25T09:00Z'],
  [z.object({ at: z.iso.datetime({ precision: 6 }) }), '2026-03-25T09:00:00.000000Z'],
  [toStandardJsonSchema(v.object({ at: v.pipe(v.string(), v.isoDateTime()) })), '2026-03-25T09:00'],
  [toStandardJsonSchema(v.object({ at: v.pipe(v.string(), v.isoTimestamp()) })), '2026-03-25T09:00:00.000Z'],
  [type({ at: 'string.date.iso' }), '2026-03-25T09:00:00.000Z'],
])(
  'a time is written as its schema wants it, whatever seconds the first value had (%#)',
  async (args, at) => {
    const { submit, url } = await formOf(args, [{ key: 'at', type: 'datetime' }])
    expect(await submit({ at: '2026-03-25T09:00' })).toEqual({ at })
    const page = await openPage({ javaScriptEnabled: false })
    await page.goto(`${url}?at=2026-03-25T08:15:42Z`)
    expect(await browserAccepts(page, 'at', ['2026-03-25T09:00'])).toEqual([true])
  },
)
