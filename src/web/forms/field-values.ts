import type { Field } from '../../jobs/fields.js'
import type { Choice } from '../../jobs/form.js'
import type { MessageKey } from '../../texts/translate.js'

/** A field whose `options` have been looked up for this user. */
export interface Control extends Field {
  options: readonly Choice[] | undefined
}

/** The result of parsing a field: its typed value (`undefined` if the field is empty), or the key of an error message. */
type Parsed = { value: unknown } | { problem: MessageKey }

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i
const DATETIME = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?$/

/** Whether the text is a real date. It is compared after parsing, because `Date` turns 30 February into a day in March. */
function isDay(text: string): boolean {
  return /^\d{4}-\d\d-\d\d$/.test(text) && new Date(text).toJSON()?.startsWith(text)
}

function parseText({ type, rules }: Control, text: string): Parsed {
  switch (type) {
    case 'number': {
      const value = NUMBER.test(text) ? Number(text) : Number.NaN
      if (!Number.isFinite(value)) return { problem: 'field.number' }
      return rules.isInteger && !Number.isSafeInteger(value) ? { problem: 'field.integer' } : { value }
    }
    case 'date':
      return isDay(text) ? { value: text } : { problem: 'field.date' }
    case 'month':
      return isDay(`${text}-01`) ? { value: text } : { problem: 'field.month' }
    case 'datetime': {
      // The page's script sends the user's time with its offset. Without the script, the page asks for UTC.
      const [, day = '', time, offset = 'Z'] = DATETIME.exec(text) ?? []
      const value = isDay(day) && new Date(`${day}T${time}${offset}`).toJSON()
      return value ? { value } : { problem: 'field.datetime' }
    }
    case 'checkbox':
      return /^(on|true|1|off|false|0)$/.test(text)
        ? { value: /^(on|true|1)$/.test(text) }
        : { problem: 'field.invalid' }
    default:
      return { value: text }
  }
}

/**
 * The ways of writing a time in UTC that a schema may ask for, starting with `toJSON`'s. Seconds are only left out if they
 * are zero.
 */
export const TIME_SPELLINGS: ((time: string) => string)[] = [
  (time) => time,
  (time) => time.replace('.000Z', 'Z'),
  (time) => time.replace(':00.000Z', 'Z'),
  (time) => time.replace('Z', '000Z'),
  (time) => time.replace('.000Z', ''),
  (time) => time.replace(':00.000Z', ''),
]

/** The texts that stand for a value in a form: none for an empty one, and several for a list. */
export function textsOf(value: unknown): string[] {
  return [value ?? []]
    .flat()
    .map((one) => (one instanceof Date ? one.toJSON() : one))
    .map((one) => (typeof one === 'object' ? JSON.stringify(one) : String(one)))
    .filter((text) => text.trim() !== '')
}

/** The text for an `<input>`. A `datetime-local` input accepts no offset, so its time is converted to UTC. */
export function shownText(control: Control, [text = '']: string[]): string {
  if (control.type === 'date' || control.type === 'month')
    return DATETIME.test(text) ? text.slice(0, control.type === 'date' ? 10 : 7) : text
  const parsed = control.type === 'datetime' ? parseText(control, text) : undefined
  return parsed && 'value' in parsed ? String(parsed.value).replace(/(:00)?\.\d+Z$/, '') : text
}

/** Converts the texts that were posted for a field into a value of the field's type. */
export function parseField(control: Control, texts: string[]): Parsed {
  const { type, options, required, initial, isNullWhenEmpty } = control
  const empty = isNullWhenEmpty ? null : undefined
  if (texts.length > 1 && type !== 'multiselect') return { problem: 'field.invalid' }
  if (options) {
    const chosen = [...new Set(texts)].map(
      (text) => options.find(({ value }) => String(value) === text)?.value,
    )
    if (chosen.includes(undefined)) return { problem: 'field.choose' }
    if (type === 'select') return { value: chosen[0] ?? empty }
    // If an empty list were left out, the schema's default would bring back what the user has just unticked.
    const isLeftOut = chosen.length === 0 && required === false && initial === undefined && !isNullWhenEmpty
    return { value: isLeftOut ? undefined : chosen }
  }
  const [text] = texts
  if (text === undefined) return { value: type === 'checkbox' ? false : empty }
  return parseText(control, type === 'text' ? text : text.trim())
}
