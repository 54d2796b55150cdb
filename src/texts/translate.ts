import type { english } from './english.js'

export type MessageKey = keyof typeof english
export type Message = string | ({ other: string } & Partial<Record<Intl.LDMLPluralRule, string>>)
export type Catalogue = Record<MessageKey, Message>

/** Gives a catalogue's texts, and formats values for its language. It runs in browsers too. */
export interface Translator {
  (key: MessageKey, values?: Record<string, string | number>): string
  locale: string
  dir: 'ltr' | 'rtl'
  messages: Partial<Catalogue>
  /** One of a job's own fixed texts, such as its title, in this language. */
  own(text: string): string
  number(value: number): string
  percent(value: number): string
  size(bytes: number): string
  /** Under a minute, in steps of so many seconds. */
  duration(ms: number, step?: number): string
  /** Without a zone, in that of the machine. */
  time(at: number | string, timeZone?: string, style?: TimeStyle): string
}

const MINUTE = { month: 'short', day: 'numeric', hour: 'numeric', minute: '2-digit' } as const
const TIME_STYLES = {
  full: { ...MINUTE, year: 'numeric' },
  short: MINUTE,
  day: { weekday: 'long', year: 'numeric', month: 'long', day: 'numeric' },
  /** With seconds, which may be all that tells two runs apart. */
  clock: { hour: 'numeric', minute: '2-digit', second: '2-digit' },
  exact: { ...MINUTE, year: 'numeric', second: '2-digit' },
} as const
export type TimeStyle = keyof typeof TIME_STYLES

const RIGHT_TO_LEFT = /^(Arab|Hebr|Thaa|Nkoo|Adlm|Syrc)$/
const SIZES = ['byte', 'kilobyte', 'megabyte', 'gigabyte', 'terabyte']

/** Entries for a catalogue, by which a browser's translator knows these of a job's own texts. */
export function ownEntries(t: Translator, texts: string[]): Record<string, string> {
  return Object.fromEntries(
    texts.map((text) => [`own:${text}`, t.own(text)]).filter(([key, to]) => key !== `own:${to}`),
  )
}

export function createTranslator(
  locale: string,
  messages: Partial<Catalogue>,
  own = (text: string): string => (messages[`own:${text}` as MessageKey] as string | undefined) ?? text,
): Translator {
  const dir: Translator['dir'] = RIGHT_TO_LEFT.test(new Intl.Locale(locale).maximize().script ?? '')
    ? 'rtl'
    : 'ltr'
  const plurals = new Intl.PluralRules(locale)
  // Making a format is slow; using one is not.
  const formats = new Map<string, Intl.NumberFormat | Intl.DateTimeFormat>()
  function format(name: string, value: number, make: () => Intl.NumberFormat | Intl.DateTimeFormat): string {
    if (!formats.has(name)) formats.set(name, make())
    return formats.get(name)?.format(value) as string
  }
  const numeric = (name: string, value: number, options: Intl.NumberFormatOptions): string =>
    format(name, value, () => new Intl.NumberFormat(locale, options))
  const number = (value: number): string => numeric('number', value, { maximumFractionDigits: 20 })
  const inUnit = (value: number, unit: string, unitDisplay: 'long' | 'short'): string =>
    numeric(unit, value, { style: 'unit', unit, unitDisplay, maximumFractionDigits: 1 })

  function translate(key: MessageKey, values: Record<string, string | number> = {}): string {
    const message = messages[key] ?? key
    const text =
      typeof message === 'string' ? message : (message[plurals.select(Number(values.count))] ?? message.other)
    const filled = text.replace(/\{(\w+)\}/g, (placeholder, name: string) => {
      const value = values[name] ?? placeholder
      return typeof value === 'number' ? number(value) : value
    })
    // Right-to-left text would turn 2026-03 into 03-2026, so such groups of digits are isolated as left-to-right.
    return dir === 'rtl' ? filled.replace(/\d+(?:[-/:. ]\d+)+/g, '\u2066$&\u2069') : filled
  }

  return Object.assign(translate, {
    locale,
    dir,
    messages,
    own,
    number,
    percent: (value: number) => numeric('percent', value / 100, { style: 'percent' }),
    size(bytes: number) {
      const power = Math.min(SIZES.length - 1, Math.floor(Math.log10(Math.max(1, bytes)) / 3))
      return inUnit(bytes / 1000 ** power, SIZES[power] as string, power === 0 ? 'long' : 'short')
    },
    // Coarse steps keep an estimate from flickering.
    duration(ms: number, step = 5) {
      if (ms <= 55_000) return inUnit(Math.max(1, Math.round(ms / 1000 / step)) * step, 'second', 'long')
      return ms < 90 * 60_000
        ? inUnit(Math.round(ms / 60_000), 'minute', 'long')
        : inUnit(Math.round(ms / 1_800_000) / 2, 'hour', 'long')
    },
    time(at: number | string, timeZone?: string, style: TimeStyle = 'full') {
      const timeZoneName = timeZone && style !== 'clock' ? 'short' : undefined
      const make = (): Intl.DateTimeFormat =>
        new Intl.DateTimeFormat(locale, { ...TIME_STYLES[style], timeZone, timeZoneName })
      return format(`${style} ${timeZone}`, new Date(at).getTime(), make)
    },
  })
}
