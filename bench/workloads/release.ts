// This build against the last release, which does the same work in the same run.
import { compare, type Figure, median, namespace, type Remote, type Setup, start } from '../harness.js'
import type { methods as emptyMethods } from '../processes/empty.js'
import type { methods as loopMethods } from '../processes/loop.js'
import type { methods as tableMethods } from '../processes/tables.js'
import { measureSockets } from './sockets.js'

type Methods = typeof emptyMethods | typeof loopMethods | typeof tableMethods

/** Times the same work in two processes, one with each build. */
async function timeInBoth<T extends Methods>(
  name: string,
  file: string,
  rounds: number,
  measure: (remote: Remote<T>) => Promise<number>,
): Promise<Figure[]> {
  const [released, built] = [start<T>(file, 'last release'), start<T>(file)]
  return compare(
    rounds,
    { name: `${name}: this build / the last release`, unit: 'ms', atMost: 1 },
    {
      [`${name}: the last release`]: () => measure(released),
      [`${name}: this build`]: () => measure(built),
    },
  ).finally(() => Promise.all([released.kill(), built.kill()]))
}

export async function release(setup: Setup): Promise<Figure[]> {
  const { rounds, scale } = setup
  const exportOf = (format: 'csv' | 'xlsx', count: number): Promise<Figure[]> =>
    timeInBoth<typeof tableMethods>(
      `${format} export`,
      'tables',
      rounds * 2,
      async (remote) => (await remote.waiter(format, count * scale, namespace(setup))).ms,
    )
  const socketsCpu = async (build?: 'last release'): Promise<number> =>
    median((await measureSockets('waiter', { ...setup, rounds: 3 }, build)).all.cpu)
  return [
    ...(await timeInBoth<typeof loopMethods>(
      'the item loop',
      'loop',
      rounds * 4,
      async (remote) => (await remote.waiter(1_000_000 * scale, namespace(setup))).ms,
    )),
    ...(await exportOf('csv', 1_000_000)),
    ...(await exportOf('xlsx', 200_000)),
    ...(await timeInBoth<typeof emptyMethods>(
      'an empty run',
      'empty',
      rounds,
      async (remote) => 1000 / (await remote.waiter(10_000 * scale, 'counted', 5, namespace(setup))),
    )),
    ...(await compare(
      1,
      { name: "the sockets' CPU: this build / the last release", unit: 'ms', atMost: 1 },
      {
        "the sockets' CPU: the last release": () => socketsCpu('last release'),
        "the sockets' CPU: this build": () => socketsCpu(),
      },
    )),
  ]
}
