import type { DateFormat } from '../../jobs/reading.js'
import { DAY_MS, WallTime } from '../../outputs/tables/times.js'
import { plainly } from './numbers.js'

/** A time as written. `ms` counts it as if it were UTC, and `ahead` is its UTC offset in ms, if the text gives one. */
export interface WrittenTime {
  ms: number
  ahead: number | undefined
}

const ISO = /^\d{4}-\d\d-\d\d(?:T(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{3})?Z)?$/
const CLOCK =
  /(?:T|,? (?:at |um |à )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.? ?m\.?)? ?(?:(Z|UTC|GMT)?(?:([+-])(\d\d?):?(\d\d)?)?)$/i
const YEAR_FIRST = /^(\d{4})(?:[-/.年년] ?(\d\d?)[-/.月월] ?(\d\d?)[.日일]?|(\d\d)(\d\d))$/
const YEAR_LAST = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?$/
/** Those whose names of months are known. */
const LANGUAGES = ['en', 'en-GB', 'de', 'de-AT', 'fr', 'es', 'pt', 'it', 'nl']
/** Two digits from this on are a year of the last century. */
const PIVOT = 50
const HOUR_MS = 3_600_000
const DAYS_TO_1970 = { 1900: 25_569, 1904: 24_107 }
const LAST_SERIAL = 2_958_465

const bare = (word: string): string => word.normalize('NFD').replace(/\P{L}/gu, '').toLowerCase()
let words: Map<string, number> | undefined

/** Months by their number, and 0 for the words that may stand beside them. */
function wordsOfDates(): Map<string, number> {
  const known = new Map(['st', 'nd', 'rd', 'th', 'er', 'de', 'of'].map((word) => [word, 0]))
  for (const field of ['weekday', 'month'] as const)
    for (const language of LANGUAGES)
      for (const length of ['long', 'short'] as const) {
        const format = new Intl.DateTimeFormat(language, { [field]: length, timeZone: 'UTC' })
        for (let month = 1; month <= 12; month++)
          known.set(bare(format.format(Date.UTC(2000, month - 1))), field === 'month' ? month : 0)
      }
  return known.set('mrz', 3)
}

function fullYear(digits: string, pivot: number): number {
  const year = Number(digits)
  return digits.length > 2 ? year : year + (year < pivot ? 2000 : 1900)
}

/** Writes out a year of two digits that stands first. */
function withFullYear(text: string, pivot: number): string {
  return text.replace(/^\s*(\d\d)(?=(?:[-/.] ?\d\d?){2}(?!\d))/, (_, year) => String(fullYear(year, pivot)))
}

function dayOf(year: number, month: number, day: number): number | undefined {
  const date = new Date(0)
  const ms = date.setUTCFullYear(year, month - 1, day)
  return month >= 1 && month <= 12 && date.getUTCDate() === day ? ms : undefined
}

function readSpeltDay(text: string, pivot: number): number | undefined {
  words ??= wordsOfDates()
  const months = (text.match(/[\p{L}\p{M}]+/gu) ?? []).map((word) => words?.get(bare(word)))
  const numbers: string[] = text.match(/\d+/g) ?? []
  // The last, because a short weekday may look like a month.
  const month = months.findLast(Boolean)
  const isRange = /\d ?- ?\d| - /.test(text) && !/\d{4}/.test(text)
  if (!month || months.includes(undefined) || numbers.length !== 2 || isRange) return undefined
  const [day, year] = (numbers[0]?.length === 4 ? numbers.reverse() : numbers) as [string, string]
  return year.length % 2 === 0 && year.length <= 4
    ? dayOf(fullYear(year, pivot), month, Number(day))
    : undefined
}

