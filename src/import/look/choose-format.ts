import { type DateFormat, FORMATS, type NumberFormat } from '../../jobs/reading.js'
import { decimalSignOf } from '../../outputs/tables/csv.js'
import { isDateColumn, type WantedColumn } from '../settings.js'
import { formatNamedIn } from '../values/headings.js'
import type { Tally } from './tally.js'

export type Format = DateFormat | NumberFormat

/** Only columns of numbers and of dates have a format. */
export function formatKindOf(column: WantedColumn): 'number' | 'date' | undefined {
  return column.type === 'number' ? 'number' : isDateColumn(column) ? 'date' : undefined
}

/** The formats that a column may have. */
export function formatsOf(column: WantedColumn): Format[] {
  const kind = formatKindOf(column)
  return kind ? FORMATS[kind] : []
}

export interface FormatChoice {
  format: Format | null
  /** `'sure'`: nothing is in doubt. `'likely'`: the user is told. `'open'`: the user must choose, or the file is refused. */
  certainty: 'sure' | 'likely' | 'open'
  /** The format that it is weighed against, if that is not simply the other of the usual two. */
  rival?: Format
}

export interface FormatEvidence {
  kind: 'number' | 'date'
  heading: string
  tally: Tally
  /** The tallies of the file's other columns of this kind. */
  others: Tally[]
  /** The job's locale settles a format. The uploader's only says which choice to offer first. */
  locale: string | undefined
  uploaderLocale: string
  delimiter: string | null
}

export function formatOfLocale(
  kind: 'number' | 'date',
  locale: string,
  mayBeYearFirst: boolean,
): Format | undefined {
  if (kind === 'number') return decimalSignOf(locale) === ',' ? '1.234,56' : '1,234.56'
  const first = new Intl.DateTimeFormat(locale).formatToParts(0)[0]?.type
  // Canada's locales put the year first too, but its people do not keep to that.
  if (first === 'year') return mayBeYearFirst && !/^(en|fr)\b/.test(locale) ? 'YMD' : undefined
  return first === 'day' ? 'DMY' : 'MDY'
}

/** Nobody writes `03.04.2026` with the month first. And where commas part the cells, programs write a decimal point. */
function customaryFormat({ kind, tally, delimiter }: FormatEvidence): Format | undefined {
  return tally.hasOtherSign || (kind === 'number' && delimiter !== ',') ? undefined : FORMATS[kind][0]
}

/** The format that nine in ten of the telling values show, with the number of those. The others are then mistakes. */
function prevailing(
  kind: 'number' | 'date',
  tallies: Tally[],
): { format: Format; votes: number } | undefined {
  const [first = 0, second = 0] = [0, 1].map((side) =>
    tallies.reduce((sum, { votes }) => sum + (votes[side] as number), 0),
  )
  if (first + second === 0 || Math.min(first, second) * 9 > Math.max(first, second)) return undefined
  return { format: FORMATS[kind][first > second ? 0 : 1] as Format, votes: Math.max(first, second) }
}

/** Rates the evidence that `votes` unambiguous values give for the format of `open` ambiguous ones. */
function strengthOf(votes: number, open: number): 'strong' | 'fair' | 'thin' {
  if (votes * 20 < open) return 'thin'
  return votes * 2 >= open || votes >= 20 ? 'strong' : 'fair'
}

/** Chooses a column's format: by its heading, by strong evidence of its values, by the job's locale, or by custom. */
export function chooseFormat(evidence: FormatEvidence): FormatChoice {
  const { kind, heading, tally, locale } = evidence
  const named = formatNamedIn(heading)
  if (named && FORMATS[kind].some((format) => format === named)) return { format: named, certainty: 'sure' }
  const local = locale ? formatOfLocale(kind, locale, !tally.hasYearLast) : undefined
  if (local === 'YMD') return { format: local, certainty: 'sure' }
  const choice = weigh(evidence, local)
  // Programs write 26-03-25 with the year first, and people with the day first.
  const mayBeYearFirst = !local && !tally.hasYearLast && tally.shortDate?.text.includes('-')
  return mayBeYearFirst && choice.certainty === 'sure'
    ? { ...choice, certainty: 'likely', rival: 'YMD' }
    : choice
}

/** Weighs what the values show against the format of the job's locale, or else against custom. */
function weigh(evidence: FormatEvidence, local: Format | undefined): FormatChoice {
  const { kind, tally, others } = evidence
  const own = prevailing(kind, [tally])
  // Each value then says for itself how it is to be read.
  if (tally.ambiguous === 0) return { format: own?.format ?? null, certainty: 'sure' }

  const isSplit = !own && tally.votes[0] > 0
  const needsNoOtherColumn = isSplit || (own && strengthOf(own.votes, tally.ambiguous) === 'strong')
  const shown = needsNoOtherColumn ? own : (prevailing(kind, [tally, ...others]) ?? own)
  const customary = isSplit ? undefined : customaryFormat(evidence)
  const expected = local ?? customary
  if (!shown) {
    if (!expected)
      return { format: formatOfLocale(kind, evidence.uploaderLocale, false) ?? 'DMY', certainty: 'open' }
    return {
      format: expected,
      certainty: isSplit || (customary ?? expected) !== expected ? 'likely' : 'sure',
    }
  }
  if (shown.format === expected) return { format: expected, certainty: 'sure' }

  const strength = strengthOf(shown.votes, tally.ambiguous)
  if (strength === 'strong' && (!expected || shown.votes > 1))
    return { format: shown.format, certainty: 'sure' }
  if (!expected) return { format: shown.format, certainty: strength === 'fair' ? 'likely' : 'open' }
  // A few values against what is expected are taken for typos. More than a few are a real conflict.
  if (strength === 'thin' || shown.votes <= 2) return { format: expected, certainty: 'likely' }
  return { format: shown.format, certainty: 'open' }
}
