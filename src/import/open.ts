import { pipeline } from 'node:stream'
import { createGunzip } from 'node:zlib'
import { Failure } from '../attempt/failure.js'
import type { JobInput, OpenUpload } from '../jobs/input.js'
import type { ReadingChanges } from '../jobs/reading.js'
import { damaged, LIMITS, tooLarge, Unreadable } from './limits.js'
import type { ReadSettings } from './settings.js'
import type { Spreadsheet } from './table.js'
import { openText } from './text/open-text.js'
import { openWorkbook } from './workbook/workbook.js'

const ENCRYPTED = Buffer.from('EncryptedPackage', 'utf16le')

async function firstBytes(input: JobInput): Promise<string> {
  let bytes = Buffer.alloc(0)
  for await (const chunk of input.stream()) {
    bytes = Buffer.concat([bytes, chunk.subarray(0, 4)])
    if (bytes.length >= 4) break
  }
  return bytes.toString('hex', 0, 4)
}

/** A protected workbook is in the same kind of container as an old one, and differs by the name of a part. */
async function isProtected(input: JobInput): Promise<boolean> {
  let window = Buffer.alloc(0)
  for await (const chunk of input.stream()) {
    window = Buffer.concat([window.subarray(-ENCRYPTED.length), chunk])
    if (window.includes(ENCRYPTED)) return true
  }
  return false
}

async function* unpacked(input: JobInput): AsyncGenerator<Buffer> {
  let size = 0
  try {
    for await (const chunk of pipeline(input.stream(), createGunzip({ chunkSize: 256 * 1024 }), () => {})) {
      size += chunk.length
      if (size > LIMITS.unpackedBytes) throw tooLarge(LIMITS.unpackedBytes)
      yield chunk
    }
  } catch (cause) {
    throw cause instanceof Failure ? cause : damaged(cause)
  }
}

/** Whether the file is a zip or a gzip, and so may unpack into far more. */
export async function isPacked(input: JobInput): Promise<boolean> {
  return /^(504b0304|1f8b08)/.test(await firstBytes(input))
}

/** The bytes of a text file, which may be gzipped. */
export async function* textBytesOf(input: JobInput): AsyncGenerator<Buffer> {
  yield* (await firstBytes(input)).startsWith('1f8b08') ? unpacked(input) : input.stream()
}

/** Tells the formats apart by their content, because a file's name often lies. */
export async function openSpreadsheet(
  upload: OpenUpload,
  job: ReadSettings,
  changes: ReadingChanges,
  userLocale: string,
): Promise<Spreadsheet> {
  const { input } = upload
  const magic = await firstBytes(input)
  if (magic === '504b0304') return openWorkbook(upload)
  if (magic === 'd0cf11e0') throw new Unreadable((await isProtected(input)) ? 'protected' : 'otherFormat')
  return openText(() => textBytesOf(input), job, changes, userLocale)
}
