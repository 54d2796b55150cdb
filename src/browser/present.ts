import { hasEnded, hasMoved, type RunStep, type Snapshot } from '../runs/record/snapshot.js'
import { countsOf, type End, endOf, hadNoItems, headlineOf } from '../texts/ends.js'
import type { MessageKey, Translator } from '../texts/translate.js'

/** Whether the page is in touch with the server, and if not, why. */
export type Connectivity = 'live' | 'offline' | 'signed-out' | 'gone'

/** The button that the user has pressed. `reason` is the server's own text, if it refused. */
export interface PressedAction {
  name: 'cancel' | 'pause' | 'resume' | 'retry' | 'retry-skipped'
  stage: 'asking' | 'busy' | 'failed'
  reason?: string
}

/** Since when a run has not moved, and for how many milliseconds from then the server has confirmed that. */
export interface Standstill {
  since: number
  ms: number
}

/** What the server knows of a run beyond its snapshot. */
export interface Facts {
  canRetry?: boolean
  /** A retry would do again what is shown as done. */
  startsOver?: boolean
  /** The run's result is or was a file or data, which is not kept after `keep`. */
  hasExpiringResult?: boolean
  /** The job writes a file, so a run that is cut short leaves nothing that it could be said to have done. */
  isExport?: boolean
  /** The run was cancelled because nobody reviewed it in time. */
  wasNotReviewed?: boolean
  /** The user's request led to this run, which was there already. */
  isJoined?: boolean
  /** A mail is still to be sent. The snapshot tells only of the one that was asked for last. */
  hasPendingMail?: boolean
  /** The actions that this user may not take. */
  denied?: string[]
}

/** All that decides what is shown of a run. */
export interface Situation {
  snapshot: Snapshot
  connection?: Connectivity
  action?: PressedAction | null
  standstill?: Standstill | null
  facts?: Facts
}

/** Each of these texts fills the element with that `data-slot`. */
export type Slots = Record<
  | 'status'
  | 'percent'
  | 'count'
  | 'tally'
  | 'eta'
  | 'message'
  | 'error'
  | 'advice'
  | 'reference'
  | 'notice'
  | 'problem',
  string
>

/** The server's first paint and the browser's updates both come from this. */
export interface Presentation {
  /** Chooses the colour and the icon. It is `unknown` when nothing can be said about the run. */
  look: 'queued' | 'running' | 'retrying' | 'paused' | End | 'expired' | 'unknown'
  slots: Slots
  /** The bar's value, or `null` for an indeterminate bar. */
  value: number | null
  tab: string
  /** The checklist. A step's `note` says how it stands, and the running step's `detail` has its count and message. */
  steps: { name: string; status: RunStep['status']; note: string; detail: string }[]
  warnings: string[]
  /** The action that is under way, whose button shows that and takes no further press. */
  busy: PressedAction['name'] | null
  isAsking: boolean
}

/** The prefixes of the keys that `present` uses, which are all that a browser is sent. */
export const LIVE_TEXTS: RegExp = /^(run|end|notice|failure|step)\.|^action\.(cancel|pause|resume|retry)$/

/** After so long without progress, the page says so. */
const STALLED_MS = 20_000

const NO_SLOTS: Slots = {
  status: '',
  percent: '',
  count: '',
  tally: '',
  eta: '',
  message: '',
  error: '',
  advice: '',
  reference: '',
  notice: '',
  problem: '',
}

/** When this changes, so may the result, the buttons or the mail form, which only the server can render. */
export function phaseOf({ status, version, mail, notice }: Snapshot): string {
  return [hasEnded(status) ? version : status === 'paused', mail, notice === 'review'].join()
}

/** The standstill once the server has answered with `after` at the time `now`. Only an answer can lengthen it. */
export function standstillAfter(
  { snapshot, standstill }: Situation,
  after: Snapshot,
  now: number,
): Standstill | null {
  // A job that never reports has no progress to miss.
  const reports = after.done !== null || after.percentage || after.message
  if (after.status !== 'running' || !reports) return null
  // A snoozing run's estimate is counted down by the server, so the page's own count starts again with each new one.
  const isNews = hasMoved(snapshot, after) || (after.snoozedUntil && after.etaMs !== snapshot.etaMs)
  const since = standstill && !isNews ? standstill.since : now
  return { since, ms: now - since }
}

