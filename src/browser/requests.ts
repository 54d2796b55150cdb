import type { Snapshot } from '../runs/record/snapshot.js'
import type { Connectivity } from './present.js'

/** How to reach a waiter on another origin, or behind a bearer token. */
export interface RequestOptions {
  /** As in `fetch`; or a function, asked for each request, for tokens that change. */
  headers?: HeadersInit | (() => HeadersInit | Promise<HeadersInit>)
  /** As in `fetch`. `'include'` sends cookies to another origin. */
  credentials?: RequestCredentials
}

/** The run's page without any query. `url` may be relative to this page. */
export function addressOf(url: string | URL): string {
  const { origin, pathname } = new URL(url, globalThis.location?.href)
  return origin + pathname
}

export async function request(
  url: string | URL,
  options: RequestOptions,
  init: RequestInit = {},
  accept = 'application/json',
): Promise<Response> {
  const headers = new Headers(
    typeof options.headers === 'function' ? await options.headers() : options.headers,
  )
  for (const [name, value] of Object.entries(init.headers ?? {})) headers.set(name, value)
  headers.set('accept', accept)
  // The app's usual headers may name JSON, which none of our bodies is.
  headers.delete('content-type')
  return fetch(url, { ...init, headers, credentials: options.credentials })
}

/**
 * For a request that is given up if it hangs. It follows no redirect, which would only lead to a sign-in page, and it
 * skips the cache, where Chromium would queue it behind an earlier request that hangs.
 */
export function withTimeout(ms = 6000): RequestInit {
  return { redirect: 'manual', cache: 'no-store', signal: AbortSignal.timeout(ms) }
}

/** Why a response does not have what was asked for, if it does not. An expired run comes with 410. */
export function troubleIn({ ok, status, type }: Response): Exclude<Connectivity, 'live'> | undefined {
  if (type === 'opaqueredirect' || status === 401 || status === 403) return 'signed-out'
  if (status === 404) return 'gone'
  return ok || status === 410 ? undefined : 'offline'
}

/** Whether a 401 may be for a token that is about to be renewed. That is given about half a minute. */
export function mayBeRenewed(options: RequestOptions, refusals: number): boolean {
  return typeof options.headers === 'function' && refusals < 15
}

/** The body of a success. A refusal is thrown with its `status`, its `code`, and its text in the reader's language. */
export async function answerOf<T>(response: Response): Promise<T> {
  const body = await response.json().catch(() => undefined)
  if (response.ok && body) return body
  const { status, statusText } = response
  throw Object.assign(new Error(body?.text ?? body?.message ?? `${status} ${statusText}`), {
    status,
    code: body?.code,
    issues: body?.issues,
    hasBody: Boolean(body),
  })
}

export async function ticketFor(address: string, options: RequestOptions): Promise<string> {
  return (
    await answerOf<{ ticket: string }>(await request(`${address}/ticket`, options, withTimeout(10_000)))
  ).ticket
}

/** Cancels, pauses, resumes or retries the run at `url`, which is its snapshot's. Resolves to the new snapshot. */
export async function controlRun(
  url: string | URL,
  action: 'cancel' | 'pause' | 'resume' | 'retry',
  options: RequestOptions = {},
): Promise<Snapshot> {
  return answerOf(await request(`${addressOf(url)}/${action}`, options, { method: 'POST' }))
}

/** A URL of a run's file that needs no header, for a minute. `url` is `result.file.url`, or the run's with `/skipped`. */
export async function downloadUrl(url: string | URL, options: RequestOptions = {}): Promise<string> {
  const address = addressOf(url)
  const format = /[?&](format=\w+)/.exec(String(url))?.[1]
  return `${address}?ticket=${await ticketFor(address.replace(/\/[^/]*$/, ''), options)}${format ? `&${format}` : ''}`
}
