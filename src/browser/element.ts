import { hasEnded, isLast, type Snapshot } from '../runs/record/snapshot.js'
import { CARD, Card } from './card.js'
import { fetchCard } from './fetch-card.js'
import type { RequestOptions } from './requests.js'
import { downloadUrl } from './requests.js'
import { submitForm } from './submit.js'
import { type ConnectionState, watchRun } from './watch-run.js'

/** The events of `<waiter-progress>`. They bubble. */
export interface WaiterProgressEvents {
  'waiter:update': CustomEvent<Snapshot>
  /** Once, when the run has ended in any way. */
  'waiter:end': CustomEvent<Snapshot>
  /** A form was refused, or the run cannot be shown. */
  'waiter:error': CustomEvent<{ status: number; message: string }>
}

declare global {
  interface GlobalEventHandlersEventMap extends WaiterProgressEvents {}
}

const LONGEST_TIMER = 2 ** 31 - 1

/** In a function, because `HTMLElement` does not exist during server rendering. */
export function createElementClass(): CustomElementConstructor {
  return class WaiterProgress extends HTMLElement {
    static observedAttributes = ['src']
    /** As in `watchRun`. `declare`, so that a value that was set before the element was defined stays. */
    declare headers: RequestOptions['headers']
    #card: Card | undefined
    #snapshot: Snapshot | undefined
    /** Ends all that belongs to the current `src`. */
    #session: AbortController | undefined
    #refreshing = false
    #submitting = false

    get src(): string {
      return this.getAttribute('src') ?? ''
    }

    set src(url: string) {
      this.setAttribute('src', url)
    }

    get credentials(): RequestOptions['credentials'] {
      return (this.getAttribute('credentials') as RequestCredentials | null) ?? undefined
    }

    set credentials(value: RequestCredentials) {
      this.setAttribute('credentials', value)
    }

    connectedCallback(): void {
      this.addEventListener('click', this.#onClick)
      document.addEventListener('submit', this.#onSubmit)
      this.#start()
    }

    disconnectedCallback(): void {
      document.removeEventListener('submit', this.#onSubmit)
      this.#session?.abort()
      this.#session = undefined
    }

    attributeChangedCallback(_: string, before: string | null): void {
      if (!this.#session) return
      if (before !== this.src) this.querySelector(CARD)?.remove()
      this.#start()
    }

    #emit<Name extends keyof WaiterProgressEvents>(
      name: Name,
      detail: WaiterProgressEvents[Name]['detail'],
    ): void {
      this.dispatchEvent(new CustomEvent(name, { detail, bubbles: true }))
    }

    /** `headers` is read for each request, so that the app can replace it. */
    #options(): RequestOptions {
      const headers = (): HeadersInit | Promise<HeadersInit> =>
        typeof this.headers === 'function' ? this.headers() : (this.headers ?? {})
      return { headers: this.headers && headers, credentials: this.credentials }
    }

    async #start(): Promise<void> {
      this.#session?.abort()
      this.#session = new AbortController()
      const { signal } = this.#session
      this.#snapshot = undefined
      this.#refreshing = false
      // Frameworks set properties one by one, and `headers` may follow `src`.
      await null
      if (!this.src || signal.aborted) return
      const root = this.querySelector<HTMLElement>(CARD) ?? (await this.#fetchCard('inline', signal))
      if (!root || signal.aborted) return
      if (!this.contains(root)) this.append(root)
      const card = this.#card?.root === root ? this.#card : new Card(root)
      this.#card = card
      this.#watch(card, signal)
    }

    #watch(card: Card, signal: AbortSignal): void {
      const onConnection = (state: ConnectionState): void => {
        if (state === 'gone') this.#emit('waiter:error', { status: 404, message: card.warn('run.gone') })
        else if (state === 'reconnecting') card.warn('run.reconnecting')
        else if (this.#snapshot) card.paint(this.#snapshot)
      }
      const stop = watchRun(this.src, (snapshot) => this.#show(card, snapshot, signal), {
        onConnection,
        ...this.#options(),
      })
      signal.addEventListener('abort', stop)
    }

    #show(card: Card, snapshot: Snapshot, signal: AbortSignal): void {
      const before = this.#snapshot
      this.#snapshot = snapshot
      const { tab } = card.paint(snapshot)
      const { variant, redirect } = card.root.dataset
      if (variant === 'page') document.title = tab
      this.#emit('waiter:update', snapshot)
      if (hasEnded(snapshot.status) && !(before && hasEnded(before.status)))
        this.#emit('waiter:end', snapshot)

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
      const answer = await fetchCard(this.src, variant, this.#options(), signal)
      if (!(answer instanceof Response)) return answer
      this.#emit('waiter:error', { status: answer.status, message: answer.statusText })
      return null
    }

    /** A link carries no header, so it gets a ticket at the moment that it is followed. */
    readonly #onClick = (event: MouseEvent): void => {
      const link = (event.target as Element).closest<HTMLAnchorElement>(`${CARD} a`)
      if (!this.headers || !link || !/\/runs\/\w+\/(file|skipped)$/.test(link.href)) return
      event.preventDefault()
      this.querySelector('[data-waiter-refusal]')?.remove()
      downloadUrl(link.href, this).then(
        (url) => location.assign(url),
        ({ status = 0, message }) => this.#refuse({ status, message }),
      )
    }

    #refuse(answer: { status: number; message: string }): void {
      this.querySelector('[data-waiter-refusal]')?.remove()
      const refusal = Object.assign(document.createElement('p'), {
        textContent: answer.message,
        role: 'alert',
      })
      refusal.dataset.waiterRefusal = ''
      this.append(refusal)
      this.#emit('waiter:error', answer)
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
      if (!('url' in answer)) this.#refuse(answer)
      else if (card?.dataset.variant !== 'page') this.src = answer.url
    }
  }
}
