import { clockText } from '../../outputs/tables/times.js'
import { type FileCell, Shown } from '../table.js'
import { dayOfSerial } from '../values/times.js'
import type { Package } from './package.js'
import { plainText } from './xml.js'

/** What a number's format makes of it: a day, a time without a day, or a code such as `01234-5678`. */
export type CellFormat = 'day' | 'clock' | ((value: number) => string) | undefined

/** Excel takes no longer format. */
const LONGEST_CODE = 255
/** Digits among literal signs and quoted text, with no decimals, thousands or percent. */
const MASK = /^(?:[0#()\- +]|\\.|"[^"]*")+$/
/** As Excel's own formats for telephone numbers and postcodes have. */
const BY_SIZE = /^\[<=(\d+)\]([^;]+);([^;]+)$/

function builtIn(id: number): CellFormat {
  // Those from 27 to 58 are East Asian, and those from 71 are Thai.
  if ([18, 19, 20, 21, 32, 33, 45, 46, 47, 75, 76, 78, 79, 80].includes(id)) return 'clock'
  const isDay =
    (id >= 14 && id <= 22) || (id >= 27 && id <= 36) || (id >= 50 && id <= 58) || (id >= 71 && id <= 81)
  return isDay ? 'day' : undefined
}

/** For a format that pads or splits a whole number, the function that shows it so. */
function maskOf(code: string): ((value: number) => string) | undefined {
  const [, most, short = '', long = ''] = BY_SIZE.exec(code) ?? []
  if (most) {
    const [small, large] = [maskOf(short), maskOf(long)]
    return small && large && ((value) => (value <= Number(most) ? small(value) : large(value)))
  }
  const tokens = MASK.test(code) ? (code.match(/\\.|"[^"]*"|./g) as string[]) : []
  const places = tokens.flatMap((token, at) => (token === '0' || token === '#' ? [at] : []))
  const isSplit = tokens.slice(places[0], places.at(-1)).some((token) => token.includes('-'))
  if (!isSplit && tokens.filter((token) => token === '0').length < 2) return undefined
  return (value) => {
    const digits = [...String(value)]
    const shown = tokens.toReversed().map((token, fromEnd) => {
      if (token !== '0' && token !== '#') return token.replace(/^\\|^"|"$/g, '')
      const isFirstPlace = tokens.length - 1 - fromEnd === places[0]
      return digits.splice(isFirstPlace ? 0 : -1).join('') || (token === '0' ? '0' : '')
    })
    return shown.reverse().join('')
  }
}

function formatOf(code: string): CellFormat {
  const mask = maskOf(code)
  if (mask) return mask
  const bare = code.replace(/"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general/gi, '')
  // In a number's format, letters are a unit that lacks its quotes.
  if (/^[^a-z;]*0|^[^;]*(#|\b0\.0|[cfi-lnoqru-x][^;]*0)/i.test(bare)) return undefined
  if (/[dy]/i.test(bare)) return 'day'
  return /[hs]/i.test(bare) ? 'clock' : /m/i.test(bare) ? 'day' : undefined
}

/** The format of each of a workbook's cell styles. */
export async function readFormats(parts: Package, path: string): Promise<CellFormat[]> {
  const all = await parts.elements(path, 'numFmt', 'cellXfs', 'xf', 'dxfs')
  const own = new Map<string | undefined, CellFormat>()
  const formats: CellFormat[] = []
  let section: string | undefined
  for (const { element, numFmtId, formatCode = '' } of all) {
    if (element === 'numFmt')
      section ?? own.set(numFmtId, formatOf(plainText(formatCode).slice(0, LONGEST_CODE)))
    else if (element !== 'xf') section = element
    else if (section === 'cellXfs')
      formats.push(own.has(numFmtId) ? own.get(numFmtId) : builtIn(Number(numFmtId)))
  }
  return formats
}

export function formatted(value: number, format: CellFormat, system: 1900 | 1904): FileCell {
  if (format === undefined) return value
  if (typeof format === 'function')
    return Number.isSafeInteger(value) && value >= 0 ? new Shown(format(value), value) : value
  // A whole date may be shown as its time alone, and a time alone in a date's format.
  const isClock = value >= 0 && value < (format === 'clock' ? 1000 : system === 1900 ? 1 : 0)
  if (!isClock) return dayOfSerial(value, system) ?? value
  const ms = Math.round(value * 86_400) * 1000
  return new Shown(String(Math.floor(ms / 3_600_000)).padStart(2, '0') + clockText(ms).slice(2), value)
}
