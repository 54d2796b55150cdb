import { isAscii, isUtf8 } from 'node:buffer'
import iconv from 'iconv-lite'
import { CHUNK, type FileTraits } from '../table.js'
import { CODE_PAGE_NAMES, codePageOf, isDoubleByte, spellingsOf } from './code-pages.js'

const MARKS = { fffe0000: 'utf-32le', '0000feff': 'utf-32be', fffe: 'utf-16le', feff: 'utf-16be' }
const SAMPLE = 32 * 1024

/** Those that a person may choose from. */
export const ENCODINGS: string[] = ['utf-8', 'utf-16le', 'utf-16be', ...CODE_PAGE_NAMES]

interface Detected extends Pick<FileTraits, 'spellings'> {
  encoding: string
  /** Whether it is Unicode in which no bad byte was found. */
  isSound?: true
}

export function isEncoding(name: string): boolean {
  return iconv.encodingExists(name) && !/^(base64|hex|_)/i.test(name)
}

/** For UTF-8, `TextDecoder` takes half the time that iconv-lite does. */
function decoderOf(encoding: string): { write(bytes: Buffer): string; end(): string | undefined } {
  if (encoding !== 'utf-8') return iconv.getDecoder(encoding)
  const decoder = new TextDecoder()
  return { write: (bytes) => decoder.decode(bytes, { stream: true }), end: () => decoder.decode() }
}

/** The text in small pieces, without a byte-order mark. */
export async function* decoded(bytes: AsyncIterable<Buffer>, encoding: string): AsyncGenerator<string> {
  const decoder = decoderOf(encoding)
  for await (const chunk of bytes)
    for (let at = 0; at < chunk.length; at += CHUNK) yield decoder.write(chunk.subarray(at, at + CHUNK))
  yield decoder.end() ?? ''
}

/** Detects UTF-16 or UTF-32 by a byte-order mark, or UTF-16 by the zero byte that it has beside each ASCII character. */
export function wideEncodingOf(start: Buffer): string | undefined {
  const marked = Object.entries(MARKS).find(([mark]) => start.toString('hex', 0, 4).startsWith(mark))
  if (marked) return marked[1]
  const [even, odd] = [0, 1].map(
    (side) => start.filter((byte, at) => byte === 0 && at % 2 === side).length,
  ) as [number, number]
  if (Math.max(even, odd) <= Math.min(even, odd) * 4 + 1 + start.length / 50) return undefined
  return odd > even ? 'utf-16le' : 'utf-16be'
}

/** The bytes in runs that end with an ASCII byte, and so with a whole character of UTF-8. */
async function* inWholeRuns(bytes: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let rest: Buffer = Buffer.alloc(0)
  for await (const chunk of bytes) {
    const all = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk
    // A chunk without any ASCII byte is cut before the last byte that starts a UTF-8 character.
    const end = all.findLastIndex((byte) => byte < 0x80) + 1 || all.findLastIndex((byte) => byte >= 0xc0)
    rest = all.subarray(end > 0 || all.length < 4 ? Math.max(end, 0) : all.length)
    yield all.subarray(0, all.length - rest.length)
  }
  yield rest
}

/** Lines that are not plain ASCII, from anywhere in the file. */
async function sampleOf(bytes: AsyncIterable<Buffer>): Promise<Buffer> {
  let [sample, rest] = ['', '']
  for await (const chunk of bytes) {
    const lines = (rest + chunk.toString('latin1')).split(/[\r\n]/)
    rest = (lines.pop() as string).slice(0, SAMPLE)
    if (isAscii(chunk) && !/[\x80-\xff]/.test(lines[0] ?? '')) continue
    for (const line of lines)
      if (sample.length < SAMPLE && /[\x80-\xff]/.test(line)) sample += `${line.slice(0, SAMPLE)}\n`
    if (sample.length >= SAMPLE) break
  }
  return Buffer.from(sample.length < SAMPLE ? sample + rest : sample, 'latin1')
}

/** Chooses between damaged UTF-8 and a code page. Reading UTF-8 as a code page would garble its undamaged letters too. */
function narrowEncodingOf(sample: Buffer, locale: string | undefined, userLocale: string): Detected {
  const codePage = codePageOf(sample, locale, userLocale)
  const words =
    sample.toString('latin1').match(/\b[a-z]+[\x80-\xff][a-z\x80-\xff]*|[\x80-\xff][a-z\x80-\xff]*/gi) ?? []
  const right = words.filter((word) => isUtf8(Buffer.from(word, 'latin1')))
  if (right.length * 2 <= words.length) {
    // Some rows may have been added to the file in UTF-8. In no code page is a Latin word with an accent UTF-8 by chance.
    const mixed = right.find((word) => /[a-z]{2}[\xc3-\xc5]|[\xc3-\xc5].[a-z]{2}/i.test(word))
    if (!mixed || codePage.spellings || isDoubleByte(codePage.encoding)) return codePage
    return {
      ...codePage,
      spellings: spellingsOf(Buffer.from(mixed, 'latin1'), [codePage.encoding, 'utf-8'], false),
    }
  }
  // A lone letter or one repeated word can be valid UTF-8 by chance, so two different words are needed.
  if (new Set(right.filter(({ length }) => length > 2)).size > 1) return { encoding: 'utf-8' }
  if (isDoubleByte(codePage.encoding) && !codePage.spellings?.isUndecided) return codePage
  return { encoding: 'utf-8', spellings: spellingsOf(sample, ['utf-8', codePage.encoding], true) }
}

/** Goes by the whole file, because its first letter beyond ASCII may come late. */
export async function detectEncoding(
  bytes: () => AsyncIterable<Buffer>,
  locale: string | undefined,
  userLocale: string,
): Promise<Detected> {
  let start = Buffer.alloc(0)
  for await (const chunk of bytes()) {
    start = Buffer.concat([start, chunk.subarray(0, 4096)])
    if (start.length >= 4096) break
  }
  const wide = wideEncodingOf(start)
  if (wide) return { encoding: wide, isSound: true }
  for await (const run of inWholeRuns(bytes())) {
    if (isUtf8(run)) continue
    const isMarked = start.toString('hex', 0, 3) === 'efbbbf'
    return isMarked ? { encoding: 'utf-8' } : narrowEncodingOf(await sampleOf(bytes()), locale, userLocale)
  }
  return { encoding: 'utf-8', isSound: true }
}
