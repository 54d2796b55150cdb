import type { OpenUpload } from '../../jobs/input.js'
import { LIMITS, Unreadable } from '../limits.js'
import { clip, type FileRow, type Sheet, type Spreadsheet } from '../table.js'
import { readFormats } from './formats.js'
import { Package } from './package.js'
import { rangesOf } from './ranges.js'
import { SharedTexts } from './shared-texts.js'
import { type Book, shownRowsOf } from './sheet.js'
import { storedRowsOf } from './sheet-xml.js'
import { type Attributes, plainText } from './xml.js'

/** Opens an XLSX file. */
export async function openWorkbook(upload: OpenUpload): Promise<Spreadsheet> {
  const parts = await Package.open(upload)
  const main =
    (await parts.links('')).find(({ kind }) => kind === 'officeDocument')?.path ?? 'xl/workbook.xml'
  // These are OpenDocument, Numbers, and Excel's binary workbooks.
  if (parts.has('content.xml') || parts.has('index/document.iwa') || main.endsWith('.bin'))
    throw new Unreadable('otherFormat')
  const elements = await parts.elements(main, 'workbookPr', 'calcPr', 'sheet')
  const listed = elements.filter(({ element }) => element === 'sheet')
  if (listed.length > LIMITS.sheets) throw new Unreadable('manySheets', { count: LIMITS.sheets })
  const isSet = (name: string): boolean => elements.some((one) => one[name] === '1' || one[name] === 'true')
  const links = await parts.links(main)
  const pathOfKind = (kind: string): string =>
    links.find((link) => link.kind === kind)?.path ?? `xl/${kind}.xml`
  const pathOfSheet = (sheet: Attributes): string | undefined => {
    const id = Object.entries(sheet).find(([name]) => name.endsWith(':id'))?.[1]
    return links.find((link) => link.id === id)?.path
  }
  const byPath = new Map(listed.map((sheet) => [pathOfSheet(sheet), sheet]))
  byPath.delete(undefined)
  if (byPath.size === 0) throw new Unreadable('notTable')

  const book: Book = {
    dateSystem: isSet('date1904') ? 1904 : 1900,
    formats: await readFormats(parts, pathOfKind('styles')),
    texts: await SharedTexts.read(parts, pathOfKind('sharedStrings')),
  }
  const isUncalculated = isSet('fullCalcOnLoad')
  /** Only those of the sheet that was read last are kept, because each may be many. */
  let last: { path: string; ranges: ReturnType<typeof rangesOf> } | undefined

  async function* batchesOf(path: string): AsyncGenerator<FileRow[]> {
    if (last?.path !== path) last = { path, ranges: rangesOf(parts, path, upload.signal) }
    yield* shownRowsOf(storedRowsOf(parts.pieces(path), isUncalculated), await last.ranges, book)
  }

  const sheets = [...byPath].map(
    ([path, { name = '', state = '' }], at): Sheet => ({
      name: clip(plainText(name), 255) || String(at + 1),
      isHidden: /hidden/i.test(state),
      batches: () => batchesOf(path as string),
    }),
  )
  return {
    traits: { encoding: null, delimiter: null, mayBeDamaged: false, dateSystem: book.dateSystem },
    sheets,
    size: () => parts.unpackedBytes,
  }
}
