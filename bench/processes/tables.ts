import { once } from 'node:events'
import { createWriteStream, statSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { finished, pipeline } from 'node:stream/promises'
import { createWaiter, csvFile, defineEnumerableJob, xlsxFile } from 'fastify-waiter'
import { writeXlsxStream } from 'hucre/xlsx'
import { type Namespace, peakMb, serve, timed } from '../harness.js'
import { COLUMNS, rows } from '../rows.js'

export interface Written {
  ms: number
  bytes: number
}

const job = defineEnumerableJob({
  name: 'table',
  output: ({ format }) => (format === 'csv' ? csvFile : xlsxFile)({ name: 'table', columns: COLUMNS }),
  itemsCount: ({ args }) => args.count,
  enumerable: ({ args, cursor }) => rows(args.count, cursor),
  cursor: (row) => row.id,
  forEach: (row, { output }) => output.write(row),
})

const TOTALS = { id: 'count', total: 'sum', placed: 'max' } as Record<string, 'count' | 'sum' | 'max'>
const sheet = { columns: COLUMNS.map((key) => ({ key, total: TOTALS[key] })) }
const SHEETS = ['A', 'B', 'C'] as const

const inSheets = defineEnumerableJob({
  name: 'sheets',
  output: xlsxFile({ name: 'table', sheets: { A: sheet, B: sheet, C: sheet } }),
  itemsCount: ({ args }) => args.count,
  enumerable: ({ args, cursor }) => rows(args.count, cursor),
  cursor: (row) => row.id,
  forEach: (row, { output }) => output.sheet(SHEETS[row.id % 3] ?? 'A').write(row),
})

async function intoFile({ dataDir }: Namespace, write: (path: string) => Promise<unknown>): Promise<Written> {
  const path = join(dataDir, 'table')
  const written = { ms: await timed(() => write(path)), bytes: statSync(path).size }
  await rm(dataDir, { recursive: true })
  return written
}

const quote = (text: string): string => (/[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text)

export const methods = serve({
  peakMb,

  async waiter(
    format: 'csv' | 'xlsx' | 'sheets',
    count: number,
    options: Namespace,
    keepAt?: string,
  ): Promise<Written> {
    const waiter = await createWaiter({ ...options, jobs: [job, inSheets] })
    await waiter.work()
    const began = performance.now()
    const run = await waiter.finished(
      (await waiter.enqueue(format === 'sheets' ? inSheets : job, { format, count })).id,
    )
    const ms = performance.now() - began
    if (run.done !== count || !run.result?.file) throw new Error(`The export failed: ${run.error}`)
    if (keepAt) await pipeline((await waiter.file(run.id))?.stream as Readable, createWriteStream(keepAt))
    await waiter.delete(run.id)
    await waiter.close()
    return { ms, bytes: run.result.file.size }
  },

  /** Template strings, gathered into large writes. It does not guard against formulas, nor sync the file. */
  loop: (count: number, options: Namespace) =>
    intoFile(options, async (path) => {
      const file = createWriteStream(path, { highWaterMark: 2 ** 20 })
      let text = `\ufeff${COLUMNS.join(',')}\r\n`
      for (const row of rows(count)) {
        text += `${row.id},${row.total},${row.placed.toISOString()},${row.paid},${quote(row.customer)},${quote(row.city)},${quote(row.product)},${quote(row.note)}\r\n`
        if (text.length < 65_536) continue
        if (!file.write(text)) await once(file, 'drain')
        text = ''
      }
      await finished(file.end(text))
    }),

  hucre: (count: number, options: Namespace) =>
    intoFile(options, (path) => {
      function* cells(): Generator<(string | number | boolean | Date)[]> {
        for (const row of rows(count)) yield COLUMNS.map((key) => row[key])
      }
      const stream = writeXlsxStream(cells(), {
        name: 'Sheet1',
        columns: COLUMNS.map((header) => ({ header })),
      })
      return pipeline(Readable.fromWeb(stream as never), createWriteStream(path))
    }),

  exceljs: (count: number, options: Namespace) =>
    intoFile(options, (filename) => {
      const { stream } = createRequire(new URL('../../test/interop/', import.meta.url))('exceljs')
      const workbook = new stream.xlsx.WorkbookWriter({ filename, useStyles: true })
      const sheet = workbook.addWorksheet('Sheet1')
      sheet.addRow(COLUMNS).commit()
      for (const row of rows(count)) sheet.addRow(COLUMNS.map((key) => row[key])).commit()
      return workbook.commit()
    }),
})
