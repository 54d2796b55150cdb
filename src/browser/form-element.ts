// The script of the pages that have a job's form or a review. No other page has to load it.

import { enhanceFields } from './fields.js'
import { enhanceReview } from './review.js'
import { enhanceUpload } from './upload.js'

/** `<waiter-form>` is an empty element at the end of such a page. As `<waiter-page>` does, it sets that page up. */
class WaiterForm extends HTMLElement {
  #connected: AbortController | undefined

  connectedCallback(): void {
    const page = this.parentElement as HTMLElement
    const forms = (kind: string): HTMLFormElement[] => [
      ...page.querySelectorAll<HTMLFormElement>(`form[data-waiter-${kind}]`),
    ]
    this.#connected = new AbortController()
    forms('fields').forEach(enhanceFields)
    forms('review').forEach(enhanceReview)
    for (const form of forms('upload')) enhanceUpload(form, this.#connected.signal)
  }

  disconnectedCallback(): void {
    this.#connected?.abort()
  }
}

if (!customElements.get('waiter-form')) customElements.define('waiter-form', WaiterForm)
