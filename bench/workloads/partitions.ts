import { Redis } from 'ioredis'
import { compare, type Figure, namespace, ratioOf, type Setup, start, timed } from '../harness.js'
import type { Busy, methods, Work } from '../processes/partitions.js'

export async function partitions(setup: Setup): Promise<Figure[]> {
  const [first, second] = [start<typeof methods>('partitions'), start<typeof methods>('partitions')]
  const redis = new Redis(setup.redis)
  const memory = async (): Promise<number> =>
    Number(/used_memory:(\d+)/.exec(await redis.info('memory'))?.[1])

  async function timeOf(workers: (typeof first)[], concurrency: number, work: Work): Promise<number> {
    const options = namespace(setup)
    await Promise.all(workers.map((worker) => worker.work(options, concurrency)))
    const ms = await first.run(work)
    await Promise.all(workers.map((worker) => worker.close()))
    return ms
  }

  async function costOf(count: number): Promise<Figure[]> {
    const before = await memory()
    let peak = before
    const watch = setInterval(async () => (peak = Math.max(peak, await memory())), 50)
    const ms = await timeOf([first], 8, { item: 'empty', items: count, partitions: count })
    clearInterval(watch)
    return [
      { name: `each of ${count} empty partitions: time`, value: ms / count, unit: 'ms' },
      {
        name: `each of ${count} empty partitions: peak Redis memory`,
        value: (peak - before) / count / 1024,
        unit: 'KiB',
      },
    ]
  }

  async function gainOf(item: Busy): Promise<Figure[]> {
    const work: Work = { item, items: 600 * setup.scale, partitions: 20 }
    const bare = (...all: (typeof first)[]): Promise<number> =>
      timed(() => Promise.all(all.map((one) => one.bare(item, work.items / all.length))))
    const gains = { ours: [] as number[], bare: [] as number[] }
    for (let round = 0; round < setup.rounds; round++) {
      gains.ours.push((await timeOf([first], 1, work)) / (await timeOf([first, second], 1, work)))
      gains.bare.push((await bare(first)) / (await bare(first, second)))
    }
    const shares = gains.ours.map((gain, round) => gain / (gains.bare[round] as number))
    return [
      ratioOf(`${item} items, two workers: times as fast`, gains.ours),
      ratioOf(`${item} items, two bare processes: times as fast`, gains.bare),
      ratioOf(`${item} items: our gain / the bare gain`, shares, { atLeast: 0.95 }),
    ]
  }

  const waiting = { item: 'waiting', items: 240 * setup.scale } as const
  const figures = [
    ...(await gainOf('computing')),
    ...(await gainOf('allocating')),
    ...(await compare(
      setup.rounds,
      { name: 'eight partitions: times as fast', unit: 'ms', atLeast: 6 },
      {
        'waiting items, eight partitions': () => timeOf([first], 8, { ...waiting, partitions: 8 }),
        'waiting items, one partition': () => timeOf([first], 8, { ...waiting, partitions: 1 }),
      },
    )),
    ...(await costOf(1000 * setup.scale)),
    ...(await costOf(10_000 * setup.scale)),
  ]
  redis.disconnect()
  await Promise.all([first.kill(), second.kill()])
  return figures
}
