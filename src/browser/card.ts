import type { Snapshot } from '../runs/record/snapshot.js'
import { hasMoved } from '../runs/record/snapshot.js'
import { createTranslator, type Translator } from '../texts/translate.js'
import { element, setText } from './dom.js'
import { type Presentation, present, STALLED_MS } from './present.js'

export const CARD = '[data-waiter-run]'

/** The server writes times in UTC, because it does not know the reader's zone. */
export function localizeTimes(root: ParentNode): void {
  for (const time of root.querySelectorAll<HTMLTimeElement>('time[data-locale]')) {
    time.textContent = createTranslator(time.dataset.locale as string, {}).time(time.dateTime)
  }
}

/** The server-rendered markup of one run, and the ways to bring it up to date. */
export class Card {
  readonly #t: Translator
  /** Each region's markup as the server last gave it. */
  readonly #regions = new Map<string, string>()
  #announced: string | undefined
  #shown: Snapshot | undefined
  #movedAt: number | undefined
  #stallTimer: ReturnType<typeof setTimeout> | undefined

  constructor(readonly root: HTMLElement) {
    this.#t = createTranslator(root.lang, JSON.parse(root.dataset.texts as string))
    for (const region of root.querySelectorAll<HTMLElement>('[data-region]'))
      this.#regions.set(region.dataset.region as string, region.innerHTML)
    localizeTimes(root)
    // As a span, because this device's clock may be wrong.
    if (root.dataset.still) this.#movedAt = Date.now() - Number(root.dataset.still)
  }

  /** Whether someone is filling in the mail form. */
  get busy(): boolean {
    return [...this.root.querySelectorAll('input')].some(
      (input) => input === document.activeElement || input.value !== input.defaultValue,
    )
  }

  paint(snapshot: Snapshot): Presentation {
    this.#noteMovement(snapshot)
    const presentation = present(snapshot, this.#t, this.#movedAt)
    const { slots, value, steps } = presentation
    this.#listSteps(steps)
    const step = steps.find(({ status }) => status === 'running')?.name ?? ''
    for (const [name, text] of Object.entries(slots)) setText(this.#slot(name), text)
    // A server of an earlier release sends no warnings.
    const warned = this.#listWarnings(snapshot.warnings ?? [])
    this.root.dataset.status = snapshot.status
    const bar = this.root.querySelector('progress')
    if (value === null) bar?.removeAttribute('value')
    else bar?.setAttribute('value', String(value))

    // A screen reader hears of each change of status and each quarter, not of each step.
    const news = [
      snapshot.status,
      snapshot.attempt,
      step,
      Math.floor((value ?? 0) / 25),
      slots.notice,
      slots.error,
    ].join()
    if (this.#announced !== undefined && news !== this.#announced)
      this.#announce(slots.status, step, slots.percent, slots.notice, slots.error, ...warned)
    else this.#announce(...warned)
    this.#announced = news
    return presentation
  }

  /** Returns what it says. */
  warn(key: 'run.reconnecting' | 'run.gone'): string {
    clearTimeout(this.#stallTimer)
    setText(this.#slot('notice'), this.#t(key))
    setText(this.#slot('eta'), '')
    this.#announce(this.#t(key))
    return this.#t(key)
  }

  /** Takes over the regions of a newer rendering, except a form that is being filled in. */
  adopt(newer: HTMLElement): void {
    for (const next of newer.querySelectorAll<HTMLElement>('[data-region]')) {
      const name = next.dataset.region as string
      const region = this.root.querySelector<HTMLElement>(`[data-region="${name}"]`)
      if (
        !region ||
        this.#regions.get(name) === next.innerHTML ||
        (region.querySelector('input') && this.busy)
      )
        continue
      this.#regions.set(name, next.innerHTML)
      const hadFocus = region.contains(document.activeElement)
      if (region.querySelector('details[open]')) next.querySelector('details')?.setAttribute('open', '')
      region.replaceChildren(...next.childNodes)
      localizeTimes(region)
      if (hadFocus) this.#focusNear(region)
      if (name === 'mail') this.#announce(region.querySelector('.waiter-mail-status')?.textContent ?? '')
    }
    this.root.dataset.phase = newer.dataset.phase
    this.root.dataset.version = newer.dataset.version
  }

  /** With no control left, the card itself keeps the keyboard's place in the page. */
  #focusNear(region: HTMLElement): void {
    const control = [region, this.root]
      .flatMap((within) => [...within.querySelectorAll<HTMLElement>('a, button, summary')])
      .find((element) => element.checkVisibility())
    if (!control) this.root.tabIndex = -1
    ;(control ?? this.root).focus()
  }

  #listSteps(steps: Presentation['steps']): void {
    const list = this.root.querySelector('.waiter-steps')
    if (list?.textContent === steps.map(({ name, note }) => `${name} ${note}`).join('')) return
    list?.replaceChildren(
      ...steps.map(({ name, status, note }) =>
        element('li', { 'data-step': status }, element('bdi', {}, name), ' ', element('span', {}, note)),
      ),
    )
  }

  /** Returns those that were not listed before. */
  #listWarnings(warnings: string[]): string[] {
    const list = this.root.querySelector('[data-warnings]')
    if (!list) return []
    const listed = [...list.children].map((item) => item.textContent)
    const added = warnings.filter((text) => !listed.includes(text))
    if (added.length > 0 || listed.length !== warnings.length)
      list.replaceChildren(...warnings.map((text) => element('li', { dir: 'auto' }, text)))
    return added
  }

  #noteMovement(snapshot: Snapshot): void {
    const before = this.#shown
    this.#shown = snapshot
    const moved = before ? hasMoved(before, snapshot) : snapshot.version > Number(this.root.dataset.version)
    // A job that never reports has no progress to miss.
    const reports = snapshot.done !== null || snapshot.percentage || snapshot.message
    if (snapshot.status !== 'running' || !reports) this.#movedAt = undefined
    else if (moved || this.#movedAt === undefined) this.#movedAt = Date.now()
    clearTimeout(this.#stallTimer)
    const left = (this.#movedAt ?? 0) + STALLED_MS - Date.now()
    if (left > 0) this.#stallTimer = setTimeout(() => this.paint(snapshot), left)
  }

  #slot(name: string): Element | null {
    return this.root.querySelector(`[data-slot="${name}"]`)
  }

  #announce(...parts: string[]): void {
    const text = parts
      .filter(Boolean)
      .reduce((said, part) => `${said}${/^$|[.。…!?؟]$/.test(said) ? '' : '.'} ${part}`.trim(), '')
    if (text) setText(this.#slot('announcement'), text)
  }
}
