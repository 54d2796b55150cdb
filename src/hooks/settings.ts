import { type Check, listOf, refuse, shape } from '../base/checks.js'
import type { Untyped } from '../base/types.js'
import type { Snapshot } from '../runs/record/snapshot.js'

export interface EndDetails {
  /** A unique id for this end of this run. It is the same when the call is repeated. */
  id: string
  owner: string | null
  group: string | null
  /** The run's args as they were given, before the job's schema parsed them. */
  args: Untyped
}

export interface HookOptions {
  /**
   * Called on a worker, at least once for each time that a run succeeds, fails or is cancelled. If it throws, it is
   * tried again for a day and a half.
   */
  onEnd?(run: Snapshot, details: EndDetails): unknown
  /** Posts each end to `url`, signed by the Standard Webhooks specification with each secret. Default: none. */
  webhook?: { url: string; secret: string | readonly string[] | undefined }
}

export interface Webhook {
  url: string
  /** The decoded secrets. */
  secret: Buffer[]
}

const checkUrl: Check<string> = (value, path) => {
  const url = typeof value === 'string' ? URL.parse(value) : null
  const isFit = url && /^https?:$/.test(url.protocol) && !url.username && !url.password
  return isFit ? url.href : refuse(path, 'an http(s) URL, without a user name or a password')
}

const checkSecret: Check<Buffer> = (value, path) => {
  const [, base64 = ''] =
    (typeof value === 'string' && /^(?:whsec_)?([A-Za-z\d+/]+={0,2})$/.exec(value)) || []
  const key = Buffer.from(base64, 'base64')
  return key.length >= 16
    ? key
    : refuse(
        path,
        'whsec_ and 16 or more bytes in base64. Make one with `echo whsec_$(openssl rand -base64 32)`',
      )
}

export const checkWebhook: Check<Webhook> = shape<Webhook>({
  url: checkUrl,
  secret: (value, path) =>
    Array.isArray(value) ? listOf(checkSecret)(value, path) : [checkSecret(value, path)],
})
