import { type Check, listOf, mapOf, matching, optional, refuse, shape } from '../base/checks.js'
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
  /** Posts each end to `url`, signed by the Standard Webhooks specification with each secret, and with any `headers`. Default: none. */
  webhook?: { url: string; secret: string | readonly string[] | undefined; headers?: Record<string, string> }
}

export interface Webhook {
  url: string
  /** The decoded secrets. */
  secret: Buffer[]
  headers: Record<string, string> | undefined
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
  if (key.length >= 16 && (key.length < 24 || key.length > 64 || base64.length % 4 > 0))
    process.emitWarning(
      `Some libraries will refuse \`${path}\`. Standard Webhooks wants 24 to 64 bytes in padded base64.`,
      'FastifyWaiterWarning',
    )
  return key.length >= 16
    ? key
    : refuse(
        path,
        'whsec_ and 16 or more bytes in base64. Make one with `echo whsec_$(openssl rand -base64 32)`',
      )
}

/** `fetch` would put a value that it refuses into its error, and so into the log. Hence values are checked here. */
const checkHeaders = mapOf(
  matching(
    /^(?!(?:webhook-|content-|host$|connection$|transfer-encoding$))[\w!#$%&'*+.^`|~-]+$/i,
    "a header's name, other than those that the POST has anyway",
  ),
  matching(/^[\t -~]*$/, 'a text of ASCII characters on one line'),
)

export const checkWebhook: Check<Webhook> = shape<Webhook>({
  url: checkUrl,
  secret: (value, path) =>
    Array.isArray(value) ? listOf(checkSecret)(value, path) : [checkSecret(value, path)],
  headers: optional(checkHeaders),
})
