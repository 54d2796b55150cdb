import { defineEnumerableJob } from 'fastify-waiter'
import { runJob } from 'fastify-waiter/testing'
import { expect, test } from 'vitest'

test('busy loops share one budget for each turn of the event loop, and take turns with it', async () => {
  const items = []
  let turn = 0
  let ticker
  const tick = () => {
    turn++
    ticker = setImmediate(tick)
  }
  const job = defineEnumerableJob({
    name: 'busy',
    enumerable: () => [0, 1, 2, 3],
    forEach(n, { args }) {
      items.push({ n, turn, loop: args.loop })
      // Longer than any budget.
      for (const until = performance.now() + 11; performance.now() < until; );
    },
  })
  tick()
  await Promise.all([0, 1, 2].map((loop) => runJob(job, { loop })))
  clearImmediate(ticker)
  // A loop's first item waits for no share.
  const later = items.filter(({ n }) => n > 0)
  expect(new Set(later.map(({ turn }) => turn)).size).toBe(9)
  expect(later.map(({ n }) => n)).toEqual([1, 1, 1, 2, 2, 2, 3, 3, 3])
})
