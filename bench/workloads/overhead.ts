import { compare, type Figure, namespace, ratioOf, type Setup, sideBySide, start } from '../harness.js'
import type { methods as emptyMethods } from '../processes/empty.js'
import type { methods as loopMethods } from '../processes/loop.js'

export async function loop(setup: Setup): Promise<Figure[]> {
  const count = 1_000_000 * setup.scale
  const process = start<typeof loopMethods>('loop')
  const ratios: number[] = []
  let bareMs = 0
  // The loop is short, so it gets more rounds.
  const ms = await sideBySide(setup.rounds * 3, {
    async bare() {
      bareMs = await process.bare(count)
      return bareMs
    },
    async waiter() {
      const { ms } = await process.waiter(count, namespace(setup))
      ratios.push(ms / bareMs)
      return ms
    },
    cursor: async () => (await process.waiter(count, namespace(setup), true)).ms,
    percent: () => process.bullmq(count, count / 100, setup.redis),
  })
  const perItem = await process.bullmq(count / 50, 1, setup.redis)
  const long = await process.waiter(count * 10, namespace(setup))
  await process.kill()
  return [
    { name: 'bare awaited loop', value: ms.bare, unit: 'ms' },
    { name: 'BullMQ, updateProgress per percent', value: ms.percent, unit: 'ms' },
    { name: 'BullMQ, updateProgress per item (from a fiftieth)', value: perItem * 50, unit: 'ms' },
    { name: 'waiter, enqueue to finished', value: ms.waiter, unit: 'ms' },
    ratioOf('waiter / bare', ratios, { atMost: 1.15 }),
    { name: 'with an array as cursor / with none', value: ms.cursor / ms.waiter, unit: '×' },
    {
      name: 'progress writes, at ten times the items',
      value: (long.writes * 1000) / long.ms,
      unit: '/s',
      atMost: 20,
    },
  ]
}

export async function empty(setup: Setup): Promise<Figure[]> {
  const count = 10_000 * setup.scale
  const figures: Figure[] = []
  for (const [style, concurrency] of [
    ['counted', 5],
    ['counted', 50],
    ['awaited', 50],
  ] as const) {
    const [ours, theirs] = [start<typeof emptyMethods>('empty'), start<typeof emptyMethods>('empty')]
    const name = `${style}, concurrency ${concurrency}`
    figures.push(
      ...(await compare(
        setup.rounds,
        { name: `${name}: waiter / BullMQ`, unit: '/s', atLeast: concurrency === 5 ? 0.25 : 0.5 },
        {
          [`${name}: BullMQ`]: () => theirs.bullmq(count, style, concurrency, namespace(setup)),
          [`${name}: waiter`]: () => ours.waiter(count, style, concurrency, namespace(setup)),
        },
      )),
    )
    await Promise.all([ours.kill(), theirs.kill()])
  }
  return figures
}
