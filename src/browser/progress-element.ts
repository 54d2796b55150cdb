import { hasEnded, isLast, type Snapshot } from '../runs/record/snapshot.js'
import { WaiterElement, type WaiterErrorDetail } from './base-element.js'
import { CARD, Card } from './card.js'
import type { ConnectionState } from './connection.js'
import { element } from './dom.js'
import { fetchCard } from './fetch-card.js'
import { submitForm } from './submit.js'
import { watchRun } from './watch-run.js'

const LONGEST_TIMER = 2 ** 31 - 1

/** `<waiter-progress>`: one run's card, kept up to date. */
export class WaiterProgress extends WaiterElement {
  #card: Card | undefined
  #snapshot: Snapshot | undefined
  #refreshing = false
  #submitting = false

  override connectedCallback(): void {
    super.connectedCallback()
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
    this.#snapshot = undefined
    this.#refreshing = false
    const root = this.querySelector<HTMLElement>(CARD) ?? (await this.#fetchCard('inline', signal))
    if (!root || signal.aborted) return
    if (!this.contains(root)) this.append(root)
    const card = this.#card?.root === root ? this.#card : new Card(root)
    this.#card = card
    this.#watch(card, signal)
  }

  #watch(card: Card, signal: AbortSignal): void {
    const onConnection = (state: ConnectionState): void => {
      if (state === 'gone') this.emit('waiter:error', { status: 404, message: card.warn('run.gone') })
      else if (state === 'reconnecting') card.warn('run.reconnecting')
      else if (this.#snapshot) card.paint(this.#snapshot)
    }
    const stop = watchRun(this.src, (snapshot) => this.#show(card, snapshot, signal), {
      onConnection,
      ...this.requestOptions(),
    })
    signal.addEventListener('abort', stop)
  }

  #show(card: Card, snapshot: Snapshot, signal: AbortSignal): void {
    const before = this.#snapshot
    this.#snapshot = snapshot
    const { tab } = card.paint(snapshot)
    const { variant, redirect } = card.root.dataset
    if (variant === 'page') document.title = tab
    this.emit('waiter:update', snapshot)
    if (hasEnded(snapshot.status) && !(before && hasEnded(before.status))) this.emit('waiter:end', snapshot)

    // `replace` leaves no entry in the history for the Back button to get caught on.
    const next = snapshot.warnings?.length ? undefined : snapshot.result?.url
    if (next && redirect !== undefined && !card.busy) location.replace(next)
    if (snapshot.notice === 'review' && variant === 'page' && !card.busy)
      location.replace(`${snapshot.url}/review`)
    void this.#refresh(card, signal)

    // Look again when the result expires. If it has not, this device's clock is ahead.
    if (snapshot.status !== 'succeeded' || !snapshot.expiresAt || !isLast(snapshot)) return
    const left = Date.parse(snapshot.expiresAt) - Date.now() + 500
    const wait = before?.version === snapshot.version ? Math.max(left, 60_000) : left
    const timer = setTimeout(() => this.#watch(card, signal), Math.min(wait, LONGEST_TIMER))
    signal.addEventListener('abort', () => clearTimeout(timer))
  }

  /** Fetches the parts that the server renders, for as long as they are behind the snapshot. */
  async #refresh(card: Card, signal: AbortSignal): Promise<void> {
    if (this.#refreshing) return
    this.#refreshing = true
    const { dataset } = card.root
    while (
      this.#snapshot &&
      this.#snapshot.version > Number(dataset.version) &&
      card.paint(this.#snapshot).phase !== dataset.phase
    ) {
      const newer = await this.#fetchCard(dataset.variant as string, signal)
      if (signal.aborted) return
      if (!newer || newer.dataset.version === dataset.version) break
      card.adopt(newer)
    }
    this.#refreshing = false
  }

  async #fetchCard(variant: string, signal: AbortSignal): Promise<HTMLElement | null> {
    const answer = await fetchCard(this.src, variant, this.requestOptions(), signal)
    if (!(answer instanceof Response)) return answer
    this.emit('waiter:error', { status: answer.status, message: answer.statusText })
    return null
  }

  protected refuse(detail: WaiterErrorDetail): void {
    this.querySelector('[data-waiter-refusal]')?.remove()
    this.append(element('p', { role: 'alert', 'data-waiter-refusal': '' }, detail.message))
    this.emit('waiter:error', detail)
  }

  readonly #onSubmit = async (event: SubmitEvent): Promise<void> => {
    const form = event.target as HTMLFormElement
    const card = form.closest<HTMLElement>(CARD)
    const named = this.hasAttribute('for') && form.getAttribute('id') === this.getAttribute('for')
    // On the waiter's own pages, only these forms leave the user where they are. The others are posted the ordinary way.
    const staysInPlace =
      !card || card.dataset.variant === 'inline' || /\/(pause|resume|cancel)(\?|$)/.test(form.action)
    if (event.defaultPrevented || !(named || this.contains(form)) || !staysInPlace) return
    event.preventDefault()
    if (this.#submitting) return
    this.#submitting = true
    this.querySelector('[data-waiter-refusal]')?.remove()
    const answer = await submitForm(form, event.submitter, this)
    this.#submitting = false
    if (!('url' in answer)) this.refuse(answer)
    else if (card?.dataset.variant !== 'page') this.src = answer.url
  }
}
