import { cellText, clip, type FileCell, type FileRow, filledTexts, isFilled } from '../table.js'
import type { Example } from './tally.js'

// Finds the rows below the header that are no records: totals, dividing lines and footers.

/** Totals are found by their formulas and sums. These words are a hint, for those that do not add up. */
const TOTAL_WORDS =
  '(?:grand |sub-? ?|sous-)?tota(?:ls?|le|al|ux)(?: general| geral| général)?|sum|(?:gesamt|zwischen|end)?summe|(?:ins)?gesamt(?:ergebnis)?|somme|suma|soma|razem|итого|всего|[合総总小][計计]|합계|المجموع|الإجمالي'
const TOTAL = new RegExp(`^(?:${TOTAL_WORDS})(?: ?\\(.*\\))? ?:?$`, 'i')
/** Such as "East total" and "Total for March". A firm may be called so too. */
const TOTAL_PHRASE = new RegExp(`(?:^| )(?:${TOTAL_WORDS})(?:[ :]|$)`, 'i')
const DIVIDER = /^[-=_`~*:+|\s]{3,}$/
const LONGEST_LABEL = 60

interface Verdict {
  kind: 'total' | 'footer'
  /** Whether it is plain enough to be left out when there is nobody to ask. */
  isObvious: boolean
  /** It is more likely a record, so it is kept unless a person says otherwise. */
  isUnlikely?: true | undefined
}

export type Suspect = Verdict & Example

/** The last rows of a file, if they look like totals or a footer. `row` and `text` are those of the first. */
export interface Ending extends Suspect {
  count: number
  lastRecord: number
  /** Each of the rows. A review that release 1.2 stored has none. */
  rows?: Example[]
}

export function summaryOf(row: FileRow): string {
  return clip(filledTexts(row).slice(0, 6).join(' '), 60)
}

function labelOf({ cells }: FileRow): string {
  const label = isFilled(cells[0]) ? cells[0] : cells.find(isFilled)
  return typeof label === 'string' && label.length <= LONGEST_LABEL && !/^\d+$/.test(label) ? label : ''
}

const isEmptyOrDivider = (cell: FileCell): boolean => !isFilled(cell) || DIVIDER.test(cellText(cell))

/** Where a row has a word for a total: as its whole label, within its label, or in the second cell after a group's name. */
export function wordIn(row: FileRow): 'label' | 'phrase' | 'after a group' | undefined {
  const [first, second] = row.cells
  if (typeof second === 'string' && second.charCodeAt(0) > 57 && TOTAL.test(second))
    return isFilled(first) ? 'after a group' : 'label'
  const label = labelOf(row)
  if (label === '' || !TOTAL_PHRASE.test(label)) return undefined
  return TOTAL.test(cellText(label)) ? 'label' : 'phrase'
}

/** Whether a row is a total or a dividing line, whatever the rows around it say. `usualCells` is how many cells a record fills. */
export function judgeRow(
  row: FileRow,
  word: ReturnType<typeof wordIn>,
  usualCells: number,
  isAtEnd = false,
): Verdict | undefined {
  if (row.sumsRowsAbove) return { kind: 'total', isObvious: word !== undefined }
  if (!word) {
    const isLine = row.cells.every(isEmptyOrDivider) && DIVIDER.test(labelOf(row))
    return isLine ? { kind: 'footer', isObvious: true } : undefined
  }
  const others = filledTexts(row).slice(word === 'after a group' ? 2 : 1)
  // A currency may stand beside the figures, but no longer word.
  const hasOnlyFigures =
    others.every((text) => !/\p{L}{4}|@/u.test(text)) && others.some((text) => /\d/.test(text))
  // A product may have such a word in its name.
  if (word === 'phrase')
    return isAtEnd && hasOnlyFigures ? { kind: 'total', isObvious: false, isUnlikely: true } : undefined
  if (!hasOnlyFigures) return isAtEnd && word === 'label' ? { kind: 'total', isObvious: false } : undefined
  return { kind: 'total', isObvious: word === 'label' && (isAtEnd || others.length + 1 < usualCells) }
}

export interface Body {
  /** Its last rows. */
  tail: FileRow[]
  usualCells: number
  /** How many cells a text file's lines should have. */
  lineWidth: number | undefined
  /** What a row's numbers say of it. */
  judgeSums(row: FileRow): Verdict | undefined
}

const isSentence = (row: FileRow): boolean =>
  filledTexts(row).length === 1 && summaryOf(row).split(' ').length > 2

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
  const { tail, usualCells, lineWidth = 0, judgeSums } = body
  function judge(row: FileRow): Verdict | undefined {
    const own = judgeRow(row, wordIn(row), usualCells, true)
    return own && !own.isUnlikely ? own : (judgeSums(row) ?? own)
  }
  let start = footerAfterGap(body)
  let verdict: Verdict | undefined
  const footer = tail[start]
  if (footer) {
    const isObvious = footer.cells.length < lineWidth || isSentence(footer)
    verdict = judgeRow(footer, wordIn(footer), usualCells, true) ?? { kind: 'footer', isObvious }
    verdict = { ...verdict, isUnlikely: undefined }
  } else start = tail.length

  for (; start > 1; start--) {
    const row = tail[start - 1] as FileRow
    const isRemark = usualCells > 1 && isSentence(row) && row.cells.length < lineWidth
    const found: Verdict | undefined =
      judge(row) ?? (isRemark ? { kind: 'footer', isObvious: false } : undefined)
    // A row that is likely a record must not share the fate of the totals below it.
    if (!found || (found.isUnlikely && verdict)) break
    verdict = found
  }
  const rows = tail.slice(start).map((row) => ({ row: row.number, text: summaryOf(row) }))
  const [before, first] = [tail[start - 1], rows[0]]
  return (
    verdict &&
    before &&
    first && { ...verdict, ...first, rows, count: rows.length, lastRecord: before.number }
  )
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
