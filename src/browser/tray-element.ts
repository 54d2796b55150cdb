import { hasEnded, type Snapshot } from '../runs/record/snapshot.js'
import { createTranslator, type Translator } from '../texts/translate.js'
import { FAILURE_SHOWN_MS, LEAST_BUSY_MS, postAction } from './actions.js'
import { WaiterElement } from './base-element.js'
import type { Connection, Contact } from './connection.js'
import { element, sleep } from './dom.js'
import {
  type Connectivity,
  fullTitle,
  type PressedAction,
  present,
  type Situation,
  standstillAfter,
} from './present.js'
import type { WaiterErrorDetail } from './refusal.js'
import { isMarked, setMark } from './tray-memory.js'
import { TrayView } from './tray-view.js'
import { followTray, type TrayAnswer } from './watch-runs.js'

/** Whether the page shows this run already, in which case the tray neither repeats nor announces it. */
function isOnPage({ id }: Snapshot): boolean {
  const shows = `waiter-progress[src*="${id}"], [data-waiter-run="${id}"]`
  return location.pathname.includes(id) || document.querySelector(shows) !== null
}

function isWorthShowing(run: Snapshot): boolean {
  return (
    run.status !== 'cancelled' && run.status !== 'expired' && !isMarked('dismissed', run) && !isOnPage(run)
  )
}

/** `<waiter-tray>`: a small button on any page, behind which are the user's unfinished and just-ended runs. */
export class WaiterTray extends WaiterElement {
  #ui: { view: TrayView; t: Translator } | undefined
  #connection: Connection<TrayAnswer> | undefined
  #connectivity: Connectivity = 'live'
  #runs = new Map<string, Situation>()
  readonly #actions = new Map<string, PressedAction>()
  #refusal = ''

  protected clear(): void {
    this.#runs.clear()
    this.#ui = undefined
    this.replaceChildren()
  }

