// @ts-check
// The config of the Docker image. Mount your own over it.
import { setTimeout as sleep } from 'node:timers/promises'
import { csvFile, defineEnumerableJob } from 'fastify-waiter'

const squares = defineEnumerableJob({
  name: 'squares',
  title: 'Table of squares',
  output: csvFile({ name: 'squares.csv', columns: ['n', 'square'] }),
  enumerable: ({ args, cursor = 0 }) =>
    Array.from({ length: Math.min(args.count ?? 500, 10_000) }, (_, at) => at + 1).slice(cursor),
  cursor: (n) => n,
  async forEach(n, { output }) {
    await sleep(20)
    await output.write({ n, square: n * n })
  },
})

export default { jobs: [squares] }
