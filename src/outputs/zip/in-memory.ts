import { addSums, deflateWithSums, LAST_BLOCK, type Sums } from '../deflate.js'
import { centralHeader, endRecords, localHeader } from './headers.js'

/** A zip of texts that come in pieces, by their names. Only the compressed bytes are held. */
export async function zipInMemory(
  entries: Record<string, Iterable<string> | AsyncIterable<string>>,
): Promise<Buffer> {
  const body: Buffer[] = []
  const directory: Buffer[] = []
  let offset = 0
  for (const [name, pieces] of Object.entries(entries)) {
    const blocks: Buffer[] = []
    let sums: Sums = { crc: 0, size: 0, compressedSize: LAST_BLOCK.length }
    for await (const piece of pieces) {
      const block = await deflateWithSums(Buffer.from(piece))
      blocks.push(block.compressed)
      sums = addSums(sums, block.sums)
    }
    const entry = { ...sums, name, modified: null, offset }
    const whole = Buffer.concat([localHeader(entry), ...blocks, LAST_BLOCK])
    body.push(whole)
    directory.push(centralHeader(entry))
    offset += whole.length
  }
  const listing = Buffer.concat(directory)
  return Buffer.concat([...body, listing, endRecords(directory.length, offset, listing.length)])
}
