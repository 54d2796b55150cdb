import { MOST_DOUBTED } from '../../jobs/reading.js'

// Finds the totals in one column of numbers by their sums, which have no language. Any row may equal the sum of those
// before it by chance. So each such row extends a chain of totals, and a chain is believed once chance is unlikely enough.

/** Evidence is the decimal logarithm of the odds against chance. A chain is believed from 400 to 1. */
const ENOUGH_EVIDENCE = Math.log10(400)
/** How many chains are followed at once, beside the best and the empty one. */
const RECENT_CHAINS = 3
/** The most groups that one total is tried as the sum of. */
const MOST_GROUPS = 100

/** What a row shows, apart from its number. */
export interface Signs {
  /** It has a word for a total. */
  hasWord: boolean
  /** It fills fewer cells than a record does. */
  isSparse: boolean
  /** It is sparse, and its first cell is empty. */
  isUnlabelled: boolean
  summary(): string
}

/** A row that equals a sum, at the end of a chain of such rows. */
export interface Total {
  row: number
  text: string
  previous: Total | undefined
  /** How many totals the chain has. Only the first `MOST_DOUBTED` can be reached through `previous`. */
  length: number
  evidence: number
  value: number
  /** Nothing but its number sets it apart from a record. */
  looksLikeRecord: boolean
  /** The count and the sum of the column's numbers up to here. */
  count: number
  sum: number
  /** That sum without the chain's totals. */
  recordsSum: number
}

const NO_TOTAL: Total = {
  row: 0,
  text: '',
  previous: undefined,
  length: 0,
  evidence: 0,
  value: 0,
  looksLikeRecord: false,
  count: 0,
  sum: 0,
  recordsSum: 0,
}

function greatestDivisor(a: number, b: number): number {
  return b === 0 ? a : greatestDivisor(b, a % b)
}

export class Sums {
  #count = 0
  #sum = 0
  /** The greatest common divisor of the numbers, in hundredths. */
  #divisor = 0
  /** The last number, its row, and the largest of those before it. */
  #last = { value: 0, row: 0 }
  #largest = 0
  #best = NO_TOTAL
  #recent: Total[] = []

  /** A copy, for when the column's two number formats first differ. */
  copy(): Sums {
    const copy = new Sums()
    copy.#count = this.#count
    copy.#sum = this.#sum
    copy.#divisor = this.#divisor
    copy.#last = { ...this.#last }
    copy.#largest = this.#largest
    copy.#best = this.#best
    copy.#recent = [...this.#recent]
    return copy
  }

  add(value: number, row: number, signs: Signs): void {
    const hundredths = Math.abs(value) < 1e13 ? Math.ceil(Math.abs(value) * 100 - 1e-6) : 1
    if (this.#divisor !== 1) this.#divisor = greatestDivisor(hundredths, this.#divisor)
    let found = value === 0 ? undefined : this.#extend(NO_TOTAL, value, row, signs)
    if (value !== 0 && this.#recent.length > 0)
      for (const chain of [this.#best, ...this.#recent]) {
        const total = this.#extend(chain, value, row, signs)
        if (total && total.evidence > (found?.evidence ?? -Infinity)) found = total
      }
    if (found) this.#recent = [found, ...this.#recent.slice(0, RECENT_CHAINS - 1)]
    if (found && found.evidence > this.#best.evidence) this.#best = found
    this.#count++
    this.#sum += value
    this.#largest = Math.max(this.#largest, Math.abs(this.#last.value))
    this.#last.value = value
    this.#last.row = row
  }

  /** The last total of the chain that is believed, if one is. A chain that ends with the column is ten times as likely. */
  believed(): Total | undefined {
    const [latest] = this.#recent
    if (
      latest?.count === this.#count &&
      latest.evidence + 1 >= Math.max(ENOUGH_EVIDENCE, this.#best.evidence)
    )
      return latest
    return this.#best.evidence >= ENOUGH_EVIDENCE ? this.#best : undefined
  }

  /** Whether the last number is about the sum of the others, or at least far out of their scale. It is clear if it is both near the sum and twice any other. */
  lastOutlier(): { row: number; isClear: boolean; others: number } | undefined {
    const { value, row } = this.#last
    const chain = this.believed() ?? NO_TOTAL
    const [size, sum] = [Math.abs(value), Math.abs(chain.recordsSum + this.#sum - chain.sum - value)]
    const isNearSum = size > this.#largest && Math.abs(size - sum) <= sum / 10
    const isFarOut = size >= this.#largest * 5 && size >= sum / 2
    return size >= 10 && sum > 0 && (isNearSum || isFarOut)
      ? { row, isClear: isNearSum && size >= this.#largest * 2, others: this.#count - 1 }
      : undefined
  }

  /** The chain with this number added, if that is the sum of the rows since the chain's end, or of several of its groups. */
  #extend(chain: Total, value: number, row: number, signs: Signs): Total | undefined {
    const since = this.#sum - chain.sum
    const recordsSum = chain.recordsSum + since
    // Rounded figures need not add up exactly, which is allowed for only if the row calls itself a total.
    const slack = Math.abs(value) * (signs.hasWord ? 0.01 : 1e-9) + Math.abs(this.#sum) * 1e-13
    let rows = this.#count - chain.count
    if (rows === 0 || Math.abs(since - value) > slack) {
      let groupStart = rows === 0 && chain.evidence >= ENOUGH_EVIDENCE ? chain.previous : undefined
      for (
        let left = MOST_GROUPS;
        groupStart && Math.abs(recordsSum - groupStart.recordsSum - value) > slack;
        left--
      )
        groupStart = left > 0 ? groupStart.previous : undefined
      const mayBeGrandTotal = chain.evidence > 0 || (rows === 0 && chain !== NO_TOTAL)
      if (!groupStart && !(mayBeGrandTotal && Math.abs(recordsSum - value) <= slack)) return undefined
      rows = this.#count - (groupStart?.count ?? 0) - (chain.length - (groupStart?.length ?? 0))
    }
    const isListed = chain.length < MOST_DOUBTED
    return {
      row,
      text: isListed ? signs.summary() : '',
      previous: chain.length > MOST_DOUBTED ? chain.previous : chain,
      length: chain.length + 1,
      evidence: chain.evidence + Math.log10(this.#oddsOf(value, rows, chain, signs)),
      value,
      looksLikeRecord: !signs.hasWord && !signs.isSparse,
      count: this.#count + 1,
      sum: this.#sum + value,
      recordsSum,
    }
  }

  /** Roughly, how unlikely it is that this number equals the sum of so many rows by chance. */
  #oddsOf(value: number, rows: number, chain: Total, { hasWord, isSparse, isUnlabelled }: Signs): number {
    if (hasWord) return 1000
    const unit = this.#divisor % 100 === 0 ? 100 : this.#divisor
    const possibleValues = (Math.abs(value) * 100) / unit
    // A repeated number proves nothing, and nor does a small one.
    if (rows < 2 || value === chain.value || (possibleValues < 10 && !isUnlabelled)) return 1
    // Round numbers coincide more often.
    const odds = possibleValues / Math.sqrt(this.#divisor / unit || 1)
    return odds * (rows > 2 ? 4 : 1) * (isSparse ? 10 : 1) * (chain.evidence > 0 ? 10 : 1)
  }
}
