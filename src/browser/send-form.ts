import type { Issue } from '../base/errors.js'
import type { Snapshot } from '../runs/record/snapshot.js'
import { setBusy } from './dom.js'
import { keepForSignIn, showIssues } from './fields.js'
import { refusalOf } from './refusal.js'
import { Upload } from './upload.js'

/** A form is given up when nothing has been sent, and no answer has come, for this long. */
const STALLED_MS = { plain: 20_000, upload: 60_000 }

interface Answer {
  code?: string
  url?: string
  text?: string
  issues?: Issue[]
  /** The mistakes in the mail's fields. */
  fields?: Issue[]
}

/** The run's page. Whoever asks for a mail is to see that it is coming, and a request that joins a paused run is told so. */
function pageAfter({ url, result, mail, status, notice }: Snapshot): string {
  return url + (mail && result?.url ? '?download=1' : status === 'paused' && !notice ? '?joined=1' : '')
}

/**
 * Sends a job's form without leaving the page. So the server's answer shows all mistakes at once, and the password and
 * the file stay where they are.
 */
export function sendInPlace(form: HTMLFormElement, signal: AbortSignal): void {
  const button = form.querySelector('.waiter-primary') as HTMLButtonElement
  const upload = form.querySelector('[type=file]') && new Upload(form, button, signal)
  // The browser's own checks would show one mistake at a time.
  form.noValidate = true

  function settle(): void {
    setBusy(button, false)
    upload?.hideProgress()
  }

  function showRefusal(status: number, { code, text, issues = [], fields = [] }: Answer): void {
    // With 422, the issues are the mail's, in English.
    const own = status === 422 ? [] : issues
    const isAtFields = own.length + fields.length > 0
    const isFileRefused = upload?.showRefusal(status, code && !code.startsWith('WAITER_INPUT') ? '' : text)
    const message = text ?? refusalOf({}, form).message
    showIssues(form, isAtFields || isFileRefused ? own : [{ field: '', message }], fields)
    settle()
  }

  function send(): void {
    // `fetch` cannot tell how much it has sent.
    const request = new XMLHttpRequest()
    // The attribute, because a field named `action` hides the form's property.
    request.open('POST', form.getAttribute('action') as string)
    request.setRequestHeader('accept', 'application/json')
    request.responseType = 'json'
    let stallTimer: ReturnType<typeof setTimeout> | undefined
    function giveUpLater(): void {
      clearTimeout(stallTimer)
      stallTimer = setTimeout(() => request.abort(), STALLED_MS[upload ? 'upload' : 'plain'])
    }
    request.upload.onprogress = ({ loaded, total }) => {
      giveUpLater()
      upload?.showProgress(loaded / total)
    }
    request.onloadend = () => {
      clearTimeout(stallTimer)
      const { status, response } = request as { status: number; response: Answer | null }
      if (status < 300 && response?.url) location.assign(pageAfter(response as Snapshot))
      // An answer of 200 that is no JSON is the host's sign-in page. Loading this page again leads there too, and back.
      else if (status === 401 || status === 200) keepForSignIn(form)
      else showRefusal(status, response ?? {})
    }
    const data = new FormData(form)
    upload?.leaveOutRefused(data)
    giveUpLater()
    request.send(upload ? data : new URLSearchParams(data as unknown as string[][]))
  }

  form.addEventListener('submit', (event) => {
    event.preventDefault()
    if (button.ariaDisabled) return
    setBusy(button, true)
    send()
  })
  addEventListener('pageshow', (event) => event.persisted && settle(), { signal })
}
