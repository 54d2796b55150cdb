import { REASONS_SHOWN } from '../attempt/checkpoint.js'
import type { Skipped } from '../attempt/items/skip.js'
import { bytesOf, type Part } from '../files/storage.js'
import { readJsonLines } from '../outputs/json-lines.js'
import { CSV_TYPE, csvLineMaker } from '../outputs/tables/csv.js'
import type { Context } from './context.js'
import { isKept, type Run } from './record/run.js'

/** The items that a failed or cancelled run had skipped by its end, until `keep` has passed. */
export function skippedBeforeEnd(run: Run, now: number): { parts: Part[]; reasons: string[] } {
  const isCutShort = run.phase === 'failed' || run.phase === 'cancelled'
  const pieces = isCutShort && isKept(run, now) ? Object.values(run.skippedSoFar ?? {}) : []
  return {
    parts: pieces.flatMap(({ parts }) => parts),
    reasons: pieces.flatMap(({ reasons }) => reasons).slice(0, REASONS_SHOWN),
  }
}

/** The CSV of the items that a failed or cancelled run skipped, or `null` if there is none. No execution has completed that file, so it is made of its parts here. */
export async function openSkippedBeforeEnd(
  { storage, clock }: Context,
  run: Run,
): Promise<{ name: string; type: string; size: number; read(): AsyncGenerator<Buffer> } | null> {
  const { parts } = skippedBeforeEnd(run, clock())
  for (const { key, size } of parts) if ((await storage.size(key)) !== size) return null
  if (parts.length === 0) return null

  async function* stored(): AsyncGenerator<Buffer> {
    for (const { key } of parts) yield* bytesOf(storage, key)
  }
  /** Partitions keep their lists as JSON, for the join. */
  async function* converted(): AsyncGenerator<Buffer> {
    const lineOf = csvLineMaker(',')
    yield Buffer.from(`\ufeff${lineOf(['number', 'item', 'reason'])}`)
    for await (const { number, item = '', reason } of readJsonLines<Skipped>(stored()))
      yield Buffer.from(
        lineOf([String(number), typeof item === 'object' ? JSON.stringify(item) : String(item), reason]),
      )
  }
  const read = run.skippedSoFar?.all ? stored : converted
  let size = 0
  for await (const { length } of read()) size += length
  return { name: 'skipped.csv', type: CSV_TYPE, size, read }
}
