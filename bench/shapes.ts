import { setTimeout as sleep } from 'node:timers/promises'
import { defineEnumerableJob, defineJob } from 'fastify-waiter'

/** A shape of work. Its items only wait, so that many runs can be timed at once. */
export interface Shape {
  /** Of each partition. */
  items: number
  /** What the first item takes and what the last one takes, in milliseconds. Those between are on a straight line. */
  itemMs: [first: number, last: number]
  /** The source waits for `ms` before each page of this many items. */
  page?: { items: number; ms: number }
  partitions?: number
}

async function* itemsOf({ items, page }: Shape, cursor = -1): AsyncGenerator<number> {
  for (let index = cursor + 1; index < items; index++) {
    if (page && index % page.items === 0) await sleep(page.ms)
    yield index
  }
}

function doItem(index: number, { items, itemMs: [first, last] }: Shape): Promise<void> {
  return sleep(first + ((last - first) * index) / items)
}

const whole = defineEnumerableJob({
  name: 'whole',
  itemsCount: ({ args }) => args.items,
  enumerable: ({ args, cursor }) => itemsOf(args, cursor as number | undefined),
  cursor: (index) => index,
  forEach: (index, { args }) => doItem(index, args),
})

export const [parted, isolated] = [false, true].map((isolate) =>
  defineEnumerableJob({
    name: isolate ? 'isolated' : 'parted',
    isolate,
    partitions: ({ args }) => Array.from({ length: args.partitions }, (_, at) => at),
    itemsCount: ({ args }) => args.items * args.partitions,
    enumerable: ({ args, cursor }) => itemsOf(args, cursor as number | undefined),
    cursor: (index) => index,
    forEach: (index, { args }) => doItem(index, args),
  }),
)

/** Its weights are guesses, as most are: the first step takes twice its share, and the last a third. */
const stepped = defineJob({
  name: 'stepped',
  steps: ['Fetch', { name: 'Render', weight: 12 }, 'Upload'],
  async perform({ args, step, progress }) {
    const work = (total: number) => async (): Promise<void> => {
      for (let done = 1; done <= total; done++) {
        await doItem(done, args)
        progress({ done, total })
      }
    }
    await step('Fetch', work(args.items / 6))
    await step('Render', work(args.items))
    await step('Upload', work(args.items / 36))
  },
})

export const jobs = [whole, parted, isolated, stepped].filter((job) => job !== undefined)
