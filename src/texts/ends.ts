import type { MessageKey, Translator } from './translate.js'

/** How a run has ended, as its user sees it. The first three all have the status `succeeded`. */
export type End = 'complete' | 'partly' | 'nothing' | 'failed' | 'cancelled'

/** The fields of a snapshot that tell the end. `done` includes the skipped items. */
export interface Ended {
  status: string
  done: number | null
  total: number | null
  skipped: number | null
  steps: unknown
  result: { file: unknown } | null
}

const HEADLINES: Record<End, MessageKey> = {
  complete: 'run.succeeded',
  partly: 'end.partly',
  nothing: 'end.nothing',
  failed: 'run.failed',
  cancelled: 'run.cancelled',
}

export function hadNoItems({ done, total }: Ended): boolean {
  return done === 0 && total === 0
}

/** `null` while the run is unfinished. */
export function endOf(run: Ended): End | null {
  const { status, done, skipped, result } = run
  if (status === 'failed' || status === 'cancelled') return status
  if (status !== 'succeeded' && status !== 'expired') return null
  if (skipped) return (done ?? 0) > skipped ? 'partly' : 'nothing'
  // An empty file is the right answer to an export that has found nothing.
  return hadNoItems(run) && !result?.file ? 'nothing' : 'complete'
}

/** The words for an end, which the card, the tray, the history and the mail all use. */
export function headlineOf(end: End, { done, skipped }: Ended, t: Translator): string {
  return t(HEADLINES[end], { done: (done ?? 0) - (skipped ?? 0), skipped: skipped ?? 0 })
}

/** How many items were done and how many were not, unless the headline says that. A job with steps counts only within a step. */
export function countsOf(end: End, { done, total, skipped, steps }: Ended, t: Translator): string {
  if (end === 'complete' || end === 'partly' || !done || steps) return ''
  const count = Math.max(0, done - (skipped ?? 0))
  const made = total && done <= total ? t('end.soFar', { done: count, total }) : t('run.items', { count })
  return skipped ? `${made} · ${t('run.skipped', { count: skipped })}` : made
}
