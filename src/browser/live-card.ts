import { hasEnded, isLast, type Snapshot } from '../runs/record/snapshot.js'
import { FAILURE_SHOWN_MS, LEAST_BUSY_MS, postAction } from './actions.js'
import type { WaiterElement } from './base-element.js'
import { actionOf, Card, renderedSituation } from './card.js'
import type { Connection, Contact } from './connection.js'
import { sleep } from './dom.js'
import { fetchCard, fragmentUrl } from './fetch-card.js'
import { canSkipPage } from './next-action.js'
import {
  type Connectivity,
  failureText,
  type PressedAction,
  phaseOf,
  type Situation,
  standstillAfter,
} from './present.js'
import { addressOf } from './requests.js'
import { followRun } from './watch-run.js'

const LONGEST_TIMER = 2 ** 31 - 1
const ACTIONS = ['cancel', 'pause', 'resume', 'retry', 'retry-skipped']

/**
 * Keeps a card up to date, and carries out its buttons. The card shows a snapshot only together with the result and the
 * buttons that the server rendered for it, so it never says "Ready" without its download.
 */
export class LiveCard {
  readonly #card: Card
  readonly #connection: Connection<Snapshot>
  /** What the card shows, and the newest snapshot. The second is ahead while the card's new markup is being fetched. */
  #shown: Situation | undefined
  #latest: Snapshot | undefined
  #contact: Connectivity = 'live'
  /** It is set while new markup is being fetched, and says how that is going. */
  #fetching: Connectivity | undefined
  #action: PressedAction | null = null
  /** New buttons wait for this after a press, or the second half of a double press would meet Resume in place of Pause. */
  #leastBusy: Promise<void> | undefined
  #hasRedirected = false
  readonly #afterCancel = [500, 1000, 2000, 4000]
  #timer: ReturnType<typeof setTimeout> | undefined

