import type { Issue } from '../../base/errors.js'
import { toLabel } from '../../base/label.js'
import type { Field } from '../../jobs/fields.js'
import type { Translator } from '../../texts/translate.js'

/**
 * The messages that Zod, Valibot and ArkType make up themselves. They are English and meant for developers, so users get
 * ours instead. A message that a job's author wrote is shown as it is.
 */
const FROM_A_LIBRARY = [
  /^Invalid (input|type|key|option|string|number|value|format|length|integer|date|ISO date(time)?|email( address)?|URL|UUID)(:|$)/,
  /^(Too small:|Too big:|Unrecognized key)/,
  /\(was .*\)$|^(\S+ )?must be (at least|at most|more than|less than|matched by|non-empty|valid according to)/s,
]
const IS_MISSING = /received undefined$|\(was missing\)$/

function isFromLibrary(message: string): boolean {
  return FROM_A_LIBRARY.some((pattern) => pattern.test(message))
}

/** What to say beside a field whose value the schema has refused with `message`. */
export function messageFor(
  { type, min, max }: Field,
  value: unknown,
  message: string,
  t: Translator,
): string {
  if (!isFromLibrary(message)) return message
  if (value === undefined) return t(type === 'select' ? 'field.choose' : 'field.missing')
  const kind = type === 'text' ? 'Length' : type === 'multiselect' ? 'Chosen' : ''
  const size = typeof value === 'number' ? value : (value as ArrayLike<unknown>).length
  if (min !== undefined && size < min) return t(`field.min${kind}`, { limit: min })
  if (max !== undefined && size > max) return t(`field.max${kind}`, { limit: max })
  return t('field.invalid')
}

/** Rewords a schema library's issue for the user, when it is about an arg that has no field in the form. */
export function inPlainWords(issue: Issue, t: Translator): Issue {
  if (!isFromLibrary(issue.message)) return issue
  if (!issue.field) return { field: '', message: t('field.invalid') }
  const key = IS_MISSING.test(issue.message) ? 'problem.argMissing' : 'problem.argInvalid'
  return { field: '', message: t(key, { name: toLabel(issue.field) }) }
}
