// The script of the pages that have a job's form. No other page has to load it.

import { enhanceFields } from './fields.js'
import { sendInPlace } from './send-form.js'

/** `<waiter-form>` is an empty element at the end of such a page. As `<waiter-page>` does, it sets that page up. */
class WaiterForm extends HTMLElement {
  #connected: AbortController | undefined

  connectedCallback(): void {
    const form = this.parentElement?.querySelector('form[data-waiter-fields]') as HTMLFormElement
    this.#connected = new AbortController()
    enhanceFields(form)
    sendInPlace(form, this.#connected.signal)
  }

  disconnectedCallback(): void {
    this.#connected?.abort()
  }
}

if (!customElements.get('waiter-form')) customElements.define('waiter-form', WaiterForm)
