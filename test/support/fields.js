import { defineJob } from 'fastify-waiter'
import { z } from 'zod'

export const SALES = z.object({
  note: z.string().max(5).optional().describe('It heads the first page.'),
  topCustomers: z.int().min(1).max(50).default(10),
  day: z.iso.date().optional(),
  month: z.string().regex(/^2026/, 'Only months of 2026 are open.'),
  sentAfter: z.iso.datetime().optional(),
  withRefunds: z.boolean().default(true),
  format: z.enum(['xlsx', 'csv']).default('xlsx'),
  regions: z.array(z.enum(['North', 'South', '<West>'])).default(['North']),
  shop: z.number().optional(),
  tenant: z.string().optional(),
})

/** Its result is its args. */
export function everyKindOfField({ form, ...more } = {}) {
  const shop = { key: 'shop', label: 'Which shop', options: async () => [{ value: 7, label: 'Leeds' }] }
  const month = { key: 'month', type: 'month' }
  const fields = ['note', 'topCustomers', 'day', month, 'sentAfter', 'withRefunds', 'format', 'regions', shop]
  return defineJob({
    name: 'sales',
    title: 'Sales report',
    args: SALES,
    form: { fields, ...form },
    perform: ({ args }) => args,
    ...more,
  })
}
