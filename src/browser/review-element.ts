// The script of an import's review. No other page has to load it.

const FORM = 'form[data-waiter-review]'
const TIMEOUT_MS = 20_000

/** Scrolls a preview that is wider than the screen to the first column in question. */
function showAskedColumn(form: HTMLElement): void {
  const [box, asked] = [form.querySelector('.waiter-scroll'), form.querySelector('[data-asked]')]
  if (!box || !asked) return
  const [outer, inner] = [box.getBoundingClientRect(), asked.getBoundingClientRect()]
  box.scrollLeft += inner.x + inner.width / 2 - (outer.x + outer.width / 2)
}

/** Takes a newer form's content over, and keeps the keyboard's place and what was scrolled. */
function adopt(form: HTMLFormElement, newer: HTMLFormElement): void {
  const focused = form.contains(document.activeElement)
    ? (document.activeElement as HTMLInputElement)
    : undefined
  const scrolled = (): Element[] => [...form.querySelectorAll('.waiter-scroll, .waiter-doubted')]
  const positions = scrolled().map(({ scrollLeft: left, scrollTop: top }) => ({ left, top }))
  if (form.querySelector('details')?.open) newer.querySelector('details')?.setAttribute('open', '')
  form.replaceChildren(...newer.childNodes)
  for (const [at, box] of scrolled().entries()) box.scrollTo(positions[at])
  const isTwin = ({ tagName, name, value, type, className }: HTMLInputElement): boolean =>
    tagName === focused?.tagName &&
    name === focused.name &&
    className === focused.className &&
    (!/radio|checkbox/.test(type) || value === focused.value)
  const twin = [...form.querySelectorAll<HTMLInputElement>(':not([hidden])')].find(isTwin)
  // The user may have gone on typing while the answer was on its way.
  if (twin && focused?.type === 'text') twin.value = focused.value
  twin?.focus({ preventScroll: true })
  const status = form.parentElement?.querySelector('[role=status]')
  if (status) status.textContent = form.querySelector('[data-waiter-summary]')?.textContent ?? ''
}

/** Makes the review page's preview follow each choice, without a reload. */
function enhanceReview(form: HTMLFormElement): void {
  const url = form.dataset.waiterReview as string
  let latest: AbortController | undefined
  let isAdopting = false

  async function fetchForm(body: string, signal: AbortSignal): Promise<HTMLFormElement | null> {
    const response = await fetch(url, {
      method: 'POST',
      body: new URLSearchParams(body),
      signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]),
    })
    // The run has moved on, or the user must sign in. In that case this choice is sent when they are back.
    if (response.redirected || response.status === 401) {
      sessionStorage.setItem(url, body)
      location.replace(response.url)
    }
    return new DOMParser().parseFromString(await response.text(), 'text/html').querySelector(FORM)
  }

  async function update(body: string): Promise<void> {
    latest?.abort()
    latest = new AbortController()
    const { signal } = latest
    form.ariaBusy = 'true'
    const newer = await fetchForm(body, signal).catch(() => null)
    if (signal.aborted) return
    form.ariaBusy = null
    // A preview that could not be had is hidden, with its counts, because it would contradict the choice.
    form.toggleAttribute('data-stale', !newer)
    isAdopting = true
    if (newer) adopt(form, newer)
    isAdopting = false
  }

  function onAnswer({ type, target }: Event): void {
    const { name, type: kind, defaultChecked, value, defaultValue } = target as HTMLInputElement
    // A click on the proposed choice changes nothing, but it answers the question.
    if (type === 'click' && !(kind === 'radio' && defaultChecked)) return
    // When `adopt` removes the field that is being typed in, the browser fires events as if the user had left it.
    if (isAdopting) return
    // A text that `adopt` has carried over causes no `change`, so leaving its field counts as the answer.
    if (type === 'focusout' && (kind !== 'text' || value === defaultValue)) return
    void update(
      `${new URLSearchParams(new FormData(form) as unknown as string[][])}&touched=${encodeURIComponent(name)}`,
    )
  }

  for (const type of ['change', 'click', 'focusout']) form.addEventListener(type, onAnswer)
  form.addEventListener('submit', () => latest?.abort())
  showAskedColumn(form)
  const unsent = sessionStorage.getItem(url)
  sessionStorage.removeItem(url)
  if (unsent) void update(unsent)
}

/** `<waiter-review>` is an empty element at the end of that page. As `<waiter-page>` does, it sets the page up. */
class WaiterReview extends HTMLElement {
  connectedCallback(): void {
    enhanceReview(this.parentElement?.querySelector(FORM) as HTMLFormElement)
  }
}

if (!customElements.get('waiter-review')) customElements.define('waiter-review', WaiterReview)
