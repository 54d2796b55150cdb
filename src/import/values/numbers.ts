import type { NumberFormat } from '../../jobs/reading.js'

const GROUPED = ['.', ','].map(
  (decimal) =>
    new RegExp(
      `^(\\d*|[1-9]\\d{0,2}([${decimal === '.' ? ',' : '.'} '’٬])(?:(?:\\d{3}\\2)*|(?:\\d\\d\\2)+)\\d{3})(?:[${decimal}٫](\\d*))?(e[+-]?\\d+)?$`,
      'i',
    ),
)
const DRESSED = /^(\()?([+-])? ?(?:[A-Z]{0,2}\p{Sc} ?)?([+-])?(.*?) ?(?:(%)|\p{Sc})?(-)?(\))?$/u
const CURRENCIES = new Set([...Intl.supportedValuesOf('currency'), 'zł', 'Kč', 'kr', 'kr.', 'Ft', 'Fr.'])
const LONGEST = 400
const [COMMA, MINUS, POINT, ZERO] = [44, 45, 46, 48]

/** With ASCII's digits, spaces and minus sign. */
export function plainly(text: string): string {
  if (/^[ -~]*$/.test(text)) return text.trim()
  return text
    .replace(/[²³¹¼-¾⁰-₉]/g, '?')
    .normalize('NFKC')
    .replace(/[٠-٩۰-۹]/g, (digit) => String(digit.charCodeAt(0) % 16))
    .replace(/[−–]/g, '-')
    .replace(/\p{Cf}/gu, '')
    .replace(/\s+/g, ' ')
    .trim()
}

/**
 * Reads digits with an optional minus and decimal sign, in a third of the time that `Number` takes. An integer of up to
 * 15 digits is exact, so dividing it once by a power of ten gives the same result as `Number`.
 */
function readSimple(text: string, decimalSign: number | undefined): number | undefined {
  if (text.length > 15) return undefined
  const from = text.charCodeAt(0) === MINUS ? 1 : 0
  let digits = 0
  let scale = 0
  for (let at = from; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code >= ZERO && code <= ZERO + 9) {
      digits = digits * 10 + code - ZERO
      scale *= 10
    } else if (code === decimalSign && scale === 0 && at > from) scale = 1
    else return undefined
  }
  return text.length > from ? (from ? -digits : digits) / (scale || 1) : undefined
}

/** Rewrites regional ways of writing money, such as `5 EUR` and `5,-`, into the form that `DRESSED` matches. */
function asUsualMoney(text: string): string {
  return (
    text
      .replace(/\p{L}{2,3}(\.(?= |$))?/u, (word) => (CURRENCIES.has(word) ? '$' : word))
      // Cents are no whole units.
      .replace('¢', 'c')
      // A dash for "no cents"; and Excel's Accounting format, which has one for zero.
      .replace(/(?<=\d[.,])--?(?= ?\p{Sc}?$)/u, '00')
      .replace(/^\p{Sc} ?-$|^- ?\p{Sc}$/u, '0')
      .replace(/^(\p{Sc}) ?\(/u, '($1')
  )
}

/**
 * Reads a number as people and spreadsheets write it: grouped, with a currency's sign, in percent, or in brackets if
 * negative. Without a format, it reads only a number that cannot be taken in two ways.
 */
export function readNumber(text: string, format: NumberFormat | null): number | undefined {
  if (format) return readWith(text, format === '1.234,56')
  const [withPoint, withComma] = [readWith(text, false), readWith(text, true)]
  return withPoint === undefined || withComma === undefined || withPoint === withComma
    ? (withPoint ?? withComma)
    : undefined
}

/** A cell's number with a decimal point, and with a decimal comma. Each is `undefined` if the cell does not fit that format. */
export function readBothWays(cell: unknown): [point?: number | undefined, comma?: number | undefined] {
  if (typeof cell === 'number') return [cell, cell]
  if (typeof cell !== 'string' || cell === '') return []
  // Most numbers are whole or have one or two decimals. Those are read only once, because three digits follow a thousands separator.
  const separator = shortDecimalSeparator(cell)
  const simple = readSimple(cell, separator)
  if (simple === undefined) return [readWith(cell, false), readWith(cell, true)]
  return [separator === COMMA ? undefined : simple, separator === POINT ? undefined : simple]
}

/** The point or comma that has one or two characters after it, if any. */
function shortDecimalSeparator(text: string): number | undefined {
  for (let at = text.length - 2; at > 0 && at >= text.length - 3; at--) {
    const code = text.charCodeAt(at)
    if (code === POINT || code === COMMA) return code
  }
  return undefined
}

function readWith(text: string, hasDecimalComma: boolean): number | undefined {
  const simple = readSimple(text, hasDecimalComma ? COMMA : POINT)
  if (simple !== undefined || text.length > LONGEST) return simple
  const [, open, before, after, body = '', percent, trailing, close] =
    DRESSED.exec(asUsualMoney(plainly(text))) ?? []
  const signs = [open, before, after, trailing].filter(Boolean)
  const [matched, grouped = '', , fraction = '', exponent = ''] =
    GROUPED[hasDecimalComma ? 1 : 0]?.exec(body) ?? []
  if (!matched || !(grouped || fraction) || signs.length > 1 || !open !== !close) return undefined
  const whole = grouped.replace(/\D/g, '')
  const size = Number(`${whole || 0}.${fraction}e${Number(exponent.slice(1)) - (percent ? 2 : 0)}`)
  // A long id must not turn into its neighbour.
  const isRounded = !exponent && !percent && size > Number.MAX_SAFE_INTEGER && String(size) !== whole
  if (!Number.isFinite(size) || isRounded) return undefined
  return signs.length > 0 && signs[0] !== '+' ? -size : size
}