/** A run's title and subtitle in one line, as for a browser's tab. */
export function fullTitle(
  { title, subtitle }: { title: string; subtitle?: string | null },
  t: Translator,
): string {
  return joined(' · ', t.own(title), subtitle)
}

/** A later release's server may send a notice for which this script has no text. */
function textIfKnown(t: Translator, key: string, values?: Record<string, string>): string {
  return key in t.messages ? t(key as MessageKey, values) : ''
}

function joined(separator: string, ...parts: (string | false | null | undefined)[]): string {
  return parts.filter(Boolean).join(separator)
}

export function failureText({ name, reason }: PressedAction, t: Translator): string {
  return reason ?? t('run.noAnswer', { action: t(`action.${name === 'retry-skipped' ? 'retry' : name}`) })
}

function isAtWork({ status, notice }: Snapshot): boolean {
  return status === 'running' && notice !== 'no-worker' && notice !== 'outage'
}

function statusText({ status, notice, position, attempt, attempts }: Snapshot, t: Translator): string {
  if (status === 'queued' && position !== null && notice !== 'queue-paused')
    return t(position === 1 ? 'run.next' : 'run.position', { count: position })
  if (notice === 'outage') return t('run.waiting')
  if (status === 'retrying') return t('run.retrying', { attempt: attempt + 1, attempts })
  if (status === 'running' && attempt > 1) return t('run.retrying', { attempt, attempts })
  return t(notice === 'review' ? 'run.review' : `run.${status}`)
}

function countText({ done, total, skipped }: Snapshot, t: Translator): string {
  if (done === null) return ''
  // A total that proved wrong is better left out.
  const count = total && done <= total ? t('run.count', { done, total }) : t('run.items', { count: done })
  return skipped ? `${count} · ${t('run.skipped', { count: skipped })}` : count
}

function errorText({ error, notice, id }: Snapshot, t: Translator): string {
  return error === null ? '' : textIfKnown(t, `failure.${notice}`, { id }) || error
}

/** A worker that has died cannot withdraw its estimate, so the page does that once half of it has passed without progress. */
function etaText({ etaMs, snoozedUntil }: Snapshot, stillMs: number, t: Translator): string {
  if (etaMs === null || stillMs >= (snoozedUntil ? etaMs : Math.min(STALLED_MS, Math.max(3000, etaMs / 2))))
    return ''
  return etaMs - stillMs < 5000 ? t('run.soon') : t('run.left', { time: t.duration(etaMs - stillMs) })
}

function noticeText({ snapshot, standstill, facts }: Situation, t: Translator, timeZone?: string): string {
  const { status, notice } = snapshot
  if (status === 'paused' && !notice && facts?.isJoined) return t('run.joined')
  if (notice === 'review' && facts?.denied?.includes('review')) return t('run.reviewByOther')
  const said = textIfKnown(t, `notice.${notice}`)
  if (!standstill || standstill.ms < STALLED_MS || notice === 'no-worker') return said
  // Nothing is meant to move while a run snoozes.
  if (standstill.since + standstill.ms < Date.parse(snapshot.snoozedUntil ?? '') + STALLED_MS) return said
  const stall = t('run.stalled', { time: t.time(standstill.since, timeZone) })
  // The stall's text follows "Pausing…", which it explains, and replaces the older news of a recovery.
  if (notice === 'pausing') return `${said} ${stall}`
  return notice === 'recovered' ? stall : said || stall
}

function unfinishedSlots(situation: Situation, t: Translator, timeZone?: string): Partial<Slots> {
  const { snapshot, connection = 'live', standstill } = situation
  const { percentage, total, steps } = snapshot
  const isMoving = connection === 'live' && isAtWork(snapshot)
  const isInStep = steps?.some((step) => step.status === 'running')
  return {
    status: statusText(snapshot, t),
    percent: percentage === null || (percentage === 0 && !total) ? '' : t.percent(percentage),
    count: isInStep ? '' : countText(snapshot, t),
    message: isInStep ? '' : (snapshot.message ?? ''),
    eta: isMoving ? etaText(snapshot, standstill?.ms ?? 0, t) : '',
    error: errorText(snapshot, t),
    notice: noticeText(situation, t, timeZone),
  }
}

