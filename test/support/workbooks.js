import { defineEnumerableJob, xlsxFile } from 'fastify-waiter'

export const SHEETS = {
  Orders: {
    columns: [
      {
        key: 'id',
        header: 'Order',
        link: ({ id }) => (id % 4 ? `https://example.com/orders?id=${id}&tab=a b#top` : null),
      },
      { key: 'day', header: 'Date', type: 'date', total: 'max' },
      { key: 'note', header: 'Note', total: 'count' },
      { key: 'amount', header: 'Amount', type: 'number', format: '#,##0.00 "€"', total: 'sum' },
      { key: 'items', header: 'Items', total: 'average' },
      { key: 'fee', header: 'Fee', total: 'min' },
      { key: 'rate', header: 'Rate', total: 'average' },
    ],
  },
  "Refunds & 'credits'": {
    columns: [{ key: 'amount', type: 'number', format: '0.000', total: 'sum' }, 'note'],
  },
  Empty: { columns: [{ key: 'amount', total: 'sum' }] },
}

/** Every third entry is a refund. The orders' amounts add up to 15 exactly, though not as doubles. */
export const ENTRIES = Array.from({ length: 18 }, (_, at) => ({
  id: at + 1,
  day: `2026-03-${10 + at}`,
  note: at % 2 ? '=1+1' : null,
  amount: at % 3 === 2 ? 0.1 : ['1000000.1', -999_997.6][at % 3],
  items: at < 9 ? at : undefined,
  fee: at + 0.5,
}))

export function ledger(more) {
  return defineEnumerableJob({
    name: 'ledger',
    output: xlsxFile({ name: 'ledger.xlsx', sheets: SHEETS }),
    enumerable: ({ partition: [from, to] = [0, 18], cursor = from }) => ENTRIES.slice(cursor, to),
    cursor: ({ id }) => id,
    forEach: (entry, { output }) => output.sheet(Object.keys(SHEETS)[entry.id % 3 ? 0 : 1]).write(entry),
    ...more,
  })
}
