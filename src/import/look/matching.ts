import { editDistance } from '../../base/checks.js'
import { isDateColumn, type WantedColumn } from '../settings.js'
import { withoutFormatNote, withoutZone } from '../values/headings.js'
import { readNumber } from '../values/numbers.js'
import { readTime } from '../values/times.js'

/** They may be all that tells two columns apart, as in "Discount" and "Discount %". */
function signsOf(heading: string): string[] {
  return heading.normalize('NFKC').match(/[\p{Sc}%#]/gu) ?? []
}

/** What is left of a heading without its case, spacing, punctuation and accents. */
function loosely(heading: string): string {
  const bare = withoutFormatNote(heading).normalize('NFKD').toLowerCase()
  return bare.replace(/[^\p{L}\p{N}\p{M}]|[\u0300-\u036f]/gu, '') || heading
}

function withSigns(heading: string): string {
  return loosely(heading) + signsOf(heading).join('')
}

/**
 * Whether a loosely matching heading must be rejected for this column. "Price €" does not match "Price $", because the
 * symbols differ. "Item #" does not match `item` if another column has "Item #" as an alias.
 */
function meansAnother(heading: string, column: WantedColumn, columns: WantedColumn[]): boolean {
  const { header, key, aliases } = column
  const isAmong = (names: string[]): boolean => names.map(withSigns).includes(withSigns(heading))
  if (!isAmong([header, key, ...aliases]) && columns.some((other) => isAmong(other.aliases))) return true
  const signs = signsOf([header, ...aliases].join())
  return signs.length > 0 && signsOf(heading).some((sign) => !signs.includes(sign))
}

const namesOf = ({ header, key, aliases }: WantedColumn): string[] => [header, key, ...aliases]

/** The ways to compare a column's names with the headings, from the strictest on. */
const COMPARISONS: [(column: WantedColumn) => string[], (name: string) => string][] = [
  [({ header }) => [header], withoutFormatNote],
  [({ header, key }) => [header, key], withSigns],
  [({ header, key }) => [header, key], loosely],
  [({ aliases }) => aliases, withSigns],
  [({ aliases }) => aliases, loosely],
  [(column) => (isDateColumn(column) ? namesOf(column) : []), (name) => loosely(withoutZone(name))],
]

/** For each column, the places of the headings that name it best. */
export function placesIn(headings: string[], columns: WantedColumn[]): number[][] {
  const taken = new Set<number>()
  const places = columns.map((): number[] => [])
  for (const [namesToTry, normal] of COMPARISONS) {
    let normals: string[] | undefined
    for (const [index, column] of columns.entries()) {
      const names = places[index]?.length ? [] : namesToTry(column).map(normal)
      if (names.length === 0) continue
      normals ??= headings.map((heading) => heading && normal(heading.slice(0, 1000)))
      places[index] = normals.flatMap((name, at) =>
        name &&
        names.includes(name) &&
        !taken.has(at) &&
        !meansAnother(headings[at] as string, column, columns)
          ? [at]
          : [],
      )
    }
    // Only a stricter comparison takes a heading away from a column, so two columns may share an alias.
    for (const at of places.flat()) taken.add(at)
  }
  return places
}

/** From 0, for a heading that is nothing like the name, to 1. */
function likeness(heading: string, name: string): number {
  const [short, long] = (heading.length < name.length ? [heading, name] : [name, heading]) as [string, string]
  if (short.length > 2 && long.includes(short)) return short.length / long.length
  const slips = Math.max(1, long.length / 3)
  if (short.length < 2 || long.length - short.length > slips) return 0
  const distance = editDistance(heading, name)
  return distance <= slips ? 1 - distance / long.length : 0
}

/** The place of the free heading that is most like one of the column's names, if any is like them. */
export function likelyByName(column: WantedColumn, headings: string[], free: number[]): number | undefined {
  const names = namesOf(column).map(loosely)
  let best: { at?: number; likeness: number } = { likeness: 0 }
  for (const at of free) {
    const heading = loosely((headings[at] as string).slice(0, 100))
    const most = Math.max(...names.map((name) => likeness(heading, name)))
    if (most > best.likeness) best = { at, likeness: most }
  }
  return best.at
}

export function typeOfText(text: string): 'date' | 'number' | 'text' {
  if (readTime(text, 'DMY') ?? readTime(text, 'MDY')) return 'date'
  return (readNumber(text, '1,234.56') ?? readNumber(text, '1.234,56')) === undefined ? 'text' : 'number'
}
