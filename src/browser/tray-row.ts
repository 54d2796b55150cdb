import type { Snapshot } from '../runs/record/snapshot.js'
import type { Translator } from '../texts/translate.js'
import { element, setBusy, setText } from './dom.js'
import { nextAction } from './next-action.js'
import { fullTitle, present, type Situation } from './present.js'

export interface RowContext {
  t: Translator
  /** The waiter's own URL, against which its paths are resolved. */
  base: URL
  /** Whether links to the waiter's pages work. They do not if the user is known only by a header. */
  hasPages: boolean
  dismiss(runs: Snapshot[]): void
  post(run: Snapshot, name: 'resume' | 'retry'): void
}

/** One run in the tray. Its elements are made once and then updated, so that keyboard focus is not lost. */
export class TrayRow {
  readonly root = element('li')
  readonly #status = element('span', { class: 'waiter-status' })
  readonly #details = element('span')
  readonly #bar = element('progress', { max: '100' })
  readonly #note = element('p', { class: 'waiter-tray-note', dir: 'auto' })
  readonly #link = element('a', { class: 'waiter-button' })
  readonly #button = element('button', { type: 'button', class: 'waiter-button' })
  readonly #close = element('button', { type: 'button', class: 'waiter-icon-button' }, '×')

  constructor(
    run: Snapshot,
    private readonly context: RowContext,
  ) {
    const { t, base, hasPages } = context
    const title = element('bdi', { id: `waiter-tray-${run.id}` }, fullTitle(run, t))
    const page = element('a', { href: new URL(`${run.url}?download=1`, base).href })
    if (hasPages) page.append(title)
    this.#close.ariaLabel = t('tray.dismiss', { title: fullTitle(run, t) })
    this.#bar.setAttribute('aria-labelledby', title.id)
    for (const control of [this.#link, this.#button]) control.setAttribute('aria-describedby', title.id)
    this.root.append(
      element('p', { class: 'waiter-title' }, hasPages ? page : title),
      element('p', { class: 'waiter-small' }, this.#status, this.#details),
      element('div', { class: 'waiter-meter' }, this.#bar),
      this.#note,
      this.#link,
      this.#button,
      this.#close,
    )
  }

  paint(situation: Situation): void {
    const { t, base, hasPages, dismiss, post } = this.context
    const run = situation.snapshot
    const { look, slots, value, busy } = present(situation, t)
    const size = run.result?.file && t.size(run.result.file.size)
    const isToday = new Date(run.createdAt).toDateString() === new Date().toDateString()
    // The time of the request tells a run from its twin.
    const details = [
      slots.percent,
      slots.tally,
      slots.eta,
      size,
      t.time(run.createdAt, undefined, isToday ? 'clock' : 'exact'),
    ]
    // The panel says once for all rows that the connection is lost.
    const notice = situation.connection === 'live' && run.notice !== 'review' && slots.notice
    this.root.dataset.look = look
    setText(this.#status, slots.status)
    setText(this.#details, ['', ...details.filter(Boolean)].join(' · '))
    setText(this.#note, slots.problem || slots.error || notice || run.warnings.join(' '))
    this.#bar.hidden = run.notice === 'review' || run.finishedAt !== null
    if (value === null) this.#bar.removeAttribute('value')
    else this.#bar.value = value
    this.#close.onclick = () => dismiss([run])

    const next = nextAction(run, situation.facts?.denied)
    const isResult = next.text === 'result.download' || next.text === 'result.open'
    this.#button.hidden = !('post' in next)
    this.#link.hidden = 'post' in next || !(isResult || hasPages)
    setText('post' in next ? this.#button : this.#link, t(next.text))
    setBusy(this.#button, busy !== null)
    this.#link.classList.toggle('waiter-primary', isResult)
    if ('post' in next) this.#button.onclick = () => busy || post(run, next.post)
    // A URL that the job returned is relative to the host's page. Every other URL is the waiter's, and relative to `base`.
    else this.#link.href = next.text === 'result.open' ? next.url : new URL(next.url, base).href
  }
}
