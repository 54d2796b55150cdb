import { hasEnded, type Snapshot } from '../runs/record/snapshot.js'
import { createTranslator } from '../texts/translate.js'
import { WaiterElement, type WaiterErrorDetail } from './base-element.js'
import type { ConnectionState } from './connection.js'
import { element, setText } from './dom.js'
import { fullTitle, present } from './present.js'
import { isMarked, rememberFolding, setMark } from './tray-memory.js'
import { type RowContext, TrayRow } from './tray-row.js'
import { type TrayAnswer, watchTray } from './watch-runs.js'

/** Whether the page shows this run already, in which case the tray neither repeats nor announces it. */
function isOnPage({ id }: Snapshot): boolean {
  return location.pathname.includes(id) || document.querySelector(`waiter-progress[src*="${id}"]`) !== null
}

function isWorthShowing(run: Snapshot): boolean {
  return (
    run.status !== 'cancelled' && run.status !== 'expired' && !isMarked('dismissed', run) && !isOnPage(run)
  )
}

/** `<waiter-tray>`: the user's unfinished and just-ended runs, in a corner of any page. */
export class WaiterTray extends WaiterElement {
  readonly #summary = element('summary')
  readonly #list = element('ul')
  readonly #problem = element('p', { class: 'waiter-error', role: 'alert' })
  readonly #panel = element(
    'details',
    { class: 'waiter-tray', open: '' },
    this.#summary,
    this.#list,
    this.#problem,
  )
  /** This live region is outside the panel and never hidden, because screen readers ignore one that has just appeared. */
  readonly #announcer = element('p', { class: 'waiter-unseen', role: 'status' })
  readonly #rows = new Map<string, TrayRow>()
  #runs: Snapshot[] = []
  #context: RowContext | undefined

  protected clear(): void {
    this.#runs = []
    this.#render()
    this.#context = undefined
    this.replaceChildren()
  }

  protected start(signal: AbortSignal): void {
    const onConnection = (state: ConnectionState): void => {
      setText(this.#problem, (state === 'reconnecting' && this.#context?.t('run.reconnecting')) || '')
      if (state !== 'gone') return
      this.clear()
      this.emit('waiter:error', {
        status: 404,
        message: 'The tray needs `identify`, and a user who is signed in.',
      })
    }
    const stop = watchTray(this.src, (tray) => this.#show(tray), { onConnection, ...this.requestOptions() })
    signal.addEventListener('abort', stop)
    // Another tab may dismiss a run, and an end that came while this tab was hidden is still to be announced.
    for (const name of ['storage', 'visibilitychange'])
      addEventListener(name, () => this.#render(), { signal })
  }

  protected refuse(detail: WaiterErrorDetail): void {
    setText(this.#problem, detail.message)
    this.emit('waiter:error', detail)
  }

  #show(tray: TrayAnswer): void {
    this.#context ??= this.#setUp(tray)
    const known = new Map(this.#runs.map((run) => [run.id, run]))
    this.#runs = tray.runs
    const changed = tray.runs.filter((run) => run !== known.get(run.id))
    const ended = changed.filter((run) => {
      const before = known.get(run.id)
      return (
        hasEnded(run.status) && (before ? before.finishedAt !== run.finishedAt : !isMarked('announced', run))
      )
    })
    this.#render()
    for (const run of changed) this.emit('waiter:update', run)
    for (const run of ended) this.emit('waiter:end', run)
  }

  #setUp({ locale, texts, style }: TrayAnswer): RowContext {
    const t = createTranslator(locale, texts)
    const base = new URL(this.src, location.href)
    const link = element('link', { rel: 'stylesheet', href: new URL(style, base).href })
    const root = element('aside', {
      class: 'waiter',
      lang: t.locale,
      dir: t.dir,
      'aria-label': t('tray.title'),
    })
    // The tray is hidden until its style sheet has loaded, because it would otherwise show in the middle of the host's page.
    root.hidden = true
    link.onload = link.onerror = () => root.removeAttribute('hidden')
    rememberFolding(this.#panel)
    root.append(this.#panel, this.#announcer)
    this.replaceChildren(link, root)
    return { t, base, hasPages: !this.headers, dismiss: (id) => this.#dismiss(id) }
  }

  #dismiss(id: string): void {
    for (const run of this.#runs) if (run.id === id) setMark('dismissed', run)
    this.#render()
    this.#summary.focus()
  }

  #render(): void {
    const context = this.#context
    if (!context) return
    const shown = this.#runs.filter(isWorthShowing)
    for (const [id, row] of this.#rows) {
      if (shown.some((run) => run.id === id)) continue
      row.root.remove()
      this.#rows.delete(id)
    }
    for (const [at, run] of shown.entries()) {
      const row = this.#rows.get(run.id) ?? new TrayRow(run, context)
      this.#rows.set(run.id, row)
      if (this.#list.children[at] !== row.root)
        this.#list.insertBefore(row.root, this.#list.children[at] ?? null)
      row.paint(run)
    }
    this.#panel.hidden = shown.length === 0
    setText(this.#summary, `${context.t('tray.title')} (${context.t.number(shown.length)})`)
    if (!document.hidden) this.#announceEnds(context, shown)
  }

  #announceEnds({ t }: RowContext, shown: Snapshot[]): void {
    const ended = this.#runs.filter((run) => hasEnded(run.status) && !isMarked('announced', run))
    for (const run of ended) setMark('announced', run)
    const texts = ended
      .filter((run) => shown.includes(run))
      .map((run) => `${fullTitle(run)}: ${present(run, t).slots.status}.`)
    if (texts.length === 0) return
    // The tray opens so that sighted users notice the end too. The text is delayed, because a screen reader needs time to
    // find a live region that was just added.
    this.#panel.open = true
    setTimeout(() => this.#announcer.replaceChildren(texts.join(' ')), 200)
  }
}