function readDay(text: string, format: DateFormat | null, pivot: number): number | undefined {
  const first = YEAR_FIRST.exec(format === 'YMD' ? withFullYear(text, pivot) : text)
  if (first) return dayOf(Number(first[1]), Number(first[2] ?? first[4]), Number(first[3] ?? first[5]))
  const last = YEAR_LAST.exec(text)
  if (!last) return readSpeltDay(text, pivot)
  const [a, b, year] = [Number(last[1]), Number(last[3]), fullYear(last[4] as string, pivot)]
  if (format === 'DMY' || (format !== 'MDY' && (a > 12 || a === b))) return dayOf(year, b, a)
  return format === 'MDY' || b > 12 ? dayOf(year, a, b) : undefined
}

/** The day that a spreadsheet's count of days stands for. Excel counts a 29 February 1900, which there was not. */
export function dayOfSerial(serial: number, system: 1900 | 1904): WallTime | undefined {
  if (serial < 0 || serial >= LAST_SERIAL + 1 || (system === 1900 && Math.floor(serial) === 60))
    return undefined
  const days = serial - DAYS_TO_1970[system] + (system === 1900 && serial < 60 ? 1 : 0)
  const ms = Math.round(days * DAY_MS)
  return new WallTime(ms, ms % DAY_MS !== 0)
}

const isoDays = new Map<number, number | undefined>()

function twoDigits(text: string, at: number): number {
  return (text.charCodeAt(at) - 48) * 10 + text.charCodeAt(at + 1) - 48
}

/** The fast path for ISO dates, which are the most common. Days are cached, because a table repeats the same few. */
function readIso(text: string): WrittenTime | undefined {
  const year = twoDigits(text, 0) * 100 + twoDigits(text, 2)
  const month = twoDigits(text, 5)
  const day = twoDigits(text, 8)
  const key = year * 10_000 + month * 100 + day
  let ms = isoDays.get(key)
  if (ms === undefined) {
    if (isoDays.size >= 20_000) isoDays.clear()
    ms = dayOf(year, month, day)
    isoDays.set(key, ms)
  }
  if (ms === undefined || text.length === 10) return ms === undefined ? ms : { ms, ahead: undefined }
  const fraction = text.length > 20 ? twoDigits(text, 20) * 10 + text.charCodeAt(22) - 48 : 0
  return {
    ms: ms + ((twoDigits(text, 11) * 60 + twoDigits(text, 14)) * 60 + twoDigits(text, 17)) * 1000 + fraction,
    ahead: 0,
  }
}

/** Reads a day, with or without a time. Without a format, it reads only a day that cannot be taken in two ways. */
export function readTime(
  given: string,
  format: DateFormat | null,
  pivot: number = PIVOT,
): WrittenTime | undefined {
  const quick = ISO.test(given) && readIso(given)
  if (quick) return quick
  if (given.length > 100) return undefined
  const text = plainly(given)
  const clock = CLOCK.exec(text)
  const day = readDay(clock ? text.slice(0, clock.index) : text, format, pivot)
  if (day === undefined) return undefined
  if (!clock) return { ms: day, ahead: undefined }
  const [, hour, minute, second = 0, fraction = 0, half, utc, sign, zoneHours = 0, zoneMinutes = 0] = clock
  const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour)
  const time =
    ((hours * 60 + Number(minute)) * 60 + Number(second)) * 1000 + Number(`${fraction}00`.slice(0, 3))
  if (Number(minute) > 59 || Number(second) > 59 || time > DAY_MS || (half && Number(hour) > 12))
    return undefined
  const ahead = (sign === '-' ? -60_000 : 60_000) * (Number(zoneHours) * 60 + Number(zoneMinutes))
  if (ahead > 14 * HOUR_MS || ahead < -12 * HOUR_MS || Number(zoneMinutes) > 59) return undefined
  // 09:00-11:00 is a time range, and is refused. The second part counts as a UTC offset only after a `T`, or after a
  // date such as 2026-03-25 when it is no later than the first part and so cannot be the end of a range.
  const isIsoOffset = clock[0].startsWith('T') || (/^\d{4}-/.test(text) && -ahead <= time)
  if (/^\D*\d\d?:\d\d ?-\d\d?(:\d\d)?$/.test(clock[0]) && !isIsoOffset) return undefined
  return { ms: day + time, ahead: utc || sign ? ahead : undefined }
}
