import { escaped } from '../../base/escaped.js'
import { Unreadable } from '../limits.js'
import { findHeader, HEADER_WITHIN } from '../look/header.js'
import type { WantedColumn } from '../settings.js'
import type { FileRow } from '../table.js'
import { DelimitedParser, type Dialect } from './delimited.js'

/** Where they do equally well, the earlier wins. A comma comes last, because it may be a decimal sign. */
export const USUAL_DELIMITERS: string[] = ['', '\t', ';', '|', ',']

/** Parses the start of a file as far as it can be. With a wrong dialect, that may not be far. */
function tryOut(sample: string, dialect: Dialect): { rows: FileRow[]; parser: DelimitedParser } {
  const parser = new DelimitedParser(dialect)
  const rows: FileRow[] = []
  try {
    parser.push(sample, true, rows)
  } catch (error) {
    const isHeaderTooWide = (error as Unreadable).problem === 'manyColumns' && rows.length === 0
    if (!(error instanceof Unreadable) || isHeaderTooWide) throw error
  }
  return { rows, parser }
}

/**
 * Finds out whether carriage returns end this file's lines. A few in a file of other line ends are strays. So is one
 * before a delimiter, which is left when a script adds a column to a file with CRLF.
 */
export function dialectOf(sample: string, delimiter: string): Dialect {
  if (!sample.includes('\n')) return { delimiter, returnsEndLines: true }
  if (!/\r[^\n]/.test(sample)) return { delimiter, returnsEndLines: false }
  const likely = sample.match(new RegExp(`\\r(?![\\n${escaped(delimiter)}])`, 'g'))?.length ?? 0
  const { lines, loneReturns } = tryOut(sample.replace(/\r?\n$/, ''), {
    delimiter,
    returnsEndLines: true,
  }).parser
  const others = lines - loneReturns
  return { delimiter, returnsEndLines: loneReturns > 0 && (loneReturns > others || likely * 4 >= others) }
}

/** The delimiter is the one that shows the most of the job's columns in a header, and then the most cells. */
export function delimiterOf(sample: string, columns: WantedColumn[]): string {
  const [line = ''] = /.*/.exec(sample.replace(/"[^"]*"/g, '').slice(0, 1000)) ?? []
  const unusual = [...new Set(line.match(/[^\p{L}\p{N}"]/gu))]
    .filter(({ length }) => length === 1)
    .slice(0, 10)
  let best = { delimiter: ',', matches: -1, width: 0 }
  for (const delimiter of new Set([...USUAL_DELIMITERS, ...unusual])) {
    const { rows } = tryOut(sample, dialectOf(sample, delimiter))
    const header = findHeader(rows.slice(0, HEADER_WITHIN), columns)
    const isUsual = USUAL_DELIMITERS.includes(delimiter)
    if (!header || (!isUsual && header.matches < 2)) continue
    const [matches, width] = [header.matches, isUsual ? header.headings.length : 0]
    if (matches > best.matches || (matches === best.matches && width > best.width))
      best = { delimiter, matches, width }
  }
  return best.delimiter
}
