import { mkdtemp, open, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, posix } from 'node:path'
import { unescape as unescapePath } from 'node:querystring'
import { PassThrough, pipeline } from 'node:stream'
import { crc32, createInflateRaw } from 'node:zlib'
import yauzl, { type Entry, type ZipFile } from 'yauzl'
import { copyInto } from '../../attempt/input.js'
import type { OpenUpload } from '../../jobs/input.js'
import { damaged, LIMITS, tooLarge, Unreadable } from '../limits.js'
import { type Attributes, piecesOf, plainText, readXml, type XmlListener } from './xml.js'

/** The last record of a zip has this signature and this length, and is followed by a comment. */
const ZIP_END = { signature: 'PK\x05\x06', bytes: 22 }

/** A zip may have a part's name with or without percent-encoding, and in any case. */
function keyOf(path: string): string {
  return unescapePath(path).toLowerCase()
}

/** Some servers add bytes to a download. Spreadsheets ignore them, but yauzl would refuse the file. */
async function cutAtZipEnd(path: string): Promise<void> {
  const file = await open(path, 'r+')
  try {
    const start = Math.max(0, (await file.stat()).size - 2 ** 20)
    const { buffer, bytesRead } = await file.read(Buffer.alloc(2 ** 20), { position: start })
    const at = buffer.lastIndexOf(ZIP_END.signature, bytesRead - ZIP_END.bytes)
    if (at >= 0) await file.truncate(start + at + ZIP_END.bytes + buffer.readUInt16LE(at + ZIP_END.bytes - 2))
  } finally {
    await file.close()
  }
}

/** The parts of a workbook's zip. Reading one fails if it is larger than the zip says, so those sizes can be trusted. */
export class Package {
  private constructor(
    private readonly zip: ZipFile,
    private readonly entries: Map<string, Entry>,
    private readonly signal: AbortSignal,
    readonly unpackedBytes: number,
  ) {}

  /** A zip is read from its end, so it is copied to this machine. The copy is unlinked at once, so a crash leaves nothing. */
  static async open({ input, signal, defer }: OpenUpload): Promise<Package> {
    const dir = await mkdtemp(join(tmpdir(), 'waiter-import-'))
    const entries = new Map<string, Entry>()
    try {
      const path = await copyInto(dir, input, signal)
      const refuse = (cause: unknown): Promise<never> => Promise.reject(damaged(cause))
      const openZip = (): Promise<ZipFile> => yauzl.openPromise(path, { autoClose: false })
      const zip = await openZip()
        .catch(() => cutAtZipEnd(path).then(openZip))
        .catch(refuse)
      defer(() => zip.close())
      if (zip.entryCount > LIMITS.zipEntries) throw new Unreadable('manyParts', { count: LIMITS.zipEntries })
      const list = async (): Promise<void> => {
        for await (const entry of zip.eachEntry()) entries.set(keyOf(entry.fileName), entry)
      }
      await list().catch(refuse)
      const unpackedBytes = [...entries.values()].reduce((sum, entry) => sum + entry.uncompressedSize, 0)
      if (unpackedBytes > LIMITS.unpackedBytes) throw tooLarge(LIMITS.unpackedBytes)
      return new Package(zip, entries, signal, unpackedBytes)
    } finally {
      await rm(dir, { recursive: true, force: true })
    }
  }

  has(path: string): boolean {
    return this.entries.has(keyOf(path))
  }

  /** A part's XML, in pieces that end between two tags. */
  pieces(path: string): AsyncGenerator<string> {
    const { zip } = this
    const entry = this.entries.get(keyOf(path))
    async function* bytes(): AsyncGenerator<Buffer> {
      if (!entry) throw new Error('A part of the workbook is missing.')
      // yauzl would unpack in small chunks, and each is a trip to another thread.
      const packed = await zip.openReadStreamPromise(entry, { decodeFileData: false } as never)
      const unpack = entry.isCompressed() ? createInflateRaw({ chunkSize: 2 ** 18 }) : new PassThrough()
      let [sum, size] = [0, 0]
      for await (const chunk of pipeline(packed, unpack, () => {})) {
        sum = crc32(chunk, sum)
        size += chunk.length
        if (size > entry.uncompressedSize)
          throw new Error('A part of the workbook is larger than the zip says.')
        yield chunk
      }
      if (sum !== entry.crc32) throw new Error('A part of the workbook does not match its checksum.')
    }
    return piecesOf(bytes())
  }

  /** Parses a part to its end. One that is missing, or has no bytes, is taken as empty. */
  async readWhole(path: string, listener: XmlListener, mostBytes = Infinity): Promise<void> {
    const size = this.entries.get(keyOf(path))?.uncompressedSize
    if (!size) return
    if (size > mostBytes) throw tooLarge(mostBytes)
    for await (const _ of readXml(this.pieces(path), listener)) this.signal.throwIfAborted()
  }

  /** The attributes of a part's elements that have one of these names, with the name as `element`. */
  async elements(path: string, ...names: string[]): Promise<Attributes[]> {
    const found: Attributes[] = []
    // A choice is for programs that know some extension. The fallback after it says the same for the others.
    let choices = 0
    const listener: XmlListener = {
      open(element, attributes) {
        if (element === 'Choice') choices++
        if (choices > 0 || !names.includes(element)) return
        if (found.push({ ...attributes(), element }) > LIMITS.listElements)
          throw new Unreadable('manyStyles', { count: LIMITS.listElements })
      },
      close(element) {
        if (element === 'Choice') choices--
      },
    }
    await this.readWhole(path, listener, LIMITS.listBytes)
    return found
  }

  /** The parts that a part refers to. `kind` is the last word of the reference's type. */
  async links(from: string): Promise<{ id?: string; kind: string; path: string }[]> {
    const dir = posix.dirname(from)
    const links = await this.elements(
      posix.join(dir, '_rels', `${posix.basename(from)}.rels`),
      'Relationship',
    )
    return links.map(({ Id: id, Type = '', Target = '' }) => ({
      id,
      kind: posix.basename(Type),
      path: posix.resolve('/', dir, plainText(Target).replaceAll('\\', '/')).slice(1),
    }))
  }
}
