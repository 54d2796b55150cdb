import { setTimeout as sleep } from 'node:timers/promises'
import { csvFile, defineEnumerableJob, PermanentError } from 'fastify-waiter'

const NUMBERS = Array.from({ length: 24 }, (_, at) => at + 1)
const inPart = (partition) => NUMBERS.filter((n) => partition === undefined || Math.ceil(n / 8) === partition)

/** What a deploy may change about the job. */
export const TRAITS = {
  plain: {},
  moved: { queue: 'exports' },
  partitions: { partitions: () => [1, 2, 3] },
  column: { columns: ['n', 'twice'] },
  otherCursor: {
    enumerable: ({ cursor, partition }) => inPart(partition).filter((n) => n > -(cursor ?? 0)),
    cursor: (n) => -n,
  },
  noCursor: { cursor: undefined },
  input: { input: true },
  renamed: { name: 'other' },
}

/**
 * One version of a job that writes 24 numbers. `world` says how far it may get: an item past `world.allowed` waits,
 * until it is allowed or its run is to stop, and the item `world.broken` fails the run.
 */
export function versionOf(world, ...traits) {
  const { columns = ['n'], ...more } = Object.assign({}, ...traits.map((name) => TRAITS[name]))
  return defineEnumerableJob({
    name: 'numbers',
    output: csvFile({ name: 'numbers.csv', columns, bom: false }),
    itemsCount: () => NUMBERS.length,
    async *enumerable({ cursor = 0, partition, signal }) {
      for (const n of inPart(partition).filter((one) => one > cursor)) {
        while (n > world.allowed) await sleep(5, null, { signal })
        yield n
      }
    },
    cursor: (n) => n,
    checkpointEvery: 1,
    forEach(n, { output }) {
      if (n === world.broken) throw new PermanentError('Broken')
      return output.write({ n, twice: n * 2 })
    },
    ...more,
  })
}

export function fileOf(traits) {
  const isWide = traits.includes('column')
  return [isWide ? 'n,twice' : 'n', ...NUMBERS.map((n) => (isWide ? `${n},${n * 2}` : n)), ''].join('\r\n')
}
