import { createTranslator, type Translator } from '../texts/translate.js'
import { element, setBusy, setText } from './dom.js'
import { type Presentation, present, type Situation } from './present.js'
import { localizeTimes } from './times.js'

export const CARD = '[data-waiter-run]'

/** The action that a form of the card stands for, which is the last part of its path. */
export function actionOf(form: HTMLFormElement | null): string | undefined {
  return /\/runs\/\w+\/([\w-]+)(\?|$)/.exec(form?.getAttribute('action') ?? '')?.[1]
}

/** What the server knew when it rendered this card. A host's copy of an earlier template does not have it. */
export function renderedSituation(card: HTMLElement): Situation | undefined {
  const situation: Situation | null = JSON.parse(card.dataset.situation ?? 'null')
  // The standstill is counted back from now, because this device's clock may be wrong.
  if (situation?.standstill) situation.standstill.since = Date.now() - situation.standstill.ms
  return situation ?? undefined
}

/** The server-rendered markup of one run. `paint` sets every part that can change, so nothing is ever left behind. */
export class Card {
  readonly t: Translator
  /** Each region's markup as the server last gave it. */
  readonly #regions = new Map<string, string>()
  #announced: string | undefined

  constructor(readonly root: HTMLElement) {
    this.t = createTranslator(root.lang, JSON.parse(root.dataset.texts as string))
    for (const region of root.querySelectorAll<HTMLElement>('[data-region]'))
      this.#regions.set(region.dataset.region as string, region.innerHTML)
    localizeTimes(root)
  }

  /** Whether someone is filling in the mail form. */
  get isBeingFilledIn(): boolean {
    return [...this.root.querySelectorAll('input')].some(
      (input) => input === document.activeElement || input.value !== input.defaultValue,
    )
  }

  /** `newer` is a later rendering of the card, whose regions are taken over first. */
  paint(situation: Situation, newer?: HTMLElement): Presentation {
    const { root } = this
    const focused = root.contains(document.activeElement)
      ? (document.activeElement as HTMLElement)
      : undefined
    const presentation = present(situation, this.t)
    const { look, slots, value, busy, isAsking } = presentation
    const mailNews = newer ? this.#adopt(newer) : ''
    Object.assign(root.dataset, {
      look,
      status: situation.snapshot.status,
      connection: situation.connection ?? 'live',
    })
    root.toggleAttribute('data-asking', isAsking)
    for (const [name, text] of Object.entries(slots)) setText(this.#slot(name), text)
    const bar = root.querySelector('progress')
    if (value === null) bar?.removeAttribute('value')
    else bar?.setAttribute('value', String(value))
    for (const button of root.querySelectorAll('button'))
      setBusy(button, busy !== null && actionOf(button.form) === busy)
    this.#listSteps(presentation.steps)
    this.#announce(presentation, [...this.#listWarnings(presentation.warnings), mailNews])
    if (focused && !focused.checkVisibility()) this.#keepFocus()
    return presentation
  }

  /** Takes over each region that has changed, except a form that is being filled in. Returns the mail's new status. */
  #adopt(newer: HTMLElement): string {
    let mailNews = ''
    for (const next of newer.querySelectorAll<HTMLElement>('[data-region]')) {
      const name = next.dataset.region as string
      const region = this.root.querySelector<HTMLElement>(`[data-region="${name}"]`)
      if (!region || this.#regions.get(name) === next.innerHTML) continue
      if (region.querySelector('input') && this.isBeingFilledIn) continue
      this.#regions.set(name, next.innerHTML)
      if (region.querySelector('details[open]')) next.querySelector('details')?.setAttribute('open', '')
      region.replaceChildren(...next.childNodes)
      localizeTimes(region)
      mailNews ||= region.querySelector('.waiter-mail-status')?.textContent ?? ''
    }
    // Turbo and htmx may show a copy of this markup again, and the copy must say what its regions were rendered for.
    Object.assign(this.root.dataset, newer.dataset)
    return mailNews
  }

  /** Moves the keyboard's place from a control that has gone to the next best, or to the card itself. */
  #keepFocus(): void {
    const control = [
      '.waiter-ask [type=button]',
      '.waiter-primary',
      '.waiter-actions :is(a, button)',
      'a, summary',
    ]
      .flatMap((selector) => [...this.root.querySelectorAll<HTMLElement>(selector)])
      .find((candidate) => candidate.checkVisibility())
    if (!control) this.root.tabIndex = -1
    ;(control ?? this.root).focus()
  }

  #listSteps(steps: Presentation['steps']): void {
    const list = this.root.querySelector('.waiter-steps')
    if (list?.children.length !== steps.length)
      list?.replaceChildren(
        ...steps.map(() => element('li', {}, element('bdi'), element('span'), element('p'))),
      )
    for (const [at, item] of [...(list?.children ?? [])].entries()) {
      const { name, note, detail, status } = steps[at] as (typeof steps)[number]
      item.setAttribute('data-step', status)
      for (const [place, text] of [name, note, detail].entries()) setText(item.children[place] ?? null, text)
    }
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

  #slot(name: string): Element | null {
    return this.root.querySelector(`[data-slot="${name}"]`)
  }

  /** A screen reader hears of each change of status and each quarter of the bar, not of each report. */
  #announce({ look, slots, steps, value }: Presentation, more: string[]): void {
    const step = steps.find(({ status }) => status === 'running')?.name ?? ''
    const messages = [slots.notice, slots.error, slots.advice, slots.problem]
    const news = [
      look,
      look !== 'queued' && slots.status,
      step,
      Math.floor((value ?? 0) / 25),
      messages,
    ].join()
    const isNews = this.#announced !== undefined && news !== this.#announced
    this.#announced = news
    const text = [...(isNews ? [slots.status, step, slots.percent, ...messages] : []), ...more]
      .filter(Boolean)
      .reduce((said, part) => `${said}${/^$|[.。…!?؟]$/.test(said) ? '' : '.'} ${part}`.trim(), '')
    if (text) setText(this.#slot('announcement'), text)
  }
}
