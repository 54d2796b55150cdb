import type { Snapshot } from '../runs/record/snapshot.js'
import type { MessageKey } from '../texts/translate.js'

/** A link to follow, or an action to post. */
export type NextAction = { text: MessageKey; url: string } | { text: MessageKey; post: 'resume' | 'retry' }

/** Whether a run's page has nothing to tell beyond its result, so that the user may be sent straight on to that. */
export function canSkipPage({ warnings, skipped, error }: Snapshot): boolean {
  return !warnings?.length && !skipped && !error
}

/** The one thing that the user is likely to do next with a run, for a row of the tray or the history. `denied` is what they may not do. */
export function nextAction({ status, notice, result, url }: Snapshot, denied: string[] = []): NextAction {
  const may = (action: string): boolean => !denied.includes(action)
  if (result?.file && may('download')) return { text: 'result.download', url: result.file.url }
  if (result?.url) return { text: 'result.open', url: result.url }
  if (notice === 'review' && may('review')) return { text: 'review.open', url: `${url}/review` }
  if (status === 'paused' && notice !== 'review' && may('resume'))
    return { text: 'action.resume', post: 'resume' }
  if (status === 'failed' && notice !== 'bad-file' && notice !== 'input-gone' && may('retry'))
    return { text: 'action.retry', post: 'retry' }
  return { text: 'result.view', url: `${url}?download=1` }
}
