import type { DateFormat, NumberFormat, Words } from '../../jobs/reading.js'
import { type Offset, offsetIn } from '../../outputs/tables/times.js'

// A heading may say how its column is written, as "Born (DD/MM/YYYY)", "Created (UTC)" and "Paid (✓ Jah | ✗ Ei)" do.

const FORMAT_NOTE = /\((?:(1,234\.56)|(1\.234,56)|(dd?\Wmm?\Wy+)|(mm?\Wdd?\Wy+)|(yy\Wmm\Wdd)|y+\Wmm\Wdd)\)$/i
const WORDS_NOTE = /\(✓ ([^✗]*)\| ✗ ([^✓]*)\)$/
const FORMATS = ['1,234.56', '1.234,56', 'DMY', 'MDY', 'YMD'] as const
const UTC = /(?<![a-z])(?:UTC|GMT)(?![a-z])(?: ?([+−-])(\d\d?)(?::?(\d\d))?)?/i
const ZONE_NAME = /\b[A-Z][a-z]+(?:\/[A-Z][\w-]+)+/
/** Such an abbreviation does not say whether summer time applies, and some stand for several zones. */
const ZONE_ABBREVIATION =
  /(?<![A-Za-z])(?:[ECMP][SD]?T|[CEW]ES?T|MES?Z|[BIJKH]ST|A[ECW][SD]T|NZ[SD]T|MSK|SGT|HKT|BRT)(?![A-Za-z])/

export const FORMAT_NOTES: Record<DateFormat | NumberFormat, string> = {
  '1,234.56': '(1,234.56)',
  '1.234,56': '(1.234,56)',
  DMY: '(DD/MM/YYYY)',
  MDY: '(MM/DD/YYYY)',
  YMD: '(YY/MM/DD)',
}

export function withoutFormatNote(heading: string): string {
  return heading.replace(FORMAT_NOTE, '').replace(WORDS_NOTE, '').trimEnd()
}

export function wordsNote({ yes, no }: Words): string {
  return `(✓ ${yes.join(' / ')} | ✗ ${no.join(' / ')})`
}

export function wordsNamedIn(heading: string): Words | undefined {
  const [yes, no] = (WORDS_NOTE.exec(heading)?.slice(1) ?? []).map((list) =>
    list.trim().split(' / ').filter(Boolean),
  )
  return yes && no && { yes, no }
}

export function formatNamedIn(heading: string): DateFormat | NumberFormat | undefined {
  const groups = FORMAT_NOTE.exec(heading)?.slice(1) ?? []
  return FORMATS[groups.findIndex(Boolean)]
}

/** The zone that a heading names. Its `offset` is left out if the name is too vague to go by. */
export function zoneNamedIn(heading: string): { name: string; offset?: Offset } | undefined {
  const [utc, sign, hours = 0, minutes = 0] = UTC.exec(heading) ?? []
  const ahead = (sign === '+' ? 60_000 : -60_000) * (Number(hours) * 60 + Number(minutes))
  if (utc) return { name: utc, offset: () => ahead }
  const [name] = ZONE_NAME.exec(heading) ?? []
  try {
    if (name) return { name, offset: offsetIn(name) }
  } catch {
    // It only looks like a zone, as "Start/End" does.
  }
  const [abbreviation] = ZONE_ABBREVIATION.exec(heading) ?? []
  return abbreviation ? { name: abbreviation } : undefined
}

export function withoutZone(heading: string): string {
  const zone = /UTC|GMT|\(/i.test(heading) ? zoneNamedIn(heading) : undefined
  return zone ? heading.replace(zone.name, '') : heading
}
