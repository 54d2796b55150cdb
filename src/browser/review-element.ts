// The script of an import's review. No other page has to load it.

const FORM = 'form[data-waiter-review]'
const TIMEOUT_MS = 20_000

/** Makes the review page's preview follow each choice, without a reload. */
function enhanceReview(form: HTMLFormElement): void {
  let latest: AbortController | undefined

  async function fetchForm(signal: AbortSignal): Promise<HTMLFormElement | null> {
    const body = new URLSearchParams(new FormData(form) as unknown as string[][])
    const response = await fetch(form.dataset.waiterReview as string, {
      method: 'POST',
      body,
      signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]),
    })
    // The run has moved on, as when it was confirmed in another tab.
    if (response.redirected) location.replace(response.url)
    return new DOMParser().parseFromString(await response.text(), 'text/html').querySelector(FORM)
  }

  /** Takes the newer form's content over, and keeps the keyboard's place in it. */
  function adopt(newer: HTMLFormElement): void {
    const focused = form.contains(document.activeElement)
      ? (document.activeElement as HTMLInputElement)
      : undefined
    newer.querySelector('details')?.toggleAttribute('open', form.querySelector('details')?.open)
    form.replaceChildren(...newer.childNodes)
    const isTwin = ({ tagName, name, value, type, className }: HTMLInputElement): boolean =>
      tagName === focused?.tagName &&
      name === focused.name &&
      className === focused.className &&
      (type !== 'radio' || value === focused.value)
    ;[...form.querySelectorAll<HTMLInputElement>('*')].find(isTwin)?.focus()
    const status = form.parentElement?.querySelector('[role=status]')
    if (status) status.textContent = form.querySelector('[data-waiter-summary]')?.textContent ?? ''
  }

  form.addEventListener('change', async () => {
    latest?.abort()
    latest = new AbortController()
    const { signal } = latest
    form.ariaBusy = 'true'
    const newer = await fetchForm(signal).catch(() => null)
    if (signal.aborted) return
    form.ariaBusy = null
    // If the preview cannot be had, the button that asks for it is shown instead.
    if (newer) adopt(newer)
    else form.querySelector('.waiter-no-script')?.classList.remove('waiter-no-script')
  })
  form.addEventListener('submit', () => latest?.abort())
}

/** `<waiter-review>` is an empty element at the end of that page. As `<waiter-page>` does, it sets the page up. */
class WaiterReview extends HTMLElement {
  connectedCallback(): void {
    enhanceReview(this.parentElement?.querySelector(FORM) as HTMLFormElement)
  }
}

if (!customElements.get('waiter-review')) customElements.define('waiter-review', WaiterReview)
