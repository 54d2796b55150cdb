import { BaseElement } from './dom.js'
import { guardForms } from './guard-forms.js'
import { localizeTimes } from './times.js'

/**
 * `<waiter-page>` is an empty element at the end of each of our pages. It sets that page up, whether the browser loaded
 * it or Turbo or htmx swapped it in.
 */
export class WaiterPage extends BaseElement {
  #connected: AbortController | undefined

  connectedCallback(): void {
    const page = this.parentElement as HTMLElement
    this.#connected = new AbortController()
    localizeTimes(page)
    guardForms(page, this.dataset.ping as string, this.#connected.signal)
  }

  disconnectedCallback(): void {
    this.#connected?.abort()
  }
}
