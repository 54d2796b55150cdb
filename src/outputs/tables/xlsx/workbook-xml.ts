import {
  columnName,
  escapeXml,
  MAIN,
  RELATIONS,
  RELATIONS_END,
  RELATIONS_START,
  SCHEMAS,
  XML,
} from './xml.js'

// The parts of a workbook around its rows, after ECMA-376. Excel wants their elements in this order.

const TYPES = 'application/vnd.openxmlformats-officedocument.spreadsheetml'

export const XLSX_TYPE: string = `${TYPES}.sheet`

/** All of a worksheet but the job's rows and their links. */
export interface Outline {
  name: string
  /** Whether this worksheet holds the rows that did not fit into the one before it. */
  isContinued: boolean
  /** The number of its last row above the totals. */
  lastRow: number
  widths: number[]
  /** The XML of the header row and of the totals row. Each is `''` if the worksheet has no such row. */
  header: string
  totals: string
}

/**
 * Makes a tab name that Excel accepts: at most 31 characters, no forbidden characters, no apostrophe at either end, and
 * not "History", which Excel reserves.
 */
export function tabName(given: string, suffix = ''): string {
  const name = given
    .replace(/[[\]:*?/\\\p{Cc}\ufffe\uffff]/gu, ' ')
    .replace(/_(?=x[\da-f]{4}_)/gi, ' ')
    .trim()
    .slice(0, 31 - suffix.length)
    // The cut may have split an emoji. Its half is removed first, because that may leave an apostrophe at the end.
    .replace(/\p{Cs}/gu, '')
    .replace(/^[' ]+|[' ]+$/g, '')
  return (/^history$/i.test(name) ? `${name}_` : name || 'Sheet1') + suffix
}

/** A continued worksheet gets the first number that gives it a name of its own. Excel ignores case in these names. */
function tabNames(sheets: Outline[]): string[] {
  const taken = new Set(sheets.map(({ name }) => withoutCase(tabName(name))))
  return sheets.map(({ name, isContinued }) => {
    let tab = tabName(name)
    for (let number = 2; isContinued && taken.has(withoutCase(tab)); number++)
      tab = tabName(name, ` (${number})`)
    taken.add(withoutCase(tab))
    return tab
  })
}

function rangeOf({ lastRow, widths }: Outline, sign = ''): string {
  return `${sign}A${sign}1:${sign}${columnName(Math.max(widths.length, 1) - 1)}${sign}${Math.max(lastRow, 1)}`
}

export function sheetStart(sheet: Outline): string {
  const pane =
    sheet.header &&
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/><selection pane="bottomLeft"/>'
  const columns = sheet.widths
    .map((width, at) => `<col min="${at + 1}" max="${at + 1}" width="${width}" customWidth="1"/>`)
    .join('')
  const whole = rangeOf({ ...sheet, lastRow: sheet.lastRow + (sheet.totals ? 1 : 0) })
  return `${XML}<worksheet ${MAIN} xmlns:r="${RELATIONS}"><dimension ref="${whole}"/><sheetViews><sheetView workbookViewId="0">${pane}</sheetView></sheetViews><sheetFormatPr defaultRowHeight="15"/>${columns && `<cols>${columns}</cols>`}<sheetData>${sheet.header}`
}

/** What stands between the job's rows and their links. */
export function sheetMiddle(sheet: Outline): string {
  return `${sheet.totals}</sheetData>${sheet.header && `<autoFilter ref="${rangeOf(sheet)}"/>`}`
}

export function sheetEnd(sheet: Outline): string {
  // Without this, Excel flags each postcode and id as a number stored as text.
  return `<ignoredErrors><ignoredError sqref="${rangeOf(sheet)}" numberStoredAsText="1"/></ignoredErrors></worksheet>`
}

function relations(targets: [type: string, path: string][]): string {
  const each = targets.map(
    ([type, path], at) => `<Relationship Id="rId${at + 1}" Type="${RELATIONS}/${type}" Target="${path}"/>`,
  )
  return RELATIONS_START + each.join('') + RELATIONS_END
}

export function sheetPath(index: number): string {
  return `worksheets/sheet${index + 1}.xml`
}

/** Returns the XML of every part but the worksheets, by path. These go first in the archive, for readers that stream it. */
export function workbookParts(sheets: Outline[], styles: string): Record<string, string> {
  const names = tabNames(sheets).map(escapeXml)
  const filters = sheets.flatMap((sheet, at) =>
    sheet.header
      ? `<definedName name="_xlnm._FilterDatabase" localSheetId="${at}" hidden="1">'${names[at]?.replaceAll("'", "''")}'!${rangeOf(sheet, '$')}</definedName>`
      : [],
  )
  const below = [
    ...sheets.map((_, at): [string, string] => ['worksheet', sheetPath(at)]),
    ['styles', 'styles.xml'],
    ['sharedStrings', 'sharedStrings.xml'],
  ] as [string, string][]
  return {
    '[Content_Types].xml': [
      `${XML}<Types xmlns="${SCHEMAS}/package/2006/content-types">`,
      '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/><Default Extension="xml" ContentType="application/xml"/>',
      ...[['sheet.main', 'workbook.xml'], ...below].map(
        ([type, path]) => `<Override PartName="/xl/${path}" ContentType="${TYPES}.${type}+xml"/>`,
      ),
      '</Types>',
    ].join(''),
    '_rels/.rels': relations([['officeDocument', 'xl/workbook.xml']]),
    'xl/_rels/workbook.xml.rels': relations(below),
    'xl/workbook.xml': [
      `${XML}<workbook ${MAIN} xmlns:r="${RELATIONS}"><workbookPr/><bookViews><workbookView/></bookViews><sheets>`,
      ...names.map((one, at) => `<sheet name="${one}" sheetId="${at + 1}" r:id="rId${at + 1}"/>`),
      `</sheets>${filters.length > 0 ? `<definedNames>${filters.join('')}</definedNames>` : ''}</workbook>`,
    ].join(''),
    'xl/styles.xml': styles,
    // The table of shared strings is empty, because text is written inline. It is there because some readers wait for it.
    'xl/sharedStrings.xml': `${XML}<sst ${MAIN} count="0" uniqueCount="0"/>`,
  }
}

/** Excel compares sheets' names letter by letter, so both forms of the Greek sigma are one, but ß is not SS. */
export function withoutCase(name: string): string {
  return [...name.toLowerCase()]
    .map((letter) => (letter.toUpperCase().length > letter.length ? letter : letter.toUpperCase()))
    .join('')
}
