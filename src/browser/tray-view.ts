import { hasEnded, type Snapshot } from '../runs/record/snapshot.js'
import { endOf } from '../texts/ends.js'
import { element, setText } from './dom.js'
import { coversControl, keepClear, placeBeside } from './placing.js'
import type { Connectivity, Situation } from './present.js'
import { type RowContext, TrayRow } from './tray-row.js'

const NEWS_SHOWN_MS = 5000
/** Of the ends that the user has not seen, the first of these gives the button its colour. */
const WORST_FIRST = ['failed', 'nothing', 'partly', 'complete'] as const

export interface TrayState {
  rows: Situation[]
  /** The runs that the button counts: those that are unfinished, and those whose end the user has not seen. */
  counted: Snapshot[]
  connection: Connectivity
  /** Why a download could not be started. */
  refusal: string
}

/** The tray's markup: a small button, a panel that opens on request, and a bubble that shows a new end for a moment. */
export class TrayView {
  readonly root: HTMLElement
  readonly panel = element('div', { class: 'waiter-tray-panel', popover: '', role: 'dialog' })
  readonly #count = element('span')
  readonly #button = element(
    'button',
    { type: 'button', class: 'waiter-tray-button' },
    element('i'),
    this.#count,
  )
  readonly #notice = element('p', { class: 'waiter-notice', role: 'alert' })
  readonly #signIn = element('a', { class: 'waiter-button waiter-primary' })
  readonly #clear = element('button', { type: 'button', class: 'waiter-link' })
  readonly #list = element('ul')
  readonly #news = element('p', { class: 'waiter-tray-news', popover: 'manual', 'aria-hidden': 'true' })
  readonly #tray = element('div', { class: 'waiter-tray' }, this.#button, this.panel, this.#news)
  /** This live region is never hidden, because screen readers ignore one that has just appeared. */
  readonly #announcer = element('p', { class: 'waiter-unseen', role: 'status' })
  readonly #rows = new Map<string, TrayRow>()
  #newsTimer: ReturnType<typeof setTimeout> | undefined

  constructor(private readonly context: RowContext) {
    const { t, base, hasPages } = context
    const label = { 'aria-label': t('tray.title') }
    const ownLinks = { 'data-turbo': 'false', 'hx-boost': 'false' }
    this.root = element('section', { class: 'waiter', lang: t.locale, dir: t.dir, ...label, ...ownLinks })
    this.root.append(this.#tray, this.#announcer)
    this.#button.popoverTargetElement = this.panel
    this.panel.ariaLabel = this.#button.title = t('tray.title')
    this.#signIn.append(t('action.signIn'))
    this.#clear.append(t('tray.clear'))
    const history = element(
      'a',
      { class: 'waiter-link', href: base.href.replace(/\/?$/, '/') },
      t('history.title'),
    )
    const head = element(
      'p',
      { class: 'waiter-tray-head' },
      element('b', {}, t('tray.title')),
      hasPages ? history : '',
      this.#clear,
    )
    this.panel.append(head, this.#notice, this.#signIn, this.#list)
    // A popover has no size before it is open, so it is placed in the frame in which it first shows.
    this.panel.addEventListener('beforetoggle', () => requestAnimationFrame(() => this.place()))
  }

  get isOpen(): boolean {
    return this.panel.matches(':popover-open')
  }

  paint({ rows, counted, connection, refusal }: TrayState): void {
    const { t, hasPages, dismiss } = this.context
    const isSignedOut = connection === 'signed-out'
    const hadFocus = this.panel.contains(document.activeElement)
    const wasHidden = this.#tray.hidden
    this.#tray.hidden = rows.length === 0
    if (this.#tray.hidden && this.isOpen) this.panel.hidePopover()
    this.#paintRows(isSignedOut ? [] : rows)
    this.#paintButton(isSignedOut ? [] : counted, connection)
    const trouble = isSignedOut ? `${t('run.signedOut')}. ${t('run.unaffected')}` : t('run.reconnecting')
    setText(this.#notice, connection === 'live' ? refusal : trouble)
    // The host's own page knows the way to its sign-in, and back from it.
    this.#signIn.href = location.href.replace(/#.*/, '')
    this.#signIn.hidden = !isSignedOut || !hasPages
    this.#clear.hidden = isSignedOut
    this.#clear.onclick = () => dismiss(rows.map(({ snapshot }) => snapshot))
    if (hadFocus && !document.activeElement?.closest('.waiter-tray :not([hidden])')) this.#button.focus()
    if (wasHidden) this.place()
  }

  /** Keeps the button and the bubble off the page's controls, and the panel beside the button. */
  place(): void {
    if (!this.isOpen && getComputedStyle(this.#tray).position === 'fixed') keepClear(this.#tray)
    for (const popover of this.#tray.querySelectorAll<HTMLElement>(':popover-open'))
      placeBeside(popover, this.#button)
    if (this.#news.matches(':popover-open') && (this.isOpen || coversControl(this.#news, this.#tray)))
      this.#news.hidePopover()
  }

  /** Tells of something new: aloud, and in the bubble if there is room for it. */
  tell(text: string): void {
    clearTimeout(this.#newsTimer)
    // The text is delayed, because a screen reader needs time to find a live region that was just added.
    this.#newsTimer = setTimeout(() => {
      for (const target of [this.#announcer, this.#news]) target.replaceChildren(text)
      if (!this.#button.checkVisibility()) return
      this.#news.togglePopover(true)
      this.place()
      this.#newsTimer = setTimeout(
        () => this.#news.isConnected && this.#news.togglePopover(false),
        NEWS_SHOWN_MS,
      )
    }, 200)
  }

  #paintButton(counted: Snapshot[], connection: Connectivity): void {
    const { t } = this.context
    const unfinished = counted.filter(({ status }) => !hasEnded(status))
    const sum = unfinished.reduce((total, { percentage }) => total + (percentage ?? 0), 0)
    const worst = WORST_FIRST.find((end) => counted.some((run) => endOf(run) === end))
    const look = worst === 'complete' && unfinished.length > 0 ? undefined : worst
    const count = counted.length > 0 ? t.number(counted.length) : ''
    this.#button.dataset.look = connection === 'live' ? (look ?? (count ? 'running' : 'paused')) : 'retrying'
    this.#button.style.setProperty(
      '--w-done',
      `${unfinished.length > 0 ? sum / unfinished.length : count ? 100 : 0}%`,
    )
    this.#button.ariaLabel = count ? `${t('tray.title')}: ${count}` : t('tray.title')
    setText(this.#count, connection === 'live' ? count : '!')
  }

  #paintRows(rows: Situation[]): void {
    for (const [id, row] of this.#rows) {
      if (rows.some(({ snapshot }) => snapshot.id === id)) continue
      row.root.remove()
      this.#rows.delete(id)
    }
    for (const [at, situation] of rows.entries()) {
      const { snapshot } = situation
      const row = this.#rows.get(snapshot.id) ?? new TrayRow(snapshot, this.context)
      this.#rows.set(snapshot.id, row)
      if (this.#list.children[at] !== row.root)
        this.#list.insertBefore(row.root, this.#list.children[at] ?? null)
      row.paint(situation)
    }
  }
}
