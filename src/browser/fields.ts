import type { Issue } from '../base/errors.js'
import { element, setText } from './dom.js'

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

/** The fields whose values may wait in the tab's storage while the user signs in. */
function keptFields(form: HTMLFormElement): HTMLInputElement[] {
  const secret = '[type=hidden], [type=file], [autocomplete=new-password]'
  return [...form.querySelectorAll<HTMLInputElement>(`input:not(${secret}), select`)]
}

/** The key under which a form's values wait. It has the user and every choice, so that they never fill another's form, or one that has changed. */
function storageKey(form: HTMLFormElement): string {
  const controls = keptFields(form).map(({ name, type, value }) =>
    type === 'checkbox' ? [name, value] : name,
  )
  return JSON.stringify(['waiter', form.dataset.typist, form.getAttribute('action'), controls])
}

/** Keeps what was typed, and loads the page again, which leads to signing in and back. */
export function keepForSignIn(form: HTMLFormElement): void {
  const values = keptFields(form).map((field) => (field.type === 'checkbox' ? field.checked : field.value))
  try {
    sessionStorage.setItem(storageKey(form), JSON.stringify(values))
  } finally {
    location.reload()
  }
}

function restoreAfterSignIn(form: HTMLFormElement): void {
  let values: (string | boolean)[] | null = null
  try {
    values = JSON.parse(sessionStorage.getItem(storageKey(form)) ?? 'null')
    sessionStorage.removeItem(storageKey(form))
  } catch {
    // The browser allows this site no storage, so nothing was kept.
  }
  if (!values) return
  for (const [at, field] of keptFields(form).entries())
    Object.assign(field, { [field.type === 'checkbox' ? 'checked' : 'value']: values[at] })
  showIssues(form, [{ field: '', message: form.dataset.waiterFields ?? '' }], [])
}

export function enhanceFields(form: HTMLFormElement): void {
  form.querySelectorAll<HTMLInputElement>('[type=datetime-local]').forEach(useLocalTime)
  restoreAfterSignIn(form)
  form.addEventListener('formdata', ({ formData }) => {
    // If the user unticks the mail's checkbox, the address and password that they typed are left out of the POST.
    for (const { name } of form.querySelectorAll<HTMLInputElement>(
      '.waiter-mail-choice:not(:has(:checked)) input',
    ))
      formData.delete(name)
    // A browser sends nothing for half a date or a number that it cannot read, which would pass for an empty field.
    for (const { name, validity } of form.querySelectorAll('input'))
      if (validity.badInput) formData.set(name, '?')
  })
}

/** Shows each message at its field, or above the fields if it has none, and clears the others. */
export function showIssues(form: HTMLFormElement, issues: Issue[], mailIssues: Issue[]): void {
  const unplaced = new Set(issues)
  for (const box of form.querySelectorAll<HTMLElement>('[data-field], [data-mail-field]')) {
    const { field: key, mailField } = box.dataset
    const issue = (key ? issues : mailIssues).find(({ field }) => field === (key ?? mailField))
    const control = box.querySelector('input, select') as HTMLElement | null
    setText(box.querySelector('.waiter-problem'), issue?.message ?? '')
    if (control) control.ariaInvalid = issue ? 'true' : null
    if (issue) unplaced.delete(issue)
  }
  const list = form.querySelector('[data-issues]')
  list?.replaceChildren(...[...unplaced].map(({ message }) => element('li', { dir: 'auto' }, message)))
  form.querySelector<HTMLElement>('[aria-invalid]')?.focus()
  if (unplaced.size > 0) list?.scrollIntoView({ block: 'nearest' })
}