  protected start(signal: AbortSignal): void {
    this.#connection = followTray(this.src, this.#onContact, this.requestOptions())
    // Another tab may dismiss a run, and an end that came while this tab was hidden is still to be announced.
    for (const name of ['storage', 'visibilitychange'])
      addEventListener(name, () => this.#render(), { signal })
    // Whenever the page scrolls or changes, one of its controls may have come to lie under the button.
    let isDue = false
    const placeSoon = async (): Promise<void> => {
      if (isDue || this.#runs.size === 0) return
      isDue = true
      await sleep(100)
      isDue = false
      this.#ui?.view.place()
    }
    const changes = new MutationObserver(placeSoon)
    changes.observe(document.body, { childList: true, subtree: true })
    for (const name of ['scroll', 'resize', 'toggle', 'load'])
      addEventListener(name, placeSoon, { signal, capture: true })
    signal.addEventListener('abort', this.#connection.stop)
    signal.addEventListener('abort', () => changes.disconnect())
  }

  protected refuse(detail: WaiterErrorDetail): void {
    const show = (text: string): void => {
      this.#refusal = text
      this.#render()
    }
    show(detail.message)
    setTimeout(show, FAILURE_SHOWN_MS, '')
    this.emit('waiter:error', detail)
  }

  readonly #onContact = (contact: Contact, tray: TrayAnswer | undefined): void => {
    const [was, before] = [this.#connectivity, this.#runs]
    this.#connectivity = contact === 'polling' ? 'live' : contact
    if (contact === 'gone') this.clear()
    else if (tray && this.#connectivity === 'live') {
      this.#ui ??= this.#setUp(tray)
      // A later answer has the titles of new runs too.
      if (tray.locale === this.#ui.t.locale) Object.assign(this.#ui.t.messages, tray.texts)
      this.#runs = new Map(
        tray.runs.map((snapshot) => {
          const standstill = standstillAfter(before.get(snapshot.id) ?? { snapshot }, snapshot, Date.now())
          return [snapshot.id, { snapshot, standstill, facts: { denied: tray.denied?.[snapshot.id] } }]
        }),
      )
    }
    const earlier = ({ id }: Snapshot): Snapshot | undefined => before.get(id)?.snapshot
    const changed = [...this.#runs.values()]
      .map(({ snapshot }) => snapshot)
      .filter((run) => run !== earlier(run))
    const ended = changed.filter(
      (run) =>
        hasEnded(run.status) &&
        (earlier(run) ? earlier(run)?.finishedAt !== run.finishedAt : !isMarked('announced', run)),
    )
    this.#render()
    for (const run of changed) this.emit('waiter:update', run)
    for (const run of ended) this.emit('waiter:end', run)
    if (contact === was || (contact !== 'gone' && contact !== 'signed-out')) return
    this.#ui?.view.tell(this.#ui.t('run.signedOut'))
    const message = 'The tray needs `identify`, and a user who is signed in.'
    this.emit('waiter:error', { status: contact === 'gone' ? 404 : 401, message })
  }

  #setUp({ locale, texts, style }: TrayAnswer): { view: TrayView; t: Translator } {
    const t = createTranslator(locale, texts)
    const base = new URL(this.src, location.href)
    const dismiss = (runs: Snapshot[]): void => {
      for (const run of runs) setMark('dismissed', run)
      this.#render()
    }
    const view = new TrayView({ t, base, hasPages: !this.headers, dismiss, post: this.#post })
    const link = element('link', { rel: 'stylesheet', href: new URL(style, base).href })
    // The tray is hidden until its style sheet has loaded, because it would otherwise show in the middle of the host's page.
    view.root.hidden = true
    link.onload = link.onerror = () => {
      view.root.hidden = false
      view.place()
    }
    // Opening the panel marks its ends as seen. It also asks the server, as a tray that is idle has not done so for a while.
    view.panel.addEventListener('toggle', () => {
      this.#render()
      if (view.isOpen) void this.#connection?.poll()
    })
    this.replaceChildren(link, view.root)
    return { view, t }
  }

  readonly #post = async (run: Snapshot, name: PressedAction['name']): Promise<void> => {
    const setAction = (action?: PressedAction): void => {
      if (action) this.#actions.set(run.id, action)
      else this.#actions.delete(run.id)
      this.#render()
    }
    setAction({ name, stage: 'busy' })
    const leastBusy = sleep(LEAST_BUSY_MS)
    const answer = await postAction(
      new URL(run.url, new URL(this.src, location.href)).href,
      name,
      run,
      this.requestOptions(),
    )
    const failed: PressedAction | undefined =
      'id' in answer ? undefined : { name, stage: 'failed', reason: answer.reason }
    if (failed) setAction(failed)
    await Promise.all([this.#connection?.poll(), leastBusy])
    if (!failed) setAction()
    else setTimeout(() => this.#actions.get(run.id) === failed && setAction(), FAILURE_SHOWN_MS)
  }

  #render(): void {
    if (!this.#ui) return
    const { view, t } = this.#ui
    const connection = this.#connectivity
    const all = [...this.#runs.values()]
    const rows = all
      .filter(({ snapshot }) => isWorthShowing(snapshot))
      .map((row) => ({ ...row, connection, action: this.#actions.get(row.snapshot.id) }))
    const inView = document.hidden || connection !== 'live' ? [] : all.map(({ snapshot }) => snapshot)
    const ended = inView.filter(({ status }) => hasEnded(status))
    const news = ended.filter((run) => isWorthShowing(run) && !isMarked('announced', run))
    for (const run of ended) {
      setMark('announced', run)
      if (view.isOpen || isOnPage(run)) setMark('seen', run)
    }
    const counted = rows.map(({ snapshot }) => snapshot).filter((run) => !isMarked('seen', run))
    view.paint({ rows, counted, connection, refusal: this.#refusal })
    if (news.length > 0)
      view.tell(
        news
          .map((snapshot) => `${fullTitle(snapshot, t)}: ${present({ snapshot }, t).slots.status}.`)
          .join(' '),
      )
  }
}
