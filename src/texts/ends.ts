import type { MessageKey, Translator } from './translate.js'

/** How a run has ended, as its user sees it. The first three all have the status `succeeded`. */
export type End = 'complete' | 'partly' | 'nothing' | 'failed' | 'cancelled'

/** The fields of a snapshot that tell the end. `done` includes the skipped items. */
export interface Ended {
  status: string
  done: number | null
  skipped: number | null
}

const HEADLINES: Record<End, MessageKey> = {
  complete: 'run.succeeded',
  partly: 'end.partly',
  nothing: 'end.nothing',
  failed: 'run.failed',
  cancelled: 'run.cancelled',
}

/** `null` while the run is unfinished. */
export function endOf({ status, done, skipped }: Ended): End | null {
  if (status === 'failed' || status === 'cancelled') return status
  if (status !== 'succeeded' && status !== 'expired') return null
  if (!skipped) return 'complete'
  return (done ?? 0) > skipped ? 'partly' : 'nothing'
}

/** The words for an end, which the card, the tray, the history and the mail all use. */
export function headlineOf(end: End, { done, skipped }: Ended, t: Translator): string {
  return t(HEADLINES[end], { done: (done ?? 0) - (skipped ?? 0), skipped: skipped ?? 0 })
}
