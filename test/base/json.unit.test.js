import { defineJob } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'

const job = defineJob({ name: 'a', perform: () => 1 })
const nested = (depth) => Array.from({ length: depth }).reduce((inner) => ({ inner }), 1)

test('args may be nested 100 deep, and past that the refusal tells depth from a circle', async () => {
  expect((await runJob(job, nested(100))).result.data).toBe(1)
  for (const depth of [102, 3000, 100_000])
    await expect(runJob(job, nested(depth))).rejects.toThrow('inner: it is nested more than 100 levels deep')
  const circle = { list: [] }
  circle.list.push(circle)
  await expect(runJob(job, circle)).rejects.toThrow('a circular value')
})
