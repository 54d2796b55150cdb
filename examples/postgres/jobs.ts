import { csvFile, defineEnumerableJob, defineJob, type Job, rawFile, type User } from 'fastify-waiter'
import type { Pool } from 'pg'
import { to as copyTo } from 'pg-copy-streams'
import QueryStream from 'pg-query-stream'
import { z } from 'zod'
import { borrow } from './database.js'

export interface Account extends User {
  tenant: string
}

interface Order {
  id: number
  customer: string
  total: string
}

const args = z.object({ month: z.string().regex(/^\d{4}-\d\d$/) })
type Args = z.infer<typeof args>

const ORDERS =
  'select id, customer, total from orders where tenant = $1 and month = $2 and id > $3 order by id'
const PAGE = 1000

export function defineJobs(db: Pool, timeout = '10m'): Job<Args>[] {
  const common = {
    title: 'Orders',
    args,
    subtitle: ({ month }: Args) => month,
    // The month comes from the query. The tenant is the run's group, which no user can choose.
    form: true,
    shared: true,
    timeout,
  }
  const output = csvFile({
    name: ({ month }: Args) => `orders-${month}.csv`,
    columns: ['id', 'customer', 'total'],
  })

  const paged = defineEnumerableJob({
    ...common,
    name: 'paged',
    output,
    async *enumerable({ args, group, cursor = 0, defer }) {
      const client = await borrow(db, { defer })
      for (let after = cursor; after !== undefined; ) {
        const { rows } = await client.query<Order>(`${ORDERS} limit ${PAGE}`, [group, args.month, after])
        yield* rows
        after = rows.at(-1)?.id
      }
    },
    cursor: (order) => order.id,
    forEach: (order, { output }) => output.write(order),
  })

  const streamed = defineEnumerableJob({
    ...common,
    name: 'streamed',
    output,
    async enumerable({ args, group, cursor = 0, defer }): Promise<AsyncIterable<Order>> {
      const client = await borrow(db, { defer })
      return client.query(new QueryStream(ORDERS, [group, args.month, cursor], { batchSize: PAGE }))
    },
    cursor: (order) => order.id,
    forEach: (order, { output }) => output.write(order),
  })

  const copied = defineJob({
    ...common,
    name: 'copied',
    output: rawFile({ name: 'orders.csv', type: 'text/csv' }),
    async perform({ args, group, output, defer }) {
      const client = await borrow(db, { defer })
      // COPY takes no parameters.
      const [tenant, month] = [group ?? '', args.month].map((text) => client.escapeLiteral(text))
      const query = `select id, customer, total from orders where tenant = ${tenant} and month = ${month} order by id`
      await output.write(client.query(copyTo(`copy (${query}) to stdout (format csv, header)`)))
    },
  })

  return [paged, streamed, copied]
}
