import type { ReadingChanges } from '../../jobs/reading.js'
import { Unreadable } from '../limits.js'
import type { ReadSettings } from '../settings.js'
import type { FileRow, FileTraits, Sheet, Spreadsheet } from '../table.js'
import { DelimitedParser } from './delimited.js'
import { delimiterOf, dialectOf } from './dialect.js'
import { decoded, detectEncoding } from './encoding.js'

const SAMPLE = 128 * 1024
/** Excel takes this first line for the delimiter, and does not show it. */
const SEP_LINE = /^"?sep=([^"\r\n])"?(?:\r\n?|\n)/i
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what tells a binary file
const CONTROLS = /[\0-\x08\x0e-\x19]/g

/** Reads the file from its start each time that it is called. */
type Bytes = () => AsyncIterable<Buffer>

async function sampleOf(bytes: Bytes, encoding: string): Promise<string> {
  let sample = ''
  for await (const text of decoded(bytes(), encoding)) {
    sample += text
    if (sample.length >= SAMPLE) break
  }
  return sample
}

/** `size` is known once the sheet has been read. */
function sheetOf(
  bytes: Bytes,
  encoding: string,
  delimiter: string,
  sample: string,
): Sheet & { size: number } {
  const [sepLine = ''] = SEP_LINE.exec(sample) ?? []
  const dialect = dialectOf(sample, delimiter)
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
    sheet.size = read
    yield parse('', true)
  }
  const sheet = { name: null, isHidden: false, batches, size: 0 }
  return sheet
}

/** Opens CSV, TSV and their like. */
export async function openText(
  bytes: Bytes,
  job: ReadSettings,
  changes: ReadingChanges,
  userLocale: string,
): Promise<Spreadsheet> {
  const detected = await detectEncoding(bytes, job.locale, userLocale)
  const encoding = changes.encoding ?? detected.encoding
  const sample = await sampleOf(bytes, encoding)
  if ((sample.match(CONTROLS)?.length ?? 0) > 3 + sample.length / 20 || sample.startsWith('%PDF'))
    throw new Unreadable('notTable')
  const delimiter = changes.delimiter ?? SEP_LINE.exec(sample)?.[1] ?? delimiterOf(sample, job.columns)
  const sheet = sheetOf(bytes, encoding, delimiter, sample)
  return {
    traits: {
      encoding,
      delimiter,
      spellings: detected.spellings,
      // In sound Unicode, a U+FFFD is what the file really says.
      mayBeDamaged: !detected.isSound || encoding !== detected.encoding,
      dateSystem: 1900,
    },
    sheets: [sheet],
    size: () => sheet.size,
  }
}

/** The sheet of a text file whose traits are known. */
export async function reopenText(bytes: Bytes, { encoding, delimiter }: FileTraits): Promise<Sheet> {
  return sheetOf(bytes, encoding as string, delimiter as string, await sampleOf(bytes, encoding as string))
}
