import { compare, type Figure, namespace, type Setup, start } from '../harness.js'
import type { methods, Written } from '../processes/tables.js'

const startTables = (): ReturnType<typeof start<typeof methods>> => start('tables')

async function growth(format: 'csv' | 'xlsx' | 'sheets', count: number, setup: Setup): Promise<Figure> {
  const peaks: number[] = []
  for (const rows of [count, count * 10]) {
    const process = startTables()
    await process.waiter(format, rows, namespace(setup))
    peaks.push(await process.peakMb())
    await process.kill()
  }
  return {
    name: 'peak memory at ten times the rows, more by',
    value: (peaks[1] as number) - (peaks[0] as number),
    unit: 'MB',
    atMost: 64,
  }
}

/** Times the waiter against a baseline, each in a process of its own. */
async function race(
  format: 'csv' | 'xlsx',
  baseline: 'loop' | 'hucre',
  count: number,
  atMost: number,
  setup: Setup,
): Promise<{ figures: Figure[]; sizes: number }> {
  const [ours, theirs] = [startTables(), startTables()]
  const last: Written[] = []
  const figures = await compare(
    setup.rounds,
    { name: `waiter / ${baseline}`, unit: 'ms', atMost },
    {
      async [baseline]() {
        last[0] = await theirs[baseline](count, namespace(setup))
        return last[0].ms
      },
      async waiter() {
        last[1] = await ours.waiter(format, count, namespace(setup))
        return last[1].ms
      },
    },
  )
  await Promise.all([ours.kill(), theirs.kill()])
  return { figures, sizes: (last[1]?.bytes as number) / (last[0]?.bytes as number) }
}

export async function csv(setup: Setup): Promise<Figure[]> {
  const count = 1_000_000 * setup.scale
  const { figures, sizes } = await race('csv', 'loop', count, 1.25, setup)
  if (sizes !== 1) throw new Error('The two files differ in size.')
  return [...figures, await growth('csv', count, setup)]
}

export async function xlsx(setup: Setup): Promise<Figure[]> {
  const count = 200_000 * setup.scale
  const { figures, sizes } = await race('xlsx', 'hucre', count, 0.5, setup)
  const other = startTables()
  const { ms } = await other.exceljs(count, namespace(setup))
  await other.kill()
  return [
    ...figures,
    { name: "the file's size / hucre's", value: sizes, unit: '×', atMost: 1.2 },
    { name: "exceljs's stream writer, once", value: ms, unit: 'ms' },
    await growth('xlsx', count, setup),
  ]
}

export async function sheets(setup: Setup): Promise<Figure[]> {
  const count = 200_000 * setup.scale
  const [one, three] = [startTables(), startTables()]
  const figures = await compare(
    setup.rounds,
    { name: 'three sheets with totals / one sheet', unit: 'ms', atMost: 1.15 },
    {
      'one sheet': async () => (await one.waiter('xlsx', count, namespace(setup))).ms,
      'three sheets': async () => (await three.waiter('sheets', count, namespace(setup))).ms,
    },
  )
  await Promise.all([one.kill(), three.kill()])
  return [...figures, await growth('sheets', count, setup)]
}
