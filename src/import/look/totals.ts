import { MOST_DOUBTED } from '../../jobs/reading.js'
import { type FileRow, isFilled } from '../table.js'
import { readBothWays } from '../values/numbers.js'
import { judgeRow, type Suspect, summaryOf, wordIn } from './non-records.js'
import { type Signs, Sums, type Total } from './sums.js'

/** What a row shows of being a total. It is reused for each row, and has getters because few rows need those answers. */
class RowSigns implements Signs {
  row!: FileRow
  usualCells = 0
  hasWord = false

  get isSparse(): boolean {
    return this.row.cells.filter(isFilled).length < this.usualCells
  }

  get isUnlabelled(): boolean {
    return this.isSparse && !isFilled(this.row.cells[0])
  }

  summary(): string {
    return summaryOf(this.row)
  }
}

/** Finds the totals and dividing lines among the rows that it is given, from their formulas, sums and labels. */
export class Totals {
  /** By row number. There may be `unlisted` more. */
  readonly #suspects = new Map<number, Suspect>()
  #unlisted = 0
  readonly #signs = new RowSigns()
  /** Each column's sums with a decimal point, and with a decimal comma once those differ. */
  readonly #columns: { at: number; isWanted: boolean; point: Sums; comma?: Sums }[]

  /** `wanted` has the places of the job's number columns, and `others` those of further columns of numbers. */
  constructor(wanted: number[], others: number[]) {
    this.#columns = [...new Set([...wanted, ...others])].map((at) => ({
      at,
      isWanted: wanted.includes(at),
      point: new Sums(),
    }))
  }

  add(row: FileRow, usualCells: number): void {
    const signs = this.#signs
    const word = wordIn(row)
    const verdict = judgeRow(row, word, usualCells)
    if (verdict && this.#suspects.size >= MOST_DOUBTED) this.#unlisted++
    else if (verdict) this.#suspects.set(row.number, { ...verdict, row: row.number, text: summaryOf(row) })
    signs.row = row
    signs.usualCells = usualCells
    signs.hasWord = word !== undefined
    for (const column of this.#columns) {
      const [first, second = first] = readBothWays(row.cells[column.at])
      if (second === undefined) continue
      if (first !== undefined && first !== second) column.comma ??= column.point.copy()
      column.point.add(first ?? second, row.number, signs)
      column.comma?.add(second, row.number, signs)
    }
  }

  /** The rows that were found, in order, and how many there are in all. */
  found(): { suspects: Suspect[]; count: number } {
    const all = new Map(this.#suspects)
    let count = all.size + this.#unlisted
    for (const { point, comma } of this.#columns) {
      const last = point.believed() ?? comma?.believed()
      // One sum among ordinary rows may well be a bundle, such as a menu after its dishes.
      const isUnlikely = (last?.length === 1 && last.looksLikeRecord) || undefined
      for (let total: Total | undefined = last; total?.row; total = total.previous)
        if (total.text && !all.has(total.row))
          all.set(total.row, {
            kind: 'total',
            row: total.row,
            text: total.text,
            isObvious: false,
            isUnlikely,
          })
      count = Math.max(count, last?.length ?? 0)
    }
    const suspects = [...all.values()].sort((a, b) => a.row - b.row)
    return { suspects: suspects.slice(0, MOST_DOUBTED), count: Math.max(count, all.size) }
  }

  /** How likely this row is to be a total, if it has a column's last number and that is about the sum of the others, or far beyond them. */
  outOfScale(row: FileRow): 'likely' | 'possible' | undefined {
    this.#signs.row = row
    const { isSparse } = this.#signs
    const lasts = this.#columns
      .flatMap(({ isWanted, point, comma }) => (isWanted ? [point.lastOutlier(), comma?.lastOutlier()] : []))
      .filter((last) => last?.row === row.number && last.others >= (isSparse ? 2 : 3))
    if (lasts.length === 0) return undefined
    return isSparse || lasts.some((last) => last?.isClear) ? 'likely' : 'possible'
  }
}
