import { LEAST_BUSY_MS } from './actions.js'
import { WaiterElement } from './base-element.js'
import { CARD } from './card.js'
import { element, setBusy, sleep } from './dom.js'
import { fetchCard, fragmentUrl } from './fetch-card.js'
import { LiveCard } from './live-card.js'
import type { WaiterErrorDetail } from './refusal.js'
import { FormSender } from './submit.js'

/** How long the message about a form that got no answer is shown. */
const NO_ANSWER_SHOWN_MS = 8000

/** `<waiter-progress>`: one run's card, kept up to date. It also sends a form of the host's that starts the run. */
export class WaiterProgress extends WaiterElement {
  readonly #sender = new FormSender()
  #isSending = false

  override connectedCallback(): void {
    super.connectedCallback()
    // htmx would otherwise take the form first, and swap the whole page.
    for (const boosted of [this, document.getElementById(this.getAttribute('for') ?? '')])
      boosted?.setAttribute('hx-boost', 'false')
    document.addEventListener('submit', this.#onSubmit)
  }

  override disconnectedCallback(): void {
    super.disconnectedCallback()
    document.removeEventListener('submit', this.#onSubmit)
  }

  protected clear(): void {
    this.querySelector(CARD)?.remove()
  }

  protected async start(signal: AbortSignal): Promise<void> {
    const card =
      this.querySelector<HTMLElement>(CARD) ??
      (await fetchCard(
        fragmentUrl(this.src, 'inline'),
        this.requestOptions(),
        signal,
        (trouble) => trouble === 'offline',
      ))
    if (!card || signal.aborted) return
    if (card instanceof Response)
      return this.emit('waiter:error', { status: card.status || 401, message: card.statusText })
    if (!this.contains(card)) this.append(card)
    new LiveCard(card, this, signal)
  }

  protected refuse(detail: WaiterErrorDetail): void {
    const refusal = element('p', { role: 'alert', 'data-waiter-refusal': '' }, detail.message)
    this.querySelector('[data-waiter-refusal]')?.remove()
    this.append(refusal)
    if (detail.status === 0 || detail.status >= 500) setTimeout(() => refusal.remove(), NO_ANSWER_SHOWN_MS)
    this.emit('waiter:error', detail)
  }

  readonly #onSubmit = async (event: SubmitEvent): Promise<void> => {
    const { submitter, target } = event
    const form = target as HTMLFormElement
    const isNamed = this.hasAttribute('for') && form.getAttribute('id') === this.getAttribute('for')
    if (event.defaultPrevented || !(isNamed || this.contains(form)) || form.closest(CARD)) return
    event.preventDefault()
    if (this.#isSending) return
    this.#isSending = true
    setBusy(submitter, true)
    this.querySelector('[data-waiter-refusal]')?.remove()
    const leastBusy = sleep(LEAST_BUSY_MS)
    const answer = await this.#sender.send(form, submitter, this)
    if (!('url' in answer)) this.refuse(answer)
    else {
      // A new run is never paused, so this request has joined an earlier one.
      this.src = answer.status === 'paused' ? `${answer.url}?joined=1` : answer.url
      await leastBusy
    }
    this.#isSending = false
    setBusy(submitter, false)
  }
}
