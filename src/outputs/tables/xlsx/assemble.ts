import type { Draft } from '../../../files/draft.js'
import type { StoredFile } from '../../../files/storage.js'
import { addSums, deflateWithSums, LAST_BLOCK } from '../../deflate.js'
import { ZipArchive } from '../../zip/archive.js'
import type { Compressed } from './blocks.js'
import type { Styles } from './styles.js'
import {
  type Outline,
  sheetEnd,
  sheetMiddle,
  sheetPath,
  sheetStart,
  workbookParts,
  XLSX_TYPE,
} from './workbook-xml.js'
import { RELATIONS_END, RELATIONS_START } from './xml.js'

/** One tab of the file, with its content. */
export interface Worksheet extends Outline {
  rows: Compressed
  links: { anchors: Compressed; targets: Compressed } | undefined
}

async function compress(xml: string): Promise<Compressed> {
  const { compressed, sums } = await deflateWithSums(Buffer.from(xml))
  return {
    blocks: [sums],
    async *bytes() {
      yield compressed
    },
  }
}

/** Writes the XLSX archive. The rows and links are compressed already, so they are copied between the other XML. */
export async function assemble(
  draft: Draft,
  fileName: string,
  worksheets: Worksheet[],
  styles: Styles,
): Promise<StoredFile> {
  const archive = new ZipArchive(draft)

  async function add(name: string, ...content: (string | Compressed)[]): Promise<void> {
    const all = await Promise.all(content.map((one) => (typeof one === 'string' ? compress(one) : one)))
    const sums = [
      ...all.flatMap(({ blocks }) => blocks),
      { crc: 0, size: 0, compressedSize: LAST_BLOCK.length },
    ].reduce(addSums)
    async function* bytes(): AsyncGenerator<Buffer> {
      for (const one of all) yield* one.bytes()
      yield LAST_BLOCK
    }
    await archive.add({ name, modified: null, ...sums }, bytes())
  }

  for (const [path, xml] of Object.entries(workbookParts(worksheets, styles.xml()))) await add(path, xml)
  for (const [at, sheet] of worksheets.entries()) {
    const { rows, links } = sheet
    if (links)
      await add(
        `xl/${sheetPath(at).replace('/', '/_rels/')}.rels`,
        RELATIONS_START,
        links.targets,
        RELATIONS_END,
      )
    const anchors = links ? ['<hyperlinks>', links.anchors, '</hyperlinks>'] : []
    await add(`xl/${sheetPath(at)}`, sheetStart(sheet), rows, sheetMiddle(sheet), ...anchors, sheetEnd(sheet))
  }
  return archive.finish(fileName, XLSX_TYPE)
}
