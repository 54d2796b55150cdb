import ms from 'ms'
import { InvalidOptionsError } from './errors.js'

/** Milliseconds, or a string such as `'30s'`, `'2h'` or `'30d'`. */
export type Duration = number | string

/** Returns the option at `path` in its normal form, or throws an error that says what to give. */
export type Check<T> = (value: unknown, path: string) => T

/** The value is left out of the message, because it may be a secret. */
export function refuse(path: string, expected: string): never {
  throw new InvalidOptionsError(`\`${path}\` must be ${expected}.`)
}

export function when<T>(test: (value: unknown) => boolean, expected: string): Check<T> {
  return (value, path) => (test(value) ? (value as T) : refuse(path, expected))
}

export function optional<T>(check: Check<T>): Check<T | undefined> {
  return (value, path) => (value === undefined ? undefined : check(value, path))
}

export function orElse<T>(check: Check<T>, fallback: unknown): Check<T> {
  return (value, path) => check(value === undefined ? fallback : value, path)
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

export const text: Check<string> = when(
  (value) => typeof value === 'string' && value !== '',
  'a non-empty string',
)
export const flag: Check<boolean> = when((value) => typeof value === 'boolean', 'true or false')

export function matching(pattern: RegExp, expected: string): Check<string> {
  return when((value) => typeof value === 'string' && pattern.test(value), expected)
}

/** Names end up in Redis keys and URLs. */
export const identifier: Check<string> = matching(
  /^\w[\w.-]{0,79}$/,
  "a name of up to 80 letters, digits, dots, dashes and underscores, such as 'monthly-report'",
)

export function checkOwner(value: unknown, path: string): string {
  const isId = Number.isFinite(value) || (typeof value === 'string' && value !== '' && value.length <= 1000)
  return isId ? String(value) : refuse(path, 'an id: a string or a number, of up to 1,000 characters')
}

/** A group's id is checked as an owner's is. An app may well have `null` or `''` for a user without one. */
export function checkGroup(value: unknown, path: string): string | undefined {
  return value === undefined || value === null || value === '' ? undefined : checkOwner(value, path)
}

export function callable<T>(): Check<T> {
  return when((value) => typeof value === 'function', 'a function')
}

export function textOrCallable<T>(): Check<T> {
  return when(
    (value) => typeof value === 'function' || (typeof value === 'string' && value !== ''),
    'a string or a function',
  )
}

export function withMethods<T>(...methods: string[]): Check<T> {
  return when(
    (value) => isObject(value) && methods.every((method) => typeof value[method] === 'function'),
    `an object with the methods ${methods.join(', ')}`,
  )
}

export function oneOf<const T extends string>(...choices: T[]): Check<T> {
  return when((value) => choices.includes(value as T), choices.map((choice) => `'${choice}'`).join(' or '))
}

export function integer(min: number, max?: number): Check<number> {
  return when(
    (value) =>
      Number.isSafeInteger(value) && (value as number) >= min && (value as number) <= (max ?? Infinity),
    max === undefined ? `a whole number, ${min} or more` : `a whole number from ${min} to ${max}`,
  )
}

const CENTURY = 100 * 365 * 86_400_000
/** Node fires a timer at once if its delay is longer than this. */
export const LONGEST_TIMER: number = 2 ** 31 - 1

export function duration(min = 0, max: number = CENTURY): Check<number> {
  return (value, path) => {
    const length = typeof value === 'string' && value !== '' ? ms(value as ms.StringValue) : value
    if (typeof length === 'number' && length >= min && length <= max) return Math.round(length)
    return refuse(
      path,
      `a duration from ${ms(min)} to ${ms(max)}: milliseconds, or a string such as '30s' or '2h'`,
    )
  }
}

/** A duration, or `null` for `'forever'`. */
export const lifetime: Check<number | null> = (value, path) =>
  value === 'forever' ? null : duration(1)(value, path)

export function listOf<T>(check: Check<T>): Check<T[]> {
  return (value, path) =>
    Array.isArray(value) && value.length > 0
      ? value.map((item, index) => check(item, `${path}[${index}]`))
      : refuse(path, 'an array with at least one entry')
}

export function mapOf<T>(checkKey: Check<string>, check: Check<T>): Check<Record<string, T>> {
  return (value, path) => {
    if (!isObject(value)) refuse(path, 'an object')
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [
        checkKey(key, `${path}.${key}`),
        check(item, `${path}.${key}`),
      ]),
    )
  }
}

/** An object with these options and no others. */
export function shape<T extends object>(checks: { [K in keyof T]: Check<T[K]> }): Check<T> {
  const known = Object.keys(checks) as (keyof T & string)[]
  return (value, path) => {
    if (!isObject(value)) refuse(path, 'an object')
    for (const key of Object.keys(value)) {
      if (Object.hasOwn(checks, key)) continue
      const near = known.find((name) => editDistance(name.toLowerCase(), key.toLowerCase()) <= 2)
      const remedy = near ? `Did you mean \`${near}\`?` : `The options are: ${known.join(', ')}.`
      throw new InvalidOptionsError(`\`${path}.${key}\` is not an option. ${remedy}`)
    }
    const checked = {} as T
    for (const key of known) checked[key] = checks[key](value[key], `${path}.${key}`)
    return checked
  }
}

export function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index)
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1]
    for (let j = 0; j < b.length; j++) {
      const replace = (row[j] as number) + (a[i] === b[j] ? 0 : 1)
      next.push(Math.min(replace, (row[j + 1] as number) + 1, (next[j] as number) + 1))
    }
    row = next
  }
  return row[b.length] as number
}
