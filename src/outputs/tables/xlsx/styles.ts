import type { Column } from '../columns.js'
import { escapeXml, MAIN, XML } from './xml.js'

/** The places of the styles that every workbook has in `styles.xml`. */
export const STYLE = {
  header: 1,
  date: 2,
  datetime: 3,
  integer: 4,
  wrapped: 5,
  quoted: 6,
  boolean: 7,
} as const

const FIRST_OWN_FORMAT = 164
/** The number formats for dates, for dates with times, and for booleans, which LibreOffice would otherwise show as 1 and 0. */
const FORMATS = ['yyyy\\-mm\\-dd', 'yyyy\\-mm\\-dd\\ hh:mm:ss', '"TRUE";"TRUE";"FALSE"']
const FONT = { bold: 1, link: 2 }

interface Style {
  /** A format's code, or the number of one that Excel has built in. */
  format?: string | number | undefined
  font?: number
  fill?: number
  border?: number
  isWrapped?: true
  isQuoted?: true
}

/** The styles that every workbook has. The default style comes first, and the others are at the indexes in `STYLE`. */
const FIXED: Style[] = [
  {},
  { font: FONT.bold, fill: 2 },
  { format: FORMATS[0] },
  { format: FORMATS[1] },
  { format: 1 },
  { isWrapped: true },
  { isQuoted: true },
  { format: FORMATS[2] },
]

/**
 * A workbook's styles. Rows name a style by its place, and are compressed long before `styles.xml` is written. So the
 * places depend only on the declared columns, and are the same in every execution and every release.
 */
export class Styles {
  /** For each sheet, the style of each column. It is 0 if the column has no `format`. */
  readonly ofColumns: number[][]
  /** Adding this to the index of a cell's style gives the index of the same style with a link's font. */
  readonly linkOffset: number
  readonly #all: Style[]

  constructor(sheets: Column[][]) {
    const [first = []] = sheets
    const formatted = first.slice(0, first.findLastIndex(({ format }) => format) + 1)
    this.#all = [...FIXED, ...formatted.map(({ format }) => ({ format }))]
    this.ofColumns = sheets.map((columns) =>
      columns.map(({ format }, at) =>
        format ? (columns === first ? FIXED.length + at : this.#findOrAdd({ format })) : 0,
      ),
    )
    this.linkOffset = this.#all.length
    if (sheets.flat().some(({ link }) => link))
      this.#all.push(...this.#all.map((style) => ({ ...style, font: FONT.link })))
  }

  /** Returns the index of a style for the totals row: bold, with a top border, and with the number format of style `like`. */
  forTotal(like: number): number {
    return this.#findOrAdd({ format: this.#all[like]?.format, font: FONT.bold, border: 1 })
  }

  xml(): string {
    const formats = [
      ...new Set([
        ...FORMATS,
        ...this.#all.flatMap(({ format }) => (typeof format === 'string' ? format : [])),
      ]),
    ]
    function styleXml({ format = 0, font = 0, fill = 0, border = 0, isWrapped, isQuoted }: Style): string {
      const id = typeof format === 'string' ? FIRST_OWN_FORMAT + formats.indexOf(format) : format
      const flags = {
        applyNumberFormat: id,
        applyFont: font,
        applyFill: fill,
        applyBorder: border,
        applyAlignment: isWrapped,
        quotePrefix: isQuoted,
      }
      const set = Object.entries(flags).map(([name, isSet]) => (isSet ? ` ${name}="1"` : ''))
      const alignment = isWrapped ? '<alignment vertical="top" wrapText="1"/>' : ''
      return `<xf numFmtId="${id}" fontId="${font}" fillId="${fill}" borderId="${border}" xfId="0"${set.join('')}>${alignment}</xf>`
    }
    const font = (look: string, colour = ''): string =>
      `<font>${look}<sz val="11"/>${colour}<name val="Calibri"/><family val="2"/></font>`
    const border = (top: string): string => `<border><left/><right/>${top}<bottom/><diagonal/></border>`
    return [
      `${XML}<styleSheet ${MAIN}><numFmts count="${formats.length}">`,
      ...formats.map(
        (code, at) => `<numFmt numFmtId="${FIRST_OWN_FORMAT + at}" formatCode="${escapeXml(code)}"/>`,
      ),
      `</numFmts><fonts count="3">${font('')}${font('<b/>')}${font('<u/>', '<color rgb="FF0563C1"/>')}</fonts>`,
      '<fills count="3"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill>',
      '<fill><patternFill patternType="solid"><fgColor rgb="FFEDEEF3"/></patternFill></fill></fills>',
      `<borders count="2">${border('<top/>')}${border('<top style="thin"/>')}</borders>`,
      '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>',
      `<cellXfs count="${this.#all.length}">${this.#all.map(styleXml).join('')}</cellXfs>`,
      '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>',
    ].join('')
  }

  #findOrAdd(wanted: Style): number {
    const place = this.#all.findIndex(
      ({ format, font, border }) =>
        format === wanted.format && font === wanted.font && border === wanted.border,
    )
    return place < 0 ? this.#all.push(wanted) - 1 : place
  }
}
