import type { Snapshot } from '../runs/record/snapshot.js'
import type { PressedAction } from './present.js'
import { answerOf, type RequestOptions, request, withTimeout } from './requests.js'

/** A button stays busy for at least this long, so that the second half of a double click or press finds it so. */
export const LEAST_BUSY_MS = 500
/** The message about a press that failed is shown for this long, or until the connection is back. */
export const FAILURE_SHOWN_MS = 7000

/** A request that came to nothing. `reason` is set if our own server refused it, and says why in the reader's language. */
export interface Failure {
  status: number
  reason: string | undefined
}

export function failureOf(error: unknown): Failure {
  const { status = 0, code, message } = error as { status?: number; code?: unknown; message: string }
  return { status, reason: String(code).startsWith('WAITER_') ? message : undefined }
}

/** Posts an action for the run as the user saw it. `address` is the run's page. */
export function postAction(
  address: string,
  name: PressedAction['name'],
  seen: Snapshot,
  options: RequestOptions,
): Promise<Snapshot | Failure> {
  const body = new URLSearchParams({ seen: seen.finishedAt ?? '' })
  return request(`${address}/${name}`, options, { ...withTimeout(), method: 'POST', body })
    .then(answerOf<Snapshot>)
    .catch(failureOf)
}
