import { hasEnded, type RunStep, type Snapshot } from '../runs/record/snapshot.js'
import type { MessageKey, Translator } from '../texts/translate.js'

/** The texts that change as a run goes on. Each fills the element with that `data-slot`. */
export type Slots = Record<'status' | 'percent' | 'count' | 'eta' | 'message' | 'notice' | 'error', string>

/** The server's first paint and the browser's updates both come from this. */
export interface Presentation {
  slots: Slots
  /** The bar's value, or `null` for an indeterminate bar. */
  value: number | null
  tab: string
  /** The checklist. A step's `note` says how it stands, or how long it took. */
  steps: { name: string; status: RunStep['status']; note: string }[]
  /** When this changes, so do the result, the buttons or the mail form, which the server renders. */
  phase: string
}

/** The prefixes of the keys that `present` uses, which are all that a browser is sent. */
export const LIVE_TEXTS: RegExp = /^(run|notice|failure|step)\./

function statusText({ status, notice, position, attempt, attempts }: Snapshot, t: Translator): string {
  if (status === 'queued' && position !== null && notice !== 'queue-paused')
    return t(position === 1 ? 'run.next' : 'run.position', { count: position })
  if (status === 'retrying') return t('run.retrying', { attempt: attempt + 1, attempts })
  if (status === 'running' && attempt > 1) return t('run.retrying', { attempt, attempts })
  return t(notice === 'review' ? 'run.review' : `run.${status}`)
}

function countText({ done, total, skipped, status }: Snapshot, t: Translator): string {
  if (done === null) return ''
  // A total that proved wrong is better left out.
  const trusted = total !== null && total > 0 && (status === 'succeeded' ? done === total : done <= total)
  const count = trusted ? t('run.count', { done, total }) : t('run.items', { count: done })
  return skipped ? `${count} · ${t('run.skipped', { count: skipped })}` : count
}

/** A stall is told beside a pause that it holds up, and instead of the old news of a recovery. */
function noticeText(notice: Snapshot['notice'], said: string, stall: string): string {
  if (notice === 'pausing') return `${said} ${stall}`.trim()
  return notice === 'recovered' ? stall || said : said || stall
}

function stepNote({ status, startedAt, finishedAt }: RunStep, t: Translator): string {
  const took = Date.parse(finishedAt ?? '') - Date.parse(startedAt ?? '')
  return t(`step.${status}`, { time: status === 'done' ? t.duration(took, 1) : '' })
}

/** For a browser's tab. */
export function fullTitle({ title, subtitle }: { title: string; subtitle?: string | null }): string {
  return subtitle ? `${title} · ${subtitle}` : title
}

/** After so long without progress, the page says so. */
export const STALLED_MS = 20_000

/** `movedAt` is when the run's progress last changed, if it has reported any. Without a zone, the time is the device's. */
export function present(
  snapshot: Snapshot,
  t: Translator,
  movedAt?: number,
  timeZone?: string,
): Presentation {
  const { status, percentage, etaMs, notice } = snapshot
  const ended = hasEnded(status)
  const known = (key: string): key is MessageKey => key in t.messages
  const noticeKey = `notice.${notice}`
  const failureKey = `failure.${notice}`
  const unmeasured = percentage === null || (percentage === 0 && !snapshot.total)
  const moving = status === 'running' && notice !== 'no-worker'
  const stalled = moving && movedAt !== undefined && Date.now() - movedAt >= STALLED_MS
  const said = !ended && known(noticeKey) ? t(noticeKey) : ''
  const since = stalled ? t('run.stalled', { time: t.time(movedAt, timeZone) }) : ''

  const slots: Slots = {
    status: statusText(snapshot, t),
    percent: unmeasured || status === 'expired' ? '' : t.percent(percentage),
    count: status === 'expired' ? '' : countText(snapshot, t),
    eta:
      etaMs === null || !moving || stalled
        ? ''
        : etaMs < 5000
          ? t('run.soon')
          : t('run.left', { time: t.duration(etaMs) }),
    message: status === 'expired' ? '' : (snapshot.message ?? ''),
    notice: noticeText(notice, said, since),
    error:
      snapshot.error !== null && known(failureKey)
        ? t(failureKey, { id: snapshot.id })
        : (snapshot.error ?? ''),
  }
  return {
    slots,
    steps: (snapshot.steps ?? []).map((step) => ({
      name: step.name,
      status: step.status,
      note: stepNote(step, t),
    })),
    value: unmeasured && moving ? null : (percentage ?? 0),
    tab: `${status === 'running' && slots.percent ? slots.percent : slots.status} · ${fullTitle(snapshot)}`,
    phase: `${ended || status === 'paused' ? status : snapshot.startedAt ? 'started' : 'new'} ${snapshot.mail}${notice === 'review' ? ' review' : ''}`,
  }
}
