import type { Issue } from '../base/errors.js'
import { createTranslator } from '../texts/translate.js'
import { setBusy } from './dom.js'
import { showIssues } from './fields.js'

/** An upload is given up when nothing has been sent, and no answer has come, for this long. */
const STALLED_MS = 60_000

/** Has a request form take a dropped file, and show how far the upload has come. */
export function enhanceUpload(form: HTMLFormElement, signal: AbortSignal): void {
  const field = form.querySelector('input[type=file]') as HTMLInputElement
  const button = form.querySelector('.waiter-primary') as HTMLButtonElement
  const meter = form.querySelector('.waiter-meter') as HTMLElement
  const problem = form.querySelector('.waiter-drop .waiter-problem') as HTMLElement
  const { maxBytes, tooLarge = '', broken = '', uploading = '' } = form.dataset
  const t = createTranslator(form.closest('[lang]')?.getAttribute('lang') ?? 'en', {})

  function settle(text: string): void {
    problem.textContent = text
    field.ariaInvalid = text ? 'true' : null
    meter.hidden = true
    setBusy(button, false)
  }
  function fits(): boolean {
    const isOver = (field.files?.[0]?.size ?? 0) > Number(maxBytes)
    settle(isOver ? tooLarge : '')
    return !isOver
  }
  function showRefusal(status: number, answer: { text?: string; issues?: Issue[]; fields?: Issue[] }): void {
    const { text = status === 413 ? tooLarge : broken, issues = [], fields } = answer
    settle(showIssues(form, { field: fields ? [] : issues, mailField: fields ?? [] }) ? '' : text)
  }
  function show(share: number): void {
    meter.hidden = false
    meter.querySelector('progress')?.setAttribute('value', String(share * 100))
    meter.querySelector('p')?.replaceChildren(`${uploading} ${t.percent(Math.floor(share * 100))}`)
  }

  // Anywhere on the page, because a near miss would have the browser leave it for the file.
  for (const name of ['dragover', 'dragleave', 'drop'] as const) {
    addEventListener(
      name,
      (event) => {
        if (!event.dataTransfer?.types.includes('Files')) return
        event.preventDefault()
        form.toggleAttribute('data-dragging', name === 'dragover')
        const [file] = event.dataTransfer.files
        if (name !== 'drop' || !file || button.ariaDisabled) return
        const one = new DataTransfer()
        one.items.add(file)
        field.files = one.files
        fits()
      },
      { signal },
    )
  }
  field.addEventListener('change', () => button.ariaDisabled || fits())
  addEventListener('pageshow', (event) => event.persisted && settle(''), { signal })

  form.addEventListener('submit', (event) => {
    event.preventDefault()
    if (button.ariaDisabled || !fits()) return
    setBusy(button, true)
    show(0)
    // `fetch` cannot tell how much it has sent.
    const request = new XMLHttpRequest()
    // The attribute, because a field named `action` hides the form's property.
    request.open('POST', form.getAttribute('action') as string)
    request.setRequestHeader('accept', 'application/json')
    request.responseType = 'json'
    const giveUpLater = (): ReturnType<typeof setTimeout> => setTimeout(() => request.abort(), STALLED_MS)
    let stallTimer = giveUpLater()
    request.upload.onprogress = ({ loaded, total }) => {
      clearTimeout(stallTimer)
      stallTimer = giveUpLater()
      show(loaded / total)
    }
    request.onloadend = () => {
      clearTimeout(stallTimer)
      const { status, response } = request
      if (status === 202) location.assign(response.url)
      // Loading the page again leads to signing in.
      else if (status === 401) location.reload()
      else showRefusal(status, response ?? {})
    }
    request.send(new FormData(form))
  })
}
