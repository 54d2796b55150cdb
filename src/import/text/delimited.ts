import { checkBlankRows, LIMITS, tooLong, tooWide, Unreadable } from '../limits.js'
import { CELL_LETTERS, CHUNK, type FileRow, isFilled } from '../table.js'

const [TAB, LF, CR, SPACE, QUOTE] = [9, 10, 13, 32, 34]
const END_OF_FILE = '\x1a'
/** A quote after spaces that is still open after this many characters is taken for text. */
const LONGEST_PADDED_CELL = 128 * 1024
/** Returned instead of a position when the parser needs more text to find it. */
const UNFINISHED = -1

/** Whether a character is one that joining files leaves at a line's start: a byte-order mark, NUL, or DOS's end of file. */
function isLeftover(code: number): boolean {
  return code === 0xfeff || code === 0 || code === 0x1a
}

export interface Dialect {
  /** It is `''` for a file of one column, whose commas are then text. */
  delimiter: string
  /** Whether a carriage return alone ends a line. If not, it is text. */
  returnsEndLines: boolean
}

/** Parses CSV and its like, a piece of text at a time. Limits are checked as the text arrives. */
export class DelimitedParser {
  /** How many lines have been parsed, and how many of them a lone carriage return has ended. */
  lines = 0
  loneReturns = 0
  #filledLines = 0
  #text = ''
  #isLast = false
  /** A row that was left unfinished is not tried again until the text has this length. */
  #retryAt = 0
  /** Where the next delimiter and the next line end were found. Each is searched for again only when it has been passed. */
  #nextDelimiter = -1
  #nextLineEnd = -1
  readonly #delimiter: number

  constructor(private readonly dialect: Dialect) {
    this.#delimiter = dialect.delimiter === '' ? -1 : dialect.delimiter.charCodeAt(0)
  }

