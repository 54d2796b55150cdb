import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import {
  csvFile,
  defineCommandJob,
  defineEnumerableJob,
  defineJob,
  rawFile,
  type WorkbookWriter,
  xlsxFile,
  zipFile,
} from 'fastify-waiter'
import { defineImportJob } from 'fastify-waiter/import'
import { z } from 'zod'
import { renderInvoice } from './invoice.js'
import { ORDERS_PER_MONTH, type Order, orderAt, ordersAfter, PRODUCTS } from './orders.js'

const args = z.object({
  month: z.string().regex(/^\d{4}-(0[1-9]|1[0-2])$/, 'Enter a month such as 2026-11.'),
})
const subtitle = ({ month }: { month: string }): string =>
  new Date(month).toLocaleDateString('en', { month: 'long', year: 'numeric', timeZone: 'UTC' })
const INVOICES = 400
const BATCH = 100

const columns = [
  { key: 'id', header: 'Order' },
  { key: 'date', header: 'Date', type: 'date' },
  { key: 'customer', header: 'Customer' },
  { key: 'product', header: 'Product' },
  { key: 'quantity', header: 'Quantity', total: 'sum' },
  { key: 'total', header: 'Total', format: '#,##0.00 "€"', total: 'sum' },
] as const
const sheets = {
  Orders: { columns },
  'Large orders': {
    columns: [
      { ...columns[0], link: ({ id }: Order) => `https://example.com/orders/${id}` },
      ...columns.slice(1),
    ],
  },
}

export const report = defineEnumerableJob({
  name: 'monthly-report',
  title: 'Monthly report',
  shared: true,
  subtitle,
  args: args.extend({ format: z.enum(['xlsx', 'csv']).default('xlsx') }),
  form: {
    fields: [
      { key: 'month', type: 'month' },
      {
        key: 'format',
        options: [
          { value: 'xlsx', label: 'Excel' },
          { value: 'csv', label: 'CSV' },
        ],
      },
    ],
  },
  unique: true,
  output: ({ month, format }) =>
    format === 'xlsx'
      ? xlsxFile({ name: `orders-${month}.xlsx`, sheets })
      : csvFile({ name: `orders-${month}.csv`, columns }),
  itemsCount: () => ORDERS_PER_MONTH,
  enumerable: ({ args, cursor }) => ordersAfter(args.month, cursor),
  cursor: (order) => order.id,
  async forEach(order, { args, output, progress }) {
    if (order.id % 1000 === 1) progress({ message: `Orders of ${order.date}` })
    await output.write(order)
    if (order.total > 500 && args.format === 'xlsx')
      await (output as WorkbookWriter<typeof sheets>).sheet('Large orders').write(order)
  },
  after: ({ progress }) => progress({ message: null }),
})

export const productList = defineEnumerableJob({
  name: 'product-list',
  title: 'Product list',
  output: csvFile({ name: 'products.csv' }),
  enumerable: () => Object.entries(PRODUCTS),
  forEach: ([product, cents], { output }) => output.write({ product, price: cents / 100 }),
})

export const invoices = defineEnumerableJob({
  name: 'invoices',
  title: 'Invoices',
  shared: true,
  subtitle,
  args,
  // Rendering keeps the processor busy, so it is shared out among processes, in a queue of its own.
  isolate: true,
  queue: 'documents',
  onItemError: 'skip',
  label: (order: Order) => `Invoice ${order.id}`,
  output: zipFile({ name: ({ month }) => `invoices-${month}.zip` }),
  partitions: () => Array.from({ length: INVOICES / BATCH }, (_, at) => at * BATCH),
  itemsCount: () => INVOICES,
  enumerable: ({ args, partition, cursor = partition }) =>
    Array.from({ length: partition + BATCH - cursor }, (_, at) => orderAt(args.month, cursor + at + 1)),
  cursor: (order) => order.id,
  async forEach(order, { output, progress }) {
    progress({ message: `Invoice for ${order.customer}` })
    await sleep(15)
    if (order.id % 150 === 0) throw new Error('The customer has no billing address.')
    await output.add(`invoice-${order.id}.pdf`, await renderInvoice(order))
  },
  after: ({ progress }) => progress({ message: null }),
})

/** The orders whose reminder has bounced once. Every seventh does, and gets through at the second try. */
const bounced = new Set<number>()

