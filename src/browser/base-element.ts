import type { Snapshot } from '../runs/record/snapshot.js'
import { BaseElement, setBusy } from './dom.js'
import { refusalOf, type WaiterErrorDetail } from './refusal.js'
import { downloadUrl, type RequestOptions } from './requests.js'

/** The events of `<waiter-progress>` and `<waiter-tray>`. They bubble. */
export interface WaiterProgressEvents {
  'waiter:update': CustomEvent<Snapshot>
  /** Once, when a run has ended in any way. */
  'waiter:end': CustomEvent<Snapshot>
  'waiter:error': CustomEvent<WaiterErrorDetail>
}

declare global {
  interface GlobalEventHandlersEventMap extends WaiterProgressEvents {}
}

/** What both elements have: a `src`, the options for reaching it, and their events. */
export abstract class WaiterElement extends BaseElement {
  static observedAttributes = ['src']
  /** As in `watchRun`. It uses `declare`, because a real field would erase a value set before the element was defined. */
  declare headers: RequestOptions['headers']
  /** Aborting this stops the requests, the socket and the listeners that were started for the current `src`. */
  #session: AbortController | undefined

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
    void this.#restart()
  }

  disconnectedCallback(): void {
    this.#session?.abort()
    this.#session = undefined
  }

  attributeChangedCallback(_: string, before: string | null): void {
    if (!this.#session) return
    if (before !== this.src) this.clear()
    void this.#restart()
  }

  /** Shows what `src` names, until the signal fires. */
  protected abstract start(signal: AbortSignal): unknown
  /** Removes what was shown for the former `src`. */
  protected abstract clear(): void
  /** Tells the user of a refusal. */
  protected abstract refuse(detail: WaiterErrorDetail): void

  emit<Name extends keyof WaiterProgressEvents>(
    name: Name,
    detail: WaiterProgressEvents[Name]['detail'],
  ): void {
    this.dispatchEvent(new CustomEvent(name, { detail, bubbles: true }))
  }

  /** `headers` is read for each request, so that the app can replace it. */
  requestOptions(): RequestOptions {
    const headers = (): HeadersInit | Promise<HeadersInit> =>
      typeof this.headers === 'function' ? this.headers() : (this.headers ?? {})
    return { headers: this.headers && headers, credentials: this.credentials }
  }

  async #restart(): Promise<void> {
    this.#session?.abort()
    this.#session = new AbortController()
    const { signal } = this.#session
    // This waits for one microtask, because frameworks set properties one by one and may set `headers` after `src`.
    await null
    if (this.src && !signal.aborted) this.start(signal)
  }

  /** A browser cannot send `headers` with a download link, so a click first fetches an access ticket for the URL. */
  readonly #onClick = (event: MouseEvent): void => {
    const link = (event.target as Element).closest<HTMLAnchorElement>('.waiter a')
    if (!this.headers || !link || !/\/runs\/\w+\/(file|skipped)$/.test(link.pathname)) return
    event.preventDefault()
    this.querySelector('[data-waiter-refusal]')?.remove()
    setBusy(link, true)
    downloadUrl(link.href, this)
      .then((url) => location.assign(url))
      .catch((error: unknown) => this.refuse(refusalOf(error, link)))
      .finally(() => setBusy(link, false))
  }
}
