import { FAILURE_SHOWN_MS } from './actions.js'
import { element, setBusy } from './dom.js'
import { refusalOf } from './refusal.js'
import { withTimeout } from './requests.js'

const TIMEOUT_MS = 20_000

/**
 * Gives the page's ordinary forms a busy state and a timeout. A post that cannot get through would replace the page, and
 * all that was typed, with the browser's error. So a form is sent only once `pingUrl` has answered.
 */
export function guardForms(page: HTMLElement, pingUrl: string, signal: AbortSignal): void {
  let busy: HTMLElement | undefined
  let mayPass = false
  let timer: ReturnType<typeof setTimeout> | undefined

  function settle(): void {
    clearTimeout(timer)
    setBusy(busy ?? null, false)
    busy = undefined
  }
  function fail(form: HTMLFormElement): void {
    const message = element(
      'p',
      { class: 'waiter-error', role: 'alert', 'data-waiter-refusal': '' },
      refusalOf({}, form).message,
    )
    settle()
    form.append(message)
    setTimeout(() => message.remove(), FAILURE_SHOWN_MS)
  }
  async function onSubmit(event: SubmitEvent): Promise<void> {
    const form = event.target as HTMLFormElement
    if (mayPass || event.defaultPrevented || form.getAttribute('method') !== 'post') return
    event.preventDefault()
    if (busy) return
    busy = event.submitter ?? form
    setBusy(busy, true)
    page.querySelector('form > [data-waiter-refusal]')?.remove()
    const ping = await fetch(pingUrl, { ...withTimeout(), method: 'HEAD' }).catch(() => null)
    if (!ping || ping.status >= 500) return fail(form)
    if (!form.isConnected || !form.reportValidity()) return settle()
    mayPass = true
    form.requestSubmit(event.submitter)
    mayPass = false
    timer = setTimeout(() => {
      stop()
      fail(form)
    }, TIMEOUT_MS)
  }

  page.addEventListener('submit', onSubmit, { signal })
  // The browser may show this very page again after Back.
  addEventListener('pagehide', settle, { signal })
}
