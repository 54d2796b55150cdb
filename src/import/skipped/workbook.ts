import { shorten } from '../../base/shorten.js'
import { FORMULA } from '../../outputs/tables/csv.js'
import { CELL_LETTERS, escapeText, SHEET_COLUMNS, SHEET_ROWS } from '../../outputs/tables/xlsx/row-xml.js'
import {
  sheetEnd,
  sheetMiddle,
  sheetPath,
  sheetStart,
  workbookParts,
} from '../../outputs/tables/xlsx/workbook-xml.js'
import { columnName, MAIN, XML } from '../../outputs/tables/xlsx/xml.js'
import { zipInMemory } from '../../outputs/zip/in-memory.js'
import type { Translator } from '../../texts/translate.js'
import { bodyOf } from '../look/layout.js'
import { look } from '../look/look.js'
import type { ImportSettings } from '../settings.js'
import type { FileRow } from '../table.js'
import { openText } from '../text/open-text.js'
import { unescaped } from '../values/cells.js'
import { formatNamedIn } from '../values/headings.js'
import { BadRow, validated, valuesReader } from '../values/row.js'

/** Each style is followed by its marked twin. A cell in the format `text` stays text when it is edited. */
const STYLE = { general: 0, text: 2, heading: 4 }
const STYLES = [
  `${XML}<styleSheet ${MAIN}><fonts count="2"><font><sz val="11"/><name val="Calibri"/></font><font><b/><sz val="11"/><name val="Calibri"/></font></fonts>`,
  '<fills count="3"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill><fill><patternFill patternType="solid"><fgColor rgb="FFFFC7CE"/></patternFill></fill></fills>',
  '<borders count="1"><border/></borders><cellStyleXfs count="1"><xf/></cellStyleXfs><cellXfs count="5">',
  ...[0, 49].flatMap((format) =>
    [0, 2].map(
      (fill) => `<xf numFmtId="${format}" fontId="0" fillId="${fill}" applyNumberFormat="1" applyFill="1"/>`,
    ),
  ),
  '<xf numFmtId="49" fontId="1" fillId="0" applyFont="1"/></cellXfs></styleSheet>',
].join('')

function rowXml(number: number, texts: string[], styleAt: (at: number) => number): string {
  const cells = texts.slice(0, SHEET_COLUMNS).map((text, at) => {
    const start = `<c r="${columnName(at)}${number}" s="${styleAt(at)}"`
    if (text === '') return `${start}/>`
    if (styleAt(at) < STYLE.text && /^-?[\d.]{1,15}$/.test(text) && String(Number(text)) === text)
      return `${start}><v>${text}</v></c>`
    return `${start} t="inlineStr"><is><t xml:space="preserve">${escapeText(shorten(text, CELL_LETTERS))}</t></is></c>`
  })
  return `<row r="${number}">${cells.join('')}</row>`
}

/** Removes the CSV's escaping apostrophe, unless uploading the workbook would then strip the text's own. */
function textsOf({ cells }: FileRow): string[] {
  return (cells as string[]).map((cell) =>
    unescaped(cell)[0] === "'" && FORMULA.test(unescaped(cell)) ? cell : unescaped(cell),
  )
}

/**
 * Makes a workbook of an import's CSV of skipped rows. That CSV is read as an upload would be, which shows the cells to
 * mark. Resolves to `null` if a worksheet cannot hold the rows.
 */
export async function skippedWorkbook(
  job: ImportSettings,
  csv: () => AsyncIterable<Buffer>,
  t: Translator,
): Promise<Buffer | null> {
  const changes = { encoding: 'utf-8', headerRow: 1 }
  const { signal } = new AbortController()
  const file = await openText(csv, job, changes, t.locale)
  const { proposal, sheet } = await look(file, {
    job,
    changes,
    hasReviewer: false,
    uploaderLocale: t.locale,
    t,
    signal,
  })
  const { layout, shape, survey } = proposal
  if (survey.records >= SHEET_ROWS) return null
  const valuesOf = valuesReader(shape, job, t)
  // A number is typed as the spreadsheet's own locale has it, unless the heading names the upload's format.
  const numbers = new Set([
    shape.addedAt,
    ...shape.columns.map(({ at, type, heading }) =>
      type === 'number' && !formatNamedIn(heading) ? at : undefined,
    ),
  ])

  async function badPlacesIn(row: FileRow): Promise<unknown[]> {
    try {
      await validated(job, valuesOf(row))
      return []
    } catch (error) {
      const keys = error instanceof BadRow ? error.problems.map(({ column }) => column) : []
      return shape.columns.map(({ key, at }) => keys.includes(key) && at)
    }
  }
  const headings = layout.headerCells.map(unescaped)
  const outline = {
    name: t('import.skippedName'),
    isContinued: false,
    lastRow: survey.records + 1,
    widths: headings.map((text, at) =>
      at - 1 === shape.addedAt
        ? 70
        : Math.min(40, 6 + Math.max(text.length, ...(layout.samples[at] ?? []).map(({ length }) => length))),
    ),
    header: rowXml(1, headings, () => STYLE.heading),
    totals: '',
  }
  async function* worksheet(): AsyncGenerator<string> {
    yield sheetStart(outline)
    let number = 1
    for await (const rows of bodyOf(sheet, layout, signal)) {
      let xml = ''
      for (const row of rows) {
        const bad = await badPlacesIn(row)
        // If the job itself refused the row, or it repeats another, its reason is marked.
        if (!bad.some((at) => at !== false)) bad.push((shape.addedAt as number) + 1)
        xml += rowXml(
          ++number,
          textsOf(row),
          (at) => (numbers.has(at) ? STYLE.general : STYLE.text) + Number(bad.includes(at)),
        )
      }
      yield xml
    }
    yield sheetMiddle(outline) + sheetEnd(outline)
  }
  const parts = Object.entries(workbookParts([outline], STYLES)).map(([name, xml]) => [name, [xml]])
  return zipInMemory({ ...Object.fromEntries(parts), [`xl/${sheetPath(0)}`]: worksheet() })
}
