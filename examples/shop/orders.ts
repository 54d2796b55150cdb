import { setTimeout as sleep } from 'node:timers/promises'

export interface Order {
  id: number
  date: string
  customer: string
  product: string
  quantity: number
  total: number
}

export const ORDERS_PER_MONTH = 200_000

const FIRST_NAMES = [
  'Amélie',
  'Björn',
  'Chloé',
  'Dmitri',
  'Eun-ji',
  'François',
  'Günther',
  'Hana',
  'Iñigo',
  'José',
  'Zoë',
]
const LAST_NAMES = [
  'Müller',
  "O'Neill",
  'García',
  'Okafor',
  'Lindqvist',
  'Tanaka',
  'Smith, Jr.',
  'Conceição',
  'Haddad',
]
export const PRODUCTS = {
  Teapot: 3490,
  'Linen apron': 4200,
  'Chef’s knife': 8950,
  'Pepper mill': 2725,
  'Cast-iron pan': 6400,
}
const PAGE = 1000

/** The same order every time for the same month and id, so that the shop needs no database. */
export function orderAt(month: string, id: number): Order {
  const mixed = Math.imul(id + Number(month.replace('-', '')), 2654435761) >>> 4
  const pick = <T>(choices: T[], shift: number): T => choices[(mixed >>> shift) % choices.length] as T
  const [product, cents] = pick(Object.entries(PRODUCTS), 3)
  const quantity = pick([1, 1, 1, 2, 2, 3, 6], 7)
  return {
    id,
    date: `${month}-${String(1 + Math.floor(((id - 1) / ORDERS_PER_MONTH) * 28)).padStart(2, '0')}`,
    customer: `${pick(FIRST_NAMES, 11)} ${pick(LAST_NAMES, 15)}`,
    product,
    quantity,
    total: (cents * quantity) / 100,
  }
}

/** A month's orders after an id, a page at a time, at the pace of a busy database. */
export async function* ordersAfter(month: string, lastId = 0, pageMs = 60): AsyncGenerator<Order> {
  for (let id = lastId + 1; id <= ORDERS_PER_MONTH; id++) {
    if (id % PAGE === 1) await sleep(pageMs)
    yield orderAt(month, id)
  }
}
