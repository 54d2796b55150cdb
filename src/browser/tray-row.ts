import type { Snapshot } from '../runs/record/snapshot.js'
import type { MessageKey, Translator } from '../texts/translate.js'
import { element, setText } from './dom.js'
import { fullTitle, present } from './present.js'

export interface RowContext {
  t: Translator
  /** The waiter's own URL, against which its paths are resolved. */
  base: URL
  /** Whether links to the waiter's pages work. They do not if the user is known only by a header. */
  hasPages: boolean
  dismiss(id: string): void
}

/** The one thing that the user is likely to do next with a run. */
function primaryAction(run: Snapshot, hasPages: boolean): [MessageKey, url: string] | undefined {
  if (run.result?.file) return ['result.download', run.result.file.url]
  if (run.result?.url) return ['result.open', run.result.url]
  if (!hasPages) return undefined
  if (run.notice === 'review') return ['review.open', `${run.url}/review`]
  return run.result ? ['result.open', run.url] : undefined
}

/** One run in the tray. Its elements are made once and then updated, so that keyboard focus is not lost. */
export class TrayRow {
  readonly root = element('li')
  readonly #status = element('p', { class: 'waiter-small' })
  readonly #bar = element('progress', { max: '100' })
  readonly #note = element('bdi')
  readonly #link = element('a', { class: 'waiter-button waiter-primary' })

  constructor(
    run: Snapshot,
    private readonly context: RowContext,
  ) {
    const { t, base, hasPages, dismiss } = context
    const title = element('bdi', { id: `waiter-tray-${run.id}` }, fullTitle(run))
    const page = element('a', { href: new URL(`${run.url}?download=1`, base).href })
    if (hasPages) page.append(title)
    const close = element(
      'button',
      { type: 'button', 'aria-label': t('tray.dismiss', { title: fullTitle(run) }) },
      '×',
    )
    close.onclick = () => dismiss(run.id)
    this.#bar.setAttribute('aria-labelledby', title.id)
    this.#link.setAttribute('aria-describedby', title.id)
    this.root.append(
      element('p', { class: 'waiter-title' }, hasPages ? page : title),
      this.#status,
      element('div', { class: 'waiter-meter' }, this.#bar),
      element('p', { class: 'waiter-tray-note' }, this.#note),
      this.#link,
      close,
    )
  }

  paint(run: Snapshot): void {
    const { t, base, hasPages } = this.context
    const { slots, value } = present(run, t)
    const size = run.result?.file && t.size(run.result.file.size)
    const skipped = run.skipped && t('run.skipped', { count: run.skipped })
    const details = run.finishedAt ? [size, skipped] : [slots.percent, slots.eta]
    this.root.dataset.status = run.status
    setText(this.#status, [slots.status, ...details].filter(Boolean).join(' · '))
    setText(this.#note, slots.error || (run.notice !== 'review' && slots.notice) || run.warnings.join(' '))
    this.#bar.hidden = run.notice === 'review'
    if (value === null) this.#bar.removeAttribute('value')
    else this.#bar.value = value
    const next = primaryAction(run, hasPages)
    this.#link.hidden = !next
    if (!next) return
    setText(this.#link, t(next[0]))
    // A URL that the job returned is relative to the host's page. Every other URL is the waiter's, and relative to `base`.
    this.#link.href = next[1] === run.result?.url ? next[1] : new URL(next[1], base).href
  }
}
