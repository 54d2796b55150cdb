import type { Issue } from '../../base/errors.js'
import { toLabel } from '../../base/label.js'
import { defaultIssues } from '../../jobs/args.js'
import type { Field } from '../../jobs/fields.js'
import type { Translator } from '../../texts/translate.js'

const FORMAT_TEXTS = { email: 'email.invalid', uri: 'field.url', uuid: 'field.uuid' } as const

function isMultiple(value: number, step: number): boolean {
  return Math.abs(value / step - Math.round(value / step)) < 1e-9
}

/** What is wanted of a field, told from the first of its rules that the value breaks. */
function whatIsWanted({ type, rules }: Field, value: unknown, t: Translator): string {
  if (value === undefined || value === null) return t(type === 'select' ? 'field.choose' : 'field.missing')
  const { min, max, above, below, step, format = '', pattern, example } = rules
  const kind = type === 'text' ? 'Length' : type === 'multiselect' ? 'Chosen' : ''
  const size = typeof value === 'number' ? value : (value as ArrayLike<unknown>).length
  if (min !== undefined && size < min) return t(`field.min${kind}`, { limit: min })
  if (max !== undefined && size > max) return t(`field.max${kind}`, { limit: max })
  if (above !== undefined && size <= above) return t('field.above', { limit: above })
  if (below !== undefined && size >= below) return t('field.below', { limit: below })
  if (step !== undefined && !isMultiple(size, step)) return t('field.multiple', { step })
  if (example !== undefined) return t('field.example', { example })
  if (Object.hasOwn(FORMAT_TEXTS, format)) return t(FORMAT_TEXTS[format as keyof typeof FORMAT_TEXTS])
  return type === 'text' && pattern ? t('field.pattern', { pattern }) : t('field.invalid')
}

/** What to say beside a field whose value the schema has refused. A message that the job's author wrote is shown as it is. */
export function messageFor(field: Field, value: unknown, issue: Issue, t: Translator): string {
  const kind = defaultIssues.get(issue)
  return !kind ? issue.message : kind === 'refined' ? t('field.invalid') : whatIsWanted(field, value, t)
}

/** Rewords a schema library's issue for the user, when it is about an arg that has no field in the form. */
export function inPlainWords(issue: Issue, t: Translator): Issue {
  const kind = defaultIssues.get(issue)
  if (!kind) return issue
  if (!issue.field)
    return { field: '', message: t(kind === 'large' ? 'problem.formTooLarge' : 'field.invalid') }
  const key = kind === 'missing' ? 'problem.argMissing' : 'problem.argInvalid'
  return { field: '', message: t(key, { name: toLabel(issue.field) }) }
}
