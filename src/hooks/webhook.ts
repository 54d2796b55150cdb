import { createHmac } from 'node:crypto'
import type { End } from '../runs/reconcile/hooks.js'
import { withWholeUrls } from '../runs/record/to-snapshot.js'
import type { Webhook } from './settings.js'

const LONGEST_WAIT_MS = 86_400_000

/** An answer other than 2xx, with what it says about trying again. */
export class WebhookRefusal extends Error {
  /** The receiver wants no more of this. */
  readonly isGone: boolean
  readonly waitMs: number

  constructor({ status, headers }: Response) {
    super(`The webhook was answered with the status ${status}.`)
    const after = headers.get('retry-after') ?? ''
    const ms = /^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now()
    this.isGone = status === 410
    this.waitMs = Math.min(ms || 0, LONGEST_WAIT_MS)
  }
}

/** Posts one end of a run by the Standard Webhooks specification. It throws unless the answer is 2xx. */
export async function postWebhook(
  { url, secret, headers: own }: Webhook,
  id: string,
  { run, owner, group = null }: End,
  { publicUrl, signal }: { publicUrl: string | undefined; signal: AbortSignal },
): Promise<void> {
  const data = { ...(publicUrl ? withWholeUrls(run, publicUrl) : run), owner, group }
  const body = JSON.stringify({ type: `run.${run.status}`, timestamp: run.finishedAt, data })
  // Each try is signed anew, because receivers refuse an old timestamp.
  const timestamp = String(Math.floor(Date.now() / 1000))
  const sign = (key: Buffer): string =>
    `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64')}`
  const headers = {
    ...own,
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    'webhook-signature': secret.map(sign).join(' '),
  }
  const response = await fetch(url, { method: 'POST', headers, body, redirect: 'manual', signal })
  await response.body?.cancel()
  if (!response.ok) throw new WebhookRefusal(response)
}
