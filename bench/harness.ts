import { fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { WaiterOptions } from 'fastify-waiter'

/** One measured figure. With a target, it is judged. */
export interface Figure {
  name: string
  value: number
  unit: string
  atMost?: number
  atLeast?: number
  /** The lowest and the highest of the rounds. */
  range?: [number, number]
}

export interface Setup {
  redis: string
  dir: string
  rounds: number
  /** Multiplies every size. Targets are meant for 1. */
  scale: number
}

export type Workload = (setup: Setup) => Promise<Figure[]>

type Methods = Record<string, (...args: never[]) => unknown>

export type Remote<T extends Methods> = {
  [Name in keyof T]: (...args: Parameters<T[Name]>) => Promise<Awaited<ReturnType<T[Name]>>>
} & {
  kill(): Promise<unknown>
}

/** Starts a file of `bench/processes` as a process, whose methods can then be called one at a time. */
export function start<T extends Methods>(name: string, build?: 'last release'): Remote<T> {
  const asRelease = build ? ['--import', import.meta.resolve('./last-release.ts')] : []
  const child = fork(fileURLToPath(new URL(`processes/${name}.ts`, import.meta.url)), {
    execArgv: ['--import', 'tsx', ...asRelease, '--expose-gc'],
  })
  const exited = once(child, 'exit')
  const ready = once(child, 'message')
  async function call(method: string, args: unknown[]): Promise<unknown> {
    await ready
    child.send({ method, args })
    const [answer] = await Promise.race([
      once(child, 'message'),
      exited.then(() => Promise.reject(new Error(`${name} died in ${method}`))),
    ])
    return answer.value
  }
  const kill = (): Promise<unknown> => {
    child.kill('SIGKILL')
    return exited
  }
  return new Proxy({} as Remote<T>, {
    get: (_, method: string) => (method === 'kill' ? kill : (...args: unknown[]) => call(method, args)),
  })
}

/** The other end of `start`. */
export function serve<T extends Methods>(methods: T): T {
  process.on('message', async ({ method, args }: { method: string; args: never[] }) =>
    process.send?.({ value: await methods[method]?.(...args) }),
  )
  process.on('disconnect', () => process.exit())
  process.send?.({})
  return methods
}

export function quantile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor((values.length - 1) * share + 0.5)] as number
}

export function median(values: number[]): number {
  return quantile(values, 0.5)
}

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const began = performance.now()
  await work()
  return performance.now() - began
}

/** Runs the contenders in turn, round after round, so that drift hits them alike. Resolves to their medians. */
export async function sideBySide<Name extends string>(
  rounds: number,
  contenders: Record<Name, () => Promise<number>>,
): Promise<Record<Name, number>> {
  const entries = Object.entries<() => Promise<number>>(contenders).map(([name, measure]) => ({
    name,
    measure,
    values: [] as number[],
  }))
  for (let round = 0; round < rounds; round++)
    for (const { measure, values } of entries) values.push(await measure())
  return Object.fromEntries(entries.map(({ name, values }) => [name, median(values)])) as Record<Name, number>
}

/** The median of ratios, with their range. */
export function ratioOf(
  name: string,
  ratios: number[],
  target: Pick<Figure, 'atMost' | 'atLeast'> = {},
): Figure {
  return {
    name,
    value: median(ratios),
    unit: '×',
    range: [Math.min(...ratios), Math.max(...ratios)],
    ...target,
  }
}

/** Runs a baseline and then a contender, round after round. Gives their medians, and the second over the first. */
export async function compare(
  rounds: number,
  { name, unit, ...target }: Omit<Figure, 'value'>,
  pair: Record<string, () => Promise<number>>,
): Promise<Figure[]> {
  const sides = Object.entries(pair).map(([side, measure]) => ({ side, measure, values: [] as number[] }))
  for (let round = 0; round < rounds; round++)
    for (const { measure, values } of sides) values.push(await measure())
  const [baseline = [], contender = []] = sides.map(({ values }) => values)
  return [
    ...sides.map(({ side, values }) => ({ name: side, value: median(values), unit })),
    ratioOf(
      name,
      contender.map((value, round) => value / (baseline[round] as number)),
      target,
    ),
  ]
}

/** Does `task` for 0 to `count` - 1, `lanes` at a time. */
export async function inLanes(
  count: number,
  lanes: number,
  task: (n: number) => Promise<unknown>,
): Promise<void> {
  let next = 0
  async function lane(): Promise<void> {
    while (next < count) await task(next++)
  }
  await Promise.all(Array.from({ length: lanes }, lane))
}

export type Namespace = Required<Pick<WaiterOptions, 'dataDir' | 'keyPrefix'>> & { redis: string }

export function namespace({ redis, dir }: Setup): Namespace {
  const dataDir = mkdtempSync(join(dir, 'data-'))
  return { redis, dataDir, keyPrefix: dataDir.slice(-11) }
}

/** Bytes on the heap and in Buffers, after collecting garbage. */
export function heldBytes(): number {
  for (let pass = 0; pass < 3; pass++) globalThis.gc?.()
  const { heapUsed, external } = process.memoryUsage()
  return heapUsed + external
}

export function peakMb(): number {
  return process.resourceUsage().maxRSS / 1024
}

/** Milliseconds on a clock that all processes of the machine share. */
export function clock(): number {
  return Number(process.hrtime.bigint() / 1000n) / 1000
}
