import { FORMATS } from '../../jobs/reading.js'
import { cellText, clip, type FileRow, filledTexts, isFilled } from '../table.js'
import { readNumber } from '../values/numbers.js'
import type { Tally } from './tally.js'

// Finds the rows below the header that are no records: totals, dividing lines and footers.

const TOTAL_WORDS =
  '(?:grand |sub-? ?|sous-)?tota(?:ls?|le|al|ux)(?: general| geral| général)?|sum|(?:gesamt|zwischen|end)?summe|(?:ins)?gesamt(?:ergebnis)?|somme|suma|soma|razem|итого|всего|[合総总小][計计]|합계|المجموع|الإجمالي'
const TOTAL = new RegExp(`^(?:${TOTAL_WORDS})(?: ?\\(.*\\))? ?:?$`, 'i')
/** Such as "East total" and "Total for March". A firm may be called so too. */
const TOTAL_PHRASE = new RegExp(`(?:^| )(?:${TOTAL_WORDS})(?:[ :]|$)`, 'i')
const DIVIDER = /^[-=_`~*:+|\s]{3,}$/
const LONGEST_LABEL = 60

/** The last rows of a file, if they look like totals or a footer. */
export interface Ending {
  kind: 'total' | 'footer'
  /** Its first row, with that row's text; how many rows it has; and the last record before it. */
  row: number
  text: string
  count: number
  lastRecord: number
  /** Whether it is plain enough to be left out when there is nobody to ask. */
  isObvious: boolean
}

type Verdict = Pick<Ending, 'kind' | 'isObvious'>

export function summaryOf(row: FileRow): string {
  return clip(filledTexts(row).slice(0, 6).join(' '), 60)
}

/** Whether a row is a total or a dividing line, wherever it stands. `usualCells` is how many cells a record fills. */
export function judgeRow(row: FileRow, usualCells: number, isAtEnd = false): Verdict | undefined {
  const [, second] = row.cells
  // A subtotal may have its group in the first cell, and the word in the second.
  const isSecond = typeof second === 'string' && second.charCodeAt(0) > 57 && TOTAL.test(second)
  const label = isSecond ? second : row.cells.find(isFilled)
  if (typeof label !== 'string' || label.length > LONGEST_LABEL || /^\d+$/.test(label)) return undefined
  if (DIVIDER.test(label))
    return filledTexts(row).every((text) => DIVIDER.test(text))
      ? { kind: 'footer', isObvious: true }
      : undefined
  if (!TOTAL_PHRASE.test(label)) return undefined
  const hasGroup = isSecond && isFilled(row.cells[0])
  const [word = '', ...others] = filledTexts(row).slice(hasGroup ? 1 : 0)
  // A currency may stand beside the figures, but no longer word.
  const hasOnlyFigures =
    others.every((text) => !/\p{L}{4}|@/u.test(text)) && others.some((text) => /\d/.test(text))
  if (hasGroup) return hasOnlyFigures ? { kind: 'total', isObvious: false } : undefined
  const isSparse = others.length + 1 < usualCells
  if (TOTAL.test(word) && hasOnlyFigures) return { kind: 'total', isObvious: isAtEnd || isSparse }
  const isLikely = TOTAL.test(word) ? isAtEnd : hasOnlyFigures && (isAtEnd || isSparse)
  return isLikely ? { kind: 'total', isObvious: false } : undefined
}

export interface Body {
  /** Its last rows, and how many it has in all. */
  tail: FileRow[]
  count: number
  usualCells: number
  /** How many cells a text file's lines should have. */
  lineWidth: number | undefined
  tallies: Tally[]
}

const isSentence = (row: FileRow): boolean =>
  filledTexts(row).length === 1 && summaryOf(row).split(' ').length > 2

/** Whether one of a row's numbers is the sum of all the others in its column. */
function holdsASum({ cells }: FileRow, tallies: Tally[]): boolean {
  return tallies.some(({ at, sums }) =>
    FORMATS.number.some((format, index) => {
      const value = readNumber(cellText(cells[at]), format)
      return value && Math.abs((sums[index] as number) - 2 * value) < Math.abs(value) * 1e-9
    }),
  )
}

/** The index in the tail of the first of some sparse rows that end the file, after an empty line. */
function footerAfterGap({ tail, usualCells }: Body): number {
  const isAfterGap = (index: number): boolean =>
    (tail[index]?.number ?? 0) - (tail[index - 1]?.number ?? Infinity) > 1
  const sparseFrom = tail.findLastIndex((row) => filledTexts(row).length >= usualCells) + 1
  // In a file with an empty line after each row, a gap says nothing.
  if (isAfterGap(1) && isAfterGap(2)) return -1
  return tail.findIndex((_, index) => index >= sparseFrom && isAfterGap(index))
}

export function endingOf(body: Body): Ending | undefined {
  const { tail, count, usualCells, lineWidth = 0, tallies } = body
  let start = footerAfterGap(body)
  let verdict: Verdict | undefined
  const footer = tail[start]
  if (footer) {
    const isObvious = footer.cells.length < lineWidth || isSentence(footer)
    verdict = judgeRow(footer, usualCells, true) ?? { kind: 'footer', isObvious }
  } else start = tail.length

  for (; start > 1; start--) {
    const row = tail[start - 1] as FileRow
    const isRemark = usualCells > 1 && isSentence(row) && row.cells.length < lineWidth
    // Among very few numbers, one is the sum of the others by chance too often.
    const isSum = count > (isFilled(row.cells[0]) ? 4 : 2) && holdsASum(row, tallies)
    const guess =
      isRemark || isSum ? ({ kind: isSum ? 'total' : 'footer', isObvious: false } as const) : undefined
    const found = judgeRow(row, usualCells, true) ?? guess
    if (!found) break
    verdict = found
  }
  const [before, first] = [tail[start - 1], tail[start]]
  if (!verdict || !before || !first) return undefined
  return {
    ...verdict,
    row: first.number,
    text: summaryOf(first),
    count: tail.length - start,
    lastRecord: before.number,
  }
}

/**
 * Whether a quoted cell seems to have swallowed rows of a text file. That happens between two lone quotes that are
 * meant as ditto marks, or from a quote that opens one cell to an inch mark that ends another.
 */
export function hasSwallowedRows({ cells }: FileRow, delimiter: string, width: number): boolean {
  return cells.some((cell, at) => {
    const lines = (cell as string).split(/\r\n?|\n/, 1000)
    if (lines.length < 2) return false
    if (delimiter === '') return lines[0] === '' && lines.at(-1) === ''
    const parts = lines.map((line) => line.split(delimiter, width + 1))
    const isBetweenDittos =
      parts[0]?.[0] === '' && parts.at(-1)?.at(-1) === '' && parts.some(({ length }) => length > 1)
    const fits = (line: string[], index: number): boolean =>
      line.length === (index === 0 ? width - at : index === parts.length - 1 ? at + 1 : width)
    // In prose, a space follows a comma.
    return isBetweenDittos || (width > 1 && parts.every(fits) && !(cell as string).includes(`${delimiter} `))
  })
}