function adviceText(end: End, { snapshot, facts = {} }: Situation, t: Translator): string {
  const { notice, attempt, done, percentage, message } = snapshot
  const stays = !facts.isExport && Boolean(done || percentage) && t('end.stays')
  if (facts.wasNotReviewed) return t('end.notReviewed')
  if (end === 'cancelled') return joined(' ', t('end.cancelled'), stays)
  // A job's last message may sum up its result. After a failure or a cancel it would only say what the job was doing.
  if (end !== 'failed') return hadNoItems(snapshot) ? t('end.noItems') : (message ?? '')
  // These errors say themselves what to do.
  if (notice === 'bad-file' || notice === 'input-gone') return stays || ''
  // `attempt` counts neither the workers that crashed nor the tries during an outage.
  const tries =
    attempt > 0 && notice !== 'crashed' && notice !== 'outage' && t('end.tries', { count: attempt })
  const startsOver = facts.canRetry && facts.startsOver && t('end.startsOver')
  return joined(' ', tries, stays, t(facts.canRetry ? 'end.retry' : 'end.requestAnew'), startsOver)
}

function endedSlots(end: End, situation: Situation, t: Translator): Partial<Slots> {
  const { snapshot, facts } = situation
  const { id, status, notice } = snapshot
  if (status === 'expired' && facts?.hasExpiringResult) return { status: t('run.expired') }
  // "Ready" promises something to open, which an expired run no longer has.
  if (status === 'expired')
    return { status: end === 'complete' ? t('end.done') : headlineOf(end, snapshot, t) }
  // The text of a fault has the reference in it already.
  const needsReference = end === 'failed' && notice !== 'fault' && notice !== 'bad-file'
  return {
    status: headlineOf(end, snapshot, t),
    tally: countsOf(end, snapshot, t),
    error: errorText(snapshot, t),
    advice: adviceText(end, situation, t),
    reference: needsReference ? t('end.reference', { id }) : '',
  }
}

function stepsOf(snapshot: Snapshot, t: Translator): Presentation['steps'] {
  return (snapshot.steps ?? []).map(({ name, status, startedAt, finishedAt }) => {
    const took = Date.parse(finishedAt ?? '') - Date.parse(startedAt ?? '')
    return {
      name: t.own(name),
      status,
      note: t(`step.${status}`, { time: status === 'done' ? t.duration(took, 1) : '' }),
      detail: status === 'running' ? joined(' · ', countText(snapshot, t), snapshot.message) : '',
    }
  })
}

/** For a reader who may no longer see the run. What was last known of it is left out, as it may be far from true by now. */
function presentUnknown({ snapshot, connection }: Situation, t: Translator): Presentation {
  const texts =
    connection === 'gone'
      ? { status: t('run.unavailable'), advice: t('run.gone') }
      : { status: t('run.signedOut'), advice: t('run.unaffected') }
  const slots = { ...NO_SLOTS, ...texts }
  const tab = joined(' · ', slots.status, fullTitle(snapshot, t))
  return { look: 'unknown', slots, value: 0, tab, steps: [], warnings: [], busy: null, isAsking: false }
}

/** Everything that is shown of a run. Without a zone, times are in the device's. */
export function present(situation: Situation, t: Translator, timeZone?: string): Presentation {
  const { snapshot, connection = 'live', action, facts } = situation
  if (connection === 'signed-out' || connection === 'gone') return presentUnknown(situation, t)
  const { status, notice, percentage } = snapshot
  const end = endOf(snapshot)
  const slots = {
    ...NO_SLOTS,
    ...(end ? endedSlots(end, situation, t) : unfinishedSlots(situation, t, timeZone)),
  }
  if (connection === 'offline') slots.notice = t('run.reconnecting')
  if (action?.stage === 'failed') slots.problem = failureText(action, t)
  const isMoving = connection === 'live' && isAtWork(snapshot)
  const pausing = notice === 'pausing' ? 'pause' : null
  return {
    look: status === 'expired' && facts?.hasExpiringResult ? status : (end ?? (status as 'queued')),
    slots,
    value: isMoving && !slots.percent ? null : (percentage ?? 0),
    tab: `${isMoving && slots.percent ? slots.percent : connection === 'offline' ? slots.notice : slots.status} · ${fullTitle(snapshot, t)}`,
    steps: stepsOf(snapshot, t),
    // A server of an earlier release sends no warnings.
    warnings: snapshot.warnings ?? [],
    busy: action?.stage === 'busy' ? action.name : pausing,
    isAsking: action?.stage === 'asking' && !end,
  }
}
