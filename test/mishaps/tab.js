// biome-ignore-all lint/performance/useDomNodeTextContent: these checks are about the text that a person can see.
import { setTimeout as sleep } from 'node:timers/promises'

export const FILLINGS = { email: 'sales@example.com', password: 'correct horse battery' }
/** A bad address, and a password that is long enough to be chosen but opens no other link. */
const SLIPS = { email: 'sales@example', password: 'correct horse batery' }
/** Controls that lead out of what is being tried. A sign-out is among the mishaps instead. */
const LEFT_ALONE = /Queues|Inbox|Sign out|Finance|Market/

/** Runs in the browser: what a person sees on the page. It goes by words, so that it can read an earlier release too. */
function readPage() {
  const isShown = (element) => element.checkVisibility() && !element.closest('.waiter-unseen')
  const all = (selector, within = document) => [...within.querySelectorAll(selector)].filter(isShown)
  const idIn = (element) =>
    /runs\/(\w{32})/.exec(element.closest('[src*="/runs/"]')?.outerHTML ?? element.outerHTML)?.[1]
  const controls = all('a[href], button, summary, .waiter-review :is([type=radio], [type=checkbox])')
  const isTrayOpen = document.querySelector('.waiter-tray-panel:popover-open') !== null
  function isUnderTray(control) {
    const { x, y, width, height } = control.getBoundingClientRect()
    const top = document.elementFromPoint(x + width / 2, y + height / 2)
    return Boolean(top?.closest('waiter-tray')) && !control.closest('waiter-tray')
  }
  const unseen = [...document.querySelectorAll('.waiter-unseen')].map(({ innerText }) => innerText.trim())
  window.mishapControls = controls
  return {
    path: location.pathname,
    text: unseen.reduce((text, aloud) => (aloud ? text.replace(aloud, '') : text), document.body.innerText),
    runs: all('[data-waiter-run], waiter-tray li').map((element) => ({
      id: idIn(element),
      status: element.querySelector('[data-slot=status], .waiter-status, .waiter-small')?.innerText ?? '',
      text: element.innerText,
      controls: all('a, button', element).map(({ innerText }) => innerText.trim()),
      isLive: element.closest('waiter-progress, waiter-tray') !== null,
    })),
    controls: controls.map((control) => ({
      label: (control.ariaLabel ?? (control.labels?.[0] ?? control).innerText).trim(),
      isOurs: control.closest('.waiter') !== null,
      isInHeader: control.closest('header') !== null && !control.closest('.waiter'),
      posts:
        control.form?.method === 'post' &&
        control.type === 'submit' &&
        !control.hasAttribute('formmethod') &&
        control.form.getAttribute('action'),
    })),
    covered: isTrayOpen ? [] : controls.filter(isUnderTray).map(({ innerText }) => innerText),
  }
}

/** One tab of the browser, and what a person does with it. */
export class Tab {
  errors = []
  /** The method of the request that led to this page, and the navigation that has had no answer yet. */
  method = 'GET'
  #pending

  constructor(page) {
    this.page = page
    page.on('pageerror', (error) => this.errors.push(error.message))
    page.on('dialog', (dialog) => dialog.dismiss())
    page.on('request', (request) => {
      if (request.isNavigationRequest()) this.#pending = request
    })
    const settle = (request) => {
      if (request !== this.#pending) return
      this.#pending = undefined
      this.method = request.method()
    }
    page.on('requestfinished', settle).on('requestfailed', settle)
  }

  get isBrowserError() {
    return !this.page.url().startsWith('http')
  }

  /** Resolves to `undefined` while the tab is loading, when a browser answers no questions. */
  async read() {
    if (this.#pending || this.isBrowserError) return undefined
    return Promise.race([this.page.evaluate(readPage).catch(() => undefined), sleep(2000)])
  }

  /** Starts something without waiting for a page that may never come. */
  async begin(action) {
    await Promise.race([action.catch(() => {}), sleep(1500)])
  }

  /** The controls that may be clicked, each with its place in what `read` last gave. */
  choices({ controls }) {
    return controls.map((control, at) => ({ ...control, at })).filter(({ label }) => !LEFT_ALONE.test(label))
  }

  async fillIn(slips) {
    const { page } = this
    for (const box of await page.locator('[name=waiter-mail]').all()) await box.check({ timeout: 1000 })
    for (const [name, value] of Object.entries(slips ? SLIPS : FILLINGS))
      for (const field of await page.locator(`.waiter [name=${name}]:visible`).all())
        await field.fill(value, { timeout: 1000 })
    for (const field of await page.locator('[type=file]').all())
      await field.setInputFiles('examples/shop/messy-prices.csv')
  }

  /** Clicks at the control's place, so that a second click hits whatever is there by then. Resolves to whether it could. */
  async click({ at }, times) {
    const spot = await this.page.evaluate((index) => {
      const control = window.mishapControls[index]
      control.scrollIntoView({ block: 'nearest' })
      const { x, y, width, height } = control.getClientRects()[0]
      const centre = [x + width / 2, y + height / 2]
      return control.contains(document.elementFromPoint(...centre)) && centre
    }, at)
    if (!spot) return false
    const { mouse } = this.page
    await mouse.move(...spot)
    for (let clickCount = 1; clickCount <= times; clickCount++) {
      await this.begin(mouse.down({ clickCount }).then(() => mouse.up({ clickCount })))
      await sleep(130)
    }
    return true
  }
}
