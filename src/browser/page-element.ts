import { BaseElement } from './dom.js'
import { enhanceFields } from './fields.js'
import { guardForms } from './guard-forms.js'
import { enhanceReview } from './review.js'
import { localizeTimes } from './times.js'
import { enhanceUpload } from './upload.js'

/**
 * `<waiter-page>` is an empty element at the end of each of our pages. It sets that page up, whether the browser loaded
 * it or Turbo or htmx swapped it in.
 */
export class WaiterPage extends BaseElement {
  #connected: AbortController | undefined

  connectedCallback(): void {
    const page = this.parentElement as HTMLElement
    const forms = (kind: string): HTMLFormElement[] => [
      ...page.querySelectorAll<HTMLFormElement>(`form[data-waiter-${kind}]`),
    ]
    this.#connected = new AbortController()
    const { signal } = this.#connected
    localizeTimes(page)
    forms('fields').forEach(enhanceFields)
    forms('review').forEach(enhanceReview)
    for (const form of forms('upload')) enhanceUpload(form, signal)
    guardForms(page, this.dataset.ping as string, signal)
  }

  disconnectedCallback(): void {
    this.#connected?.abort()
  }
}
