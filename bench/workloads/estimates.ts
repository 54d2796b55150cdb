import { setTimeout as sleep } from 'node:timers/promises'
import { createWaiter } from 'fastify-waiter'
import { type Figure, namespace, type Setup, start } from '../harness.js'
import type { methods } from '../processes/shapes.js'
import { jobs, type Shape } from '../shapes.js'

interface Replay extends Shape {
  job: 'whole' | 'parted' | 'isolated' | 'stepped'
  workers?: number
  /** The first worker is killed when this share of the items is done, and another takes over. */
  killAt?: number
}

const STEADY = { items: 400, itemMs: [50, 50] } satisfies Shape
const PARTS = { items: 100, itemMs: [50, 50], page: { items: 100, ms: 500 } } satisfies Shape

const REPLAYS: Record<string, Replay> = {
  steady: { job: 'whole', ...STEADY },
  'a slow start': { job: 'whole', items: 200, itemMs: [40, 40], page: { items: 200, ms: 2500 } },
  'slow pages': { job: 'whole', items: 1000, itemMs: [4, 4], page: { items: 100, ms: 2000 } },
  'speeding up': { job: 'whole', items: 400, itemMs: [80, 20] },
  steps: { job: 'stepped', items: 360, itemMs: [50, 50] },
  'partitions, one worker': { job: 'parted', ...PARTS, partitions: 4 },
  'partitions, three workers': { job: 'parted', ...PARTS, partitions: 10, workers: 3 },
  'isolated partitions': { job: 'isolated', ...PARTS, partitions: 4 },
  'a takeover': { job: 'whole', ...STEADY, killAt: 0.4 },
  'a takeover of a partition': { job: 'parted', ...PARTS, partitions: 4, killAt: 0.4 },
}

/** The page says "A few seconds left" for anything below this, so errors within it cannot be seen. */
const FEW_SECONDS_MS = 5000

/** Does one run. Resolves to the factor by which each estimate was off, and the share of the time that had one. */
async function replay(
  setup: Setup,
  { job, workers = 1, killAt, ...shape }: Replay,
): Promise<{ factors: number[]; shown: number }> {
  const options = { ...namespace(setup), recoverAfter: 4000, queues: { default: { concurrency: 1 } } }
  const processes = Array.from({ length: workers + (killAt ? 1 : 0) }, () => start<typeof methods>('shapes'))
  await Promise.all(processes.slice(0, workers).map((worker) => worker.work(options)))
  const waiter = await createWaiter({ ...options, jobs })
  const { id } = await waiter.enqueue(job, { ...shape, items: Math.ceil(shape.items * setup.scale) })
  const samples: { at: number; etaMs: number | null }[] = []
  let takeover: Promise<unknown> | undefined
  for (let run = await waiter.get(id); run && !run.finishedAt; run = await waiter.get(id)) {
    if (run.status === 'running') samples.push({ at: performance.now(), etaMs: run.etaMs })
    if (killAt && (run.percentage ?? 0) >= killAt * 100)
      takeover ??= Promise.all([processes[0]?.kill(), processes[1]?.work(options)])
    await sleep(100)
  }
  const endedAt = performance.now()
  const { status, error } = await waiter.finished(id)
  await takeover
  await Promise.all([waiter.close(), ...processes.map((worker) => worker.kill())])
  if (status !== 'succeeded') throw new Error(`The run failed: ${error}`)
  const factors = samples.flatMap(({ at, etaMs }) => {
    if (etaMs === null) return []
    const ratio = Math.max(etaMs, FEW_SECONDS_MS) / Math.max(endedAt - at, FEW_SECONDS_MS)
    return [Math.max(ratio, 1 / ratio)]
  })
  return { factors, shown: factors.length / samples.length }
}

/** How true the time left is, for several shapes of work. Each is looked at ten times a second. */
export async function estimates(setup: Setup): Promise<Figure[]> {
  const figures: Figure[] = []
  const all: number[] = []
  for (const [name, shape] of Object.entries(REPLAYS)) {
    const { factors, shown } = await replay(setup, shape)
    all.push(...factors)
    const target = name === 'steady' ? { atLeast: 80 } : {}
    figures.push(
      { name: `${name}: time with an estimate`, value: shown * 100, unit: '%', ...target },
      { name: `${name}: the worst is off by`, value: Math.max(1, ...factors), unit: '×', atMost: 3 },
    )
  }
  const near = all.filter((factor) => factor <= 2).length / Math.max(1, all.length)
  return [...figures, { name: 'estimates within a factor of two', value: near * 100, unit: '%', atLeast: 95 }]
}