  constructor(
    private readonly root: HTMLElement,
    private readonly owner: WaiterElement,
    private readonly signal: AbortSignal,
  ) {
    this.#card = new Card(root)
    this.#shown = renderedSituation(root)
    this.#paint()
    this.#connection = followRun(owner.src, this.#onContact, owner.requestOptions())
    root.addEventListener('submit', this.#onSubmit, { signal })
    root.addEventListener('click', this.#onDecline, { signal })
    root.addEventListener('keydown', this.#onDecline, { signal })
    signal.addEventListener('abort', () => {
      // An element that is moved in the page starts again with this same card.
      if (this.#shown) root.dataset.situation = JSON.stringify(this.#shown)
      this.#connection.stop()
      clearTimeout(this.#timer)
    })
  }

  get #connectivity(): Connectivity {
    return this.#contact === 'live' ? (this.#fetching ?? 'live') : this.#contact
  }

  #paint(newer?: HTMLElement): string | undefined {
    if (!this.#shown || this.signal.aborted) return undefined
    const situation = { ...this.#shown, connection: this.#connectivity, action: this.#action }
    const { tab, slots } = this.#card.paint(situation, newer)
    if (this.root.dataset.variant === 'page') document.title = tab
    return slots.advice
  }

  #setAction(action: PressedAction | null): void {
    this.#action = action
    this.#paint()
  }

  readonly #onContact = (contact: Contact, latest: Snapshot | undefined): void => {
    const [was, before] = [this.#contact, this.#latest]
    this.#contact = contact === 'polling' ? 'live' : contact
    this.#latest = latest
    if (latest && this.#contact === 'live') {
      // The connection is back, so what the card now shows tells whether a press that got no answer has worked.
      if (was !== 'live' && this.#action?.stage === 'failed') this.#action = null
      this.#show(latest)
      this.#lookAgainLater(latest)
    }
    const message = this.#paint() ?? ''
    if (contact !== was && (contact === 'gone' || contact === 'signed-out'))
      this.owner.emit('waiter:error', { status: contact === 'gone' ? 404 : 401, message })
    if (latest && latest !== before) this.#onNews(latest, before)
  }

  #show(snapshot: Snapshot): void {
    const shown = this.#shown
    if (shown && snapshot.version < shown.snapshot.version) return
    if (!shown || phaseOf(snapshot) !== phaseOf(shown.snapshot)) void this.#fetchMarkup(snapshot)
    else this.#shown = { ...shown, snapshot, standstill: standstillAfter(shown, snapshot, Date.now()) }
  }

  async #fetchMarkup(snapshot: Snapshot): Promise<void> {
    if (this.#fetching) return
    this.#fetching = 'live'
    const url = fragmentUrl(this.owner.src, this.root.dataset.variant as string)
    const newer = await fetchCard(url, this.owner.requestOptions(), this.signal, (trouble) => {
      this.#fetching = trouble
      this.#paint()
      return trouble !== 'gone'
    })
    await this.#leastBusy
    this.#fetching = undefined
    if (!(newer instanceof HTMLElement)) return this.#connection.poll()
    this.#shown = renderedSituation(newer) ?? { snapshot }
    // The buttons are being replaced, so a press of an old one is forgotten. A question stays open until the run has ended.
    if (this.#action?.stage !== 'asking' || this.#shown.snapshot.finishedAt) this.#action = null
    if (this.#latest && this.#latest !== snapshot) this.#show(this.#latest)
    this.#paint(newer)
  }

  #onNews(snapshot: Snapshot, before: Snapshot | undefined): void {
    this.owner.emit('waiter:update', snapshot)
    if (hasEnded(snapshot.status) && snapshot.finishedAt !== before?.finishedAt)
      this.owner.emit('waiter:end', snapshot)
    const { variant, redirect } = this.root.dataset
    if (this.#card.isBeingFilledIn) return
    // `replace` leaves no entry in the history for the Back button to get caught on.
    const next = redirect !== undefined && canSkipPage(snapshot) && snapshot.result?.url
    // A URL that is a download leaves this page open, and later snapshots must not fetch it again.
    if (next && !this.#hasRedirected) location.replace(next)
    this.#hasRedirected ||= Boolean(next)
    if (snapshot.notice === 'review' && variant === 'page') location.replace(`${snapshot.url}/review`)
  }

  /** An ended run has no socket, but it can still change in three ways. */
  #lookAgainLater(snapshot: Snapshot): void {
    const { status, expiresAt } = snapshot
    const left = Date.parse(expiresAt ?? '') - Date.now()
    // If the time has passed and the result is still there, this device's clock is ahead.
    const untilExpiry = left < 0 ? 60_000 : Math.min(left + 500, LONGEST_TIMER)
    // A cancelled job takes a moment to stop, and only then are its last count and its skipped items known.
    const untilChange =
      status === 'cancelled' ? this.#afterCancel.shift() : status === 'succeeded' && untilExpiry
    // The socket closes once the last mail has gone, though an earlier one may still be on its way.
    const ms = isLast(snapshot) && this.#shown?.facts?.hasPendingMail ? 2000 : untilChange
    clearTimeout(this.#timer)
    if (ms) this.#timer = setTimeout(this.#connection.poll, ms)
  }

  readonly #onDecline = (event: Event): void => {
    const { key, target } = event as KeyboardEvent
    const declines = key ? key === 'Escape' : (target as Element).matches('.waiter-ask [type=button]')
    if (declines && this.#action?.stage === 'asking') this.#setAction(null)
  }

  readonly #onSubmit = (event: SubmitEvent): void => {
    const form = event.target as HTMLFormElement
    const name = actionOf(form) as PressedAction['name']
    if (!ACTIONS.includes(name) || !this.#shown) return
    event.preventDefault()
    if (this.#action?.stage === 'busy' || event.submitter?.ariaDisabled) return
    // Without JavaScript, a form that gets rather than posts leads to a page with the question.
    if (form.method === 'get') this.#setAction({ name, stage: 'asking' })
    else void this.#post(name, this.#shown.snapshot)
  }

  async #post(name: PressedAction['name'], seen: Snapshot): Promise<void> {
    const { owner } = this
    const address = addressOf(owner.src)
    /** Replaces an action, unless a change of the run has made it pointless meanwhile. */
    const replace = (old: PressedAction, next: PressedAction | null): void => {
      if (this.#action === old) this.#setAction(next)
    }
    const busy: PressedAction = { name, stage: 'busy' }
    this.#setAction(busy)
    this.#leastBusy = sleep(LEAST_BUSY_MS)
    const answer = await postAction(address, name, seen, owner.requestOptions())
    if (this.signal.aborted) return
    const polled = this.#connection.poll()
    if (!('id' in answer)) {
      const failed: PressedAction = { name, stage: 'failed', reason: answer.reason }
      replace(busy, failed)
      owner.emit('waiter:error', { status: answer.status, message: failureText(failed, this.#card.t) })
      await sleep(FAILURE_SHOWN_MS)
      if (this.#contact === 'live') replace(failed, null)
    } else if (answer.id === seen.id) {
      await Promise.all([polled, this.#leastBusy])
      replace(busy, null)
    } else {
      // The skipped items are tried in a new run, and a retry may lead to an equal run that was started meanwhile.
      const { href } = new URL(answer.url, address)
      if (this.root.dataset.variant === 'inline') owner.src = href
      else location.assign(href)
    }
  }
}
