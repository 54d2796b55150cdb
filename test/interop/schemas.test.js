import { toStandardJsonSchema } from '@valibot/to-json-schema'
import { type } from 'arktype'
import { defineJob } from 'fastify-waiter'
import * as v from 'valibot'
import { expect, test } from 'vitest'
import { JSON_ONLY, startApp } from '../support/app.js'

const valibot = v.object({
  name: v.pipe(
    v.string(),
    v.check((text) => text !== 'x'),
  ),
  count: v.optional(v.pipe(v.number(), v.integer(), v.minValue(1)), 10),
  format: v.picklist(['csv', 'xlsx']),
  tags: v.array(v.picklist(['a', 'b'])),
  all: v.boolean(),
})
const ark = type({
  name: type('string').narrow((text) => text !== 'x'),
  count: 'number.integer >= 1 = 10',
  format: "'csv' | 'xlsx'",
  tags: "('a' | 'b')[]",
  all: 'boolean',
})
const define = (args, fields = ['name', 'count', 'format', 'tags', 'all']) =>
  defineJob({ name: 'a', args, form: { fields }, perform: ({ args }) => args })

test.each([
  ['Valibot', toStandardJsonSchema(valibot)],
  ['ArkType', ark],
])('a schema of %s becomes a form', async (_, args) => {
  const { text, post, waiter } = await startApp({ jobs: [define(args)] })
  const submit = async (query) => (await post('/waiter/jobs/a', query, JSON_ONLY)).json()
  expect(await text('/waiter/jobs/a')).toMatch(
    /name="name" type="text".*name="count" type="number" step="1" min="1" value="10".*<select.*"xlsx".*checkbox" name="tags" value="b".*checkbox" name="all"/s,
  )
  const { id } = await submit('name=Ann&count=3&format=csv&tags=b')
  expect((await waiter.finished(id)).result.data).toEqual({
    name: 'Ann',
    count: 3,
    format: 'csv',
    tags: ['b'],
    all: false,
  })
  expect(
    (await submit('name=x&count=0')).issues.map(({ field, message }) => `${field}: ${message}`).sort(),
  ).toEqual(['count: Enter 1 or more.', 'format: Choose from the list.', 'name: This value cannot be used.'])
})

test('a Valibot schema without JSON Schema needs a type for each field', () => {
  expect(() => define(valibot)).toThrow('toStandardJsonSchema')
  expect(define(valibot, [{ key: 'name', type: 'text' }]).name).toBe('a')
})
