import type { Issue } from '../base/errors.js'
import { setText } from './dom.js'

/** Shows the field in the user's time zone and posts it in UTC. The server uses UTC, because it does not know that zone. */
function useLocalTime(input: HTMLInputElement): void {
  const time = new Date(`${input.defaultValue}Z`)
  const local = new Date(time.getTime() - time.getTimezoneOffset() * 60_000)
  // This sets `defaultValue` and not `value`, because a value that the browser has restored is in local time already.
  input.defaultValue = local.toJSON()?.replace(/(:00)?\.\d+Z$/, '') ?? ''
  setText(
    input.parentElement?.querySelector('[data-waiter-zone]') ?? null,
    new Intl.DateTimeFormat().resolvedOptions().timeZone,
  )
  input.form?.addEventListener('formdata', ({ formData }) => {
    if (input.value) formData.set(input.name, new Date(input.value).toJSON())
  })
}

export function enhanceFields(form: HTMLFormElement): void {
  form.querySelectorAll<HTMLInputElement>('[type=datetime-local]').forEach(useLocalTime)
  // If the user unticks the mail's checkbox, the address and password that they typed are left out of the POST.
  form.addEventListener('formdata', ({ formData }) => {
    for (const { name } of form.querySelectorAll<HTMLInputElement>(
      '.waiter-mail-choice:not(:has(:checked)) input',
    ))
      formData.delete(name)
  })
}

/** Shows each message at its field, and clears the others. Returns whether every issue has a field. */
export function showIssues(form: HTMLFormElement, issues: Record<'field' | 'mailField', Issue[]>): boolean {
  let shown = 0
  for (const box of form.querySelectorAll<HTMLElement>('[data-field], [data-mail-field]')) {
    const kind = box.dataset.field ? 'field' : 'mailField'
    const issue = issues[kind].find(({ field }) => field === box.dataset[kind])
    const control = box.querySelector('input, select') as HTMLElement | null
    setText(box.querySelector('.waiter-problem'), issue?.message ?? '')
    if (control) control.ariaInvalid = issue ? 'true' : null
    if (issue && shown++ === 0) control?.focus()
  }
  return shown > 0 && shown === issues.field.length + issues.mailField.length
}