  /** Adds the rows that `text` completes to `rows`. If it throws, `rows` has those before the fault. */
  push(text: string, isLast: boolean, rows: FileRow[]): void {
    // Unlike `+`, `join` makes a flat string, which is quicker to read.
    this.#text = this.#retryAt > CHUNK ? this.#text + text : [this.#text, text].join('')
    if (isLast) this.#text = `${this.#text.endsWith(END_OF_FILE) ? this.#text.slice(0, -1) : this.#text}\n`
    this.#isLast = isLast
    if (!isLast && this.#text.length < this.#retryAt) return
    this.#nextDelimiter = this.#nextLineEnd = -1
    let start = 0
    while (start < this.#text.length) {
      const next = this.#parseRow(start, rows)
      if (next === UNFINISHED) break
      start = next
    }
    this.#text = this.#text.slice(start)
    // Each doubled quote takes two characters of the file for one of the row.
    if (this.#text.length > LIMITS.rowLetters * 2) throw tooLong(this.lines + 1)
    this.#retryAt = this.#text.length * 2
    checkBlankRows(this.lines, this.#filledLines)
  }

  /** Returns where the next row starts. */
  #parseRow(start: number, rows: FileRow[]): number {
    const text = this.#text
    const cells: string[] = []
    let letters = 0
    let isMultiline = false
    let at = start
    while (isLeftover(text.charCodeAt(at))) at++
    for (; ; at++) {
      let opening = at
      let first = text.charCodeAt(at)
      while (first === SPACE && this.#delimiter !== SPACE) first = text.charCodeAt(++opening)
      const closing = first === QUOTE ? this.#closingQuote(opening, opening > at) : undefined
      if (closing === UNFINISHED) return UNFINISHED
      const end = this.#cellEnd(closing ?? at)
      if (end === UNFINISHED) return UNFINISHED
      let cell = closing === undefined ? text.slice(at, end) : text.slice(opening + 1, closing)
      if (closing !== undefined) {
        isMultiline ||= cell.includes('\n') || cell.includes('\r')
        if (cell.includes('"')) cell = cell.split('""').join('"')
      }
      letters += cell.length
      if (cell.length > LIMITS.cellLetters || letters > LIMITS.rowLetters) throw tooLong(this.lines + 1)
      if (cells.push(cell) > LIMITS.columns) throw tooWide()
      at = end
      if (at === this.#nextLineEnd) break
    }
    const number = ++this.lines
    if (isFilled(cells[0]) || cells.some(isFilled)) {
      this.#filledLines++
      rows.push({ number, cells, letters: letters + cells.length * CELL_LETTERS, isMultiline })
    }
    if (text.charCodeAt(at) === LF) return at + 1
    if (text.charCodeAt(at + 1) === LF) return at + 2
    this.loneReturns++
    return at + 1
  }

  /** The position of the next delimiter or line end. */
  #cellEnd(from: number): number {
    if (this.#nextLineEnd < from) this.#nextLineEnd = this.#lineEnd(from)
    if (this.#nextDelimiter < from) this.#nextDelimiter = this.#find(this.dialect.delimiter, from)
    const end = Math.min(this.#nextDelimiter, this.#nextLineEnd)
    return end < this.#text.length ? end : UNFINISHED
  }

  #lineEnd(from: number): number {
    const text = this.#text
    if (!this.dialect.returnsEndLines) {
      const feed = this.#find('\n', from)
      return feed > from && feed < text.length && text.charCodeAt(feed - 1) === CR ? feed - 1 : feed
    }
    // A carriage return at the very end of a piece may be the first half of a CRLF.
    const either = /\n|\r(?!$)/g
    either.lastIndex = from
    return either.exec(text)?.index ?? text.length
  }

  /** The position of a character, or the text's length if it is not there. */
  #find(character: string, from: number): number {
    const at = character === '' ? -1 : this.#text.indexOf(character, from)
    return at < 0 ? this.#text.length : at
  }

  /**
   * The position of the quote that closes a cell. After padding, a quote that does not enclose the whole cell is
   * text, and this is `undefined`.
   */
  #closingQuote(opening: number, isPadded: boolean): number | undefined {
    const text = this.#text
    let closing = text.indexOf('"', opening + 1)
    while (closing >= 0 && text.charCodeAt(closing + 1) === QUOTE) closing = text.indexOf('"', closing + 2)
    if (isPadded && (closing < 0 ? text.length : closing) - opening > LONGEST_PADDED_CELL) return undefined
    if (closing < 0 && text.length - opening > LIMITS.cellLetters * 2) throw tooLong(this.lines + 1)
    let after = closing < 0 ? text.length : closing + 1
    while (this.#isPadding(text.charCodeAt(after))) after++
    if (after >= text.length && !this.#isLast) return UNFINISHED
    const next = text.charCodeAt(after)
    if (next === this.#delimiter || next === LF || next === CR) return closing
    return isPadded ? undefined : this.#closingAfterStray(opening, closing)
  }

  /**
   * Some programs do not double the quotes within a cell, as in `"UAB "Pavyzdys""`. Such a cell ends where its quotes
   * pair up, if that is on its first line. Otherwise nobody can tell where the next row begins.
   */
  #closingAfterStray(opening: number, stray: number): number | undefined {
    const text = this.#text
    const lineEnd = this.#lineEnd(opening)
    if (lineEnd >= text.length) return UNFINISHED
    const firstEnd = Math.min(this.#find(this.dialect.delimiter, opening), lineEnd)
    let quotes = 0
    for (let at = opening; stray >= 0 && stray < lineEnd && at <= lineEnd; at++) {
      const code = text.charCodeAt(at)
      if (code === QUOTE) quotes++
      if (at < stray || (code !== this.#delimiter && at < lineEnd)) continue
      const isClosed = text.charCodeAt(at - 1) === QUOTE
      // One quote more may be a sign for inches. But in prose, a space follows a comma.
      const isWhole = quotes % 2 === 0 || (isClosed && at === firstEnd && text.charCodeAt(at + 1) !== SPACE)
      if (isWhole && (isClosed || at === firstEnd)) return isClosed ? at - 1 : undefined
    }
    throw new Unreadable('quote', { row: String(this.lines + 1) })
  }

  #isPadding(code: number): boolean {
    if (code === CR) return !this.dialect.returnsEndLines
    return (code === SPACE || code === TAB || code === 0xa0) && code !== this.#delimiter
  }
}
