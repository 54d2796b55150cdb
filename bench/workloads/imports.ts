import { createWriteStream } from 'node:fs'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { startPostgres } from '../../test/support/postgres.js'
import { compare, type Figure, namespace, type Remote, type Setup, start } from '../harness.js'
import type { methods } from '../processes/imports.js'
import type { methods as tableMethods } from '../processes/tables.js'
import { COLUMNS, rows } from '../rows.js'

type Process = Remote<typeof methods>

/** As Excel saves a CSV: a byte-order mark, CRLF after each row, and LF within some quoted cells. */
function* excelLines(count: number): Generator<string> {
  const quoted = (text: string): string => (/[",\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text)
  let lines = `\ufeff${COLUMNS.join(',')}\r\n`
  for (const { id, total, placed, paid, customer, city, product, note } of rows(count)) {
    const texts = [customer, city, product, id % 20 === 0 ? `${note}\nLeave at the door` : note].map(quoted)
    lines += `${id},${total},${placed.toISOString()},${paid ? 'TRUE' : 'FALSE'},${texts.join(',')}\r\n`
    if (id % 1000 > 0) continue
    yield lines
    lines = ''
  }
  yield lines
}

async function makeCsv(count: number, { dir }: Setup): Promise<string> {
  const path = join(dir, `orders-${count}.csv`)
  await pipeline(excelLines(count), createWriteStream(path))
  return path
}

/** Gives each side a process of its own, and removes the file afterwards. */
async function inTwoProcesses(
  path: string,
  measure: (ours: Process, theirs: Process) => Promise<Figure[]>,
): Promise<Figure[]> {
  const [ours, theirs] = [start<typeof methods>('imports'), start<typeof methods>('imports')]
  return measure(ours, theirs).finally(() => Promise.all([ours.kill(), theirs.kill(), rm(path)]))
}

export async function importCsv(setup: Setup): Promise<Figure[]> {
  const count = 1_000_000 * setup.scale
  const path = await makeCsv(count, setup)
  return inTwoProcesses(path, async (ours, theirs) => {
    const figures = await compare(
      setup.rounds,
      { name: 'waiter / papaparse with conversions by hand', unit: 'ms', atMost: 3 },
      {
        'by hand': () => theirs.byHand(path, count),
        'waiter, with the upload': () => ours.waiterWithUpload(path, count, namespace(setup)),
      },
    )
    const [before, larger] = [await ours.peakMb(), await makeCsv(count * 10, setup)]
    await ours.waiter(larger, count * 10, namespace(setup)).finally(() => rm(larger))
    const value = (await ours.peakMb()) - before
    return [...figures, { name: 'peak memory at ten times the rows, more by', value, unit: 'MB', atMost: 64 }]
  })
}

export async function importReview(setup: Setup): Promise<Figure[]> {
  const count = 100_000 * setup.scale
  const path = await makeCsv(count, setup)
  return inTwoProcesses(path, (ours, theirs) =>
    compare(
      setup.rounds,
      { name: 'until the review / bare parse', unit: 'ms', atMost: 3 },
      {
        'bare parse': () => theirs.bareParse(path, count),
        review: () => ours.review(path, count, namespace(setup)),
      },
    ),
  )
}

export async function importPostgres(setup: Setup): Promise<Figure[]> {
  const count = 200_000 * setup.scale
  const [path, { url, close }] = await Promise.all([makeCsv(count, setup), startPostgres()])
  return inTwoProcesses(path, (ours, theirs) =>
    compare(
      setup.rounds,
      { name: 'waiter / a loader written by hand', unit: 'ms', atMost: 1.25 },
      {
        'by hand': () => theirs.byHandToPostgres(path, count, url),
        waiter: () => ours.waiterToPostgres(path, count, namespace(setup), url),
      },
    ),
  ).finally(close)
}

export async function importXlsx(setup: Setup): Promise<Figure[]> {
  const count = 200_000 * setup.scale
  const path = join(setup.dir, 'orders.xlsx')
  const writer = start<typeof tableMethods>('tables')
  await writer.waiter('xlsx', count, namespace(setup), path)
  await writer.kill()
  return inTwoProcesses(path, async (ours, theirs) => {
    const figures = await compare(
      setup.rounds,
      { name: 'waiter / hucre', unit: 'ms', atMost: 1.25 },
      { hucre: () => theirs.hucre(path), waiter: () => ours.waiter(path, count, namespace(setup)) },
    )
    const theirMb = await theirs.peakMb()
    return [
      ...figures,
      { name: 'peak memory: hucre', value: theirMb, unit: 'MB' },
      { name: 'peak memory: waiter', value: await ours.peakMb(), unit: 'MB', atMost: Math.round(theirMb) },
    ]
  })
}
