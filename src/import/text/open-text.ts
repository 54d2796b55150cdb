import type { ReadingChanges } from '../../jobs/reading.js'
import { Unreadable } from '../limits.js'
import type { ImportSettings } from '../settings.js'
import type { FileRow, Spreadsheet } from '../table.js'
import { DelimitedParser } from './delimited.js'
import { delimiterOf, dialectOf } from './dialect.js'
import { decoded, detectEncoding } from './encoding.js'

const SAMPLE = 128 * 1024
/** Excel takes this first line for the delimiter, and does not show it. */
const SEP_LINE = /^"?sep=([^"\r\n])"?(?:\r\n?|\n)/i
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what tells a binary file
const CONTROLS = /[\0-\x08\x0e-\x19]/g

/** Opens CSV, TSV and their like. `bytes` reads the file from its start each time that it is called. */
export async function openText(
  bytes: () => AsyncIterable<Buffer>,
  job: ImportSettings,
  changes: ReadingChanges,
  userLocale: string,
): Promise<Spreadsheet> {
  const detected = await detectEncoding(bytes, job.locale, userLocale)
  const encoding = changes.encoding ?? detected.encoding
  let sample = ''
  for await (const text of decoded(bytes(), encoding)) {
    sample += text
    if (sample.length >= SAMPLE) break
  }
  if ((sample.match(CONTROLS)?.length ?? 0) > 3 + sample.length / 20 || sample.startsWith('%PDF'))
    throw new Unreadable('notTable')
  const [sepLine = '', named] = SEP_LINE.exec(sample) ?? []
  const dialect = dialectOf(sample, changes.delimiter ?? named ?? delimiterOf(sample, job.columns))
  let size = 0

  async function* batches(): AsyncGenerator<FileRow[]> {
    const parser = new DelimitedParser(dialect)
    const parse = (text: string, isLast: boolean): FileRow[] => {
      const rows: FileRow[] = []
      parser.push(text, isLast, rows)
      return rows
    }
    let read = 0
    for await (const text of decoded(bytes(), encoding)) {
      yield parse(text.slice(Math.max(0, sepLine.length - read)), false)
      read += text.length
    }
    size = read
    yield parse('', true)
  }

  return {
    traits: {
      encoding,
      delimiter: dialect.delimiter,
      spellings: detected.spellings,
      // In sound Unicode, a U+FFFD is what the file really says.
      mayBeDamaged: !detected.isSound || encoding !== detected.encoding,
      dateSystem: 1900,
    },
    sheets: [{ name: null, isHidden: false, batches }],
    size: () => size,
  }
}