export const reminders = defineEnumerableJob({
  name: 'reminders',
  title: 'Payment reminders',
  subtitle: ({ ids }) => (ids.length === 1 ? '1 order' : `${ids.length} orders`),
  args: z.object({ ids: z.array(z.coerce.number().int().min(1)).min(1, 'Tick at least one order.') }),
  onItemError: 'skip',
  retrySkipped: true,
  label: (order) => `Order ${order.id} of ${order.customer}`,
  enumerable: ({ args }) => args.ids.map((id) => orderAt('2026-11', id)),
  async forEach(order, { progress, signal }) {
    progress({ message: `Writing to ${order.customer}` })
    await sleep(150, undefined, { signal })
    if (order.id % 7 !== 0 || bounced.delete(order.id)) return
    bounced.add(order.id)
    throw new Error('The customer’s mailbox is full.')
  },
  after: ({ progress }) => progress({ message: null }),
})

export const statistics = defineEnumerableJob({
  name: 'statistics',
  title: 'Sales statistics',
  subtitle,
  args,
  keep: 'forever',
  template: fileURLToPath(new URL('views/statistics.eta', import.meta.url)),
  before: () => ({ cents: 0, sold: {} as Record<string, number> }),
  itemsCount: () => ORDERS_PER_MONTH,
  enumerable: ({ args, cursor }) => ordersAfter(args.month, cursor, 25),
  cursor: (order) => order.id,
  forEach(order, { state }) {
    state.cents += Math.round(order.total * 100)
    state.sold[order.product] = (state.sold[order.product] ?? 0) + order.quantity
  },
  result: ({ args, state }) => ({
    month: args.month,
    orders: ORDERS_PER_MONTH,
    revenue: state.cents / 100,
    averageOrder: Math.round(state.cents / ORDERS_PER_MONTH) / 100,
    bestSellers: Object.entries(state.sold)
      .map(([product, sold]) => ({ product, sold }))
      .sort((a, b) => b.sold - a.sold),
  }),
})

export const prices = defineJob({
  name: 'update-prices',
  title: 'Price update',
  steps: ['Fetch exchange rates', { name: 'Recalculate prices', weight: 4 }, 'Publish'],
  async perform({ step, progress, warn, signal }) {
    const rate = await step('Fetch exchange rates', () => sleep(800, 1.08, { signal }))
    await step('Recalculate prices', async () => {
      for (let done = 1; done <= 40; done++) {
        await sleep(70, undefined, { signal })
        progress({ done, total: 40, message: `At ${rate} dollars to the euro` })
        if (done === 17) warn('The copper kettle has no purchase price, so it keeps its old price.')
      }
    })
    await step('Publish', () => sleep(800, undefined, { signal }))
    return '/?prices=updated'
  },
})

/** Stands in for a table. */
const priceOf = new Map<string, number>()

export const priceList = defineImportJob({
  name: 'price-list',
  title: 'Import a price list',
  form: true,
  columns: [
    { key: 'product', header: 'Product', aliases: ['Article'], required: true },
    { key: 'price', header: 'Price', type: 'number', required: true },
    { key: 'from', header: 'Valid from', type: 'date' },
  ],
  // A rule in `row` is known to the review, so its count is right.
  row: z.object({
    product: z.string(),
    price: z.number().positive('It must be above zero.'),
    from: z.string().nullable(),
  }),
  async forEach({ product, price, from }) {
    await sleep(5)
    priceOf.set(`${product} ${from}`, price)
  },
})

export const supplier = defineJob({
  name: 'supplier-sync',
  title: 'Supplier sync',
  backoff: { type: 'fixed', delay: '2s' },
  async perform({ progress, signal }) {
    for (let done = 0; done <= 40; done++) {
      progress({ done, total: 120, message: 'Reading the supplier’s catalogue' })
      await sleep(50, undefined, { signal })
    }
    throw new Error('The supplier’s server stopped answering.')
  },
})

/** Stands in for a video service, whose task is done twelve seconds after it was submitted. */
const TRANSCODING_MS = 12_000

export const video = defineJob({
  name: 'product-video',
  title: 'Product video',
  steps: ['Send the clips', { name: 'Wait for the video service', weight: 20 }],
  async perform({ step, progress, snooze }) {
    const submittedAt = await step('Send the clips', () => sleep(500).then(Date.now))
    return step('Wait for the video service', () => {
      const percentage = ((Date.now() - submittedAt) * 100) / TRANSCODING_MS
      progress({ percentage, message: 'No worker is held meanwhile' })
      return percentage < 100 ? snooze('1s') : { length: '0:42', resolution: '1080p' }
    })
  },
})

export const stock = defineCommandJob({
  name: 'stock-take',
  title: 'Stock take',
  output: rawFile({ name: 'stock.txt', type: 'text/plain; charset=utf-8' }),
  command: () => ['sh', fileURLToPath(new URL('stock-take.sh', import.meta.url))],
})

export const jobs = [
  report,
  productList,
  invoices,
  reminders,
  statistics,
  prices,
  priceList,
  supplier,
  video,
  stock,
]
