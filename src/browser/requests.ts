import type { Snapshot } from '../runs/record/snapshot.js'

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
  headers.set('accept', accept)
  // The app's usual headers may name JSON, which none of our bodies is.
  headers.delete('content-type')
  return fetch(url, { ...init, headers, credentials: options.credentials })
}

/** Whether a refusal may be for a token that is about to be renewed. That is given about half a minute. */
export function mayBeRenewed(response: Response, options: RequestOptions, failures: number): boolean {
  return response.status === 401 && typeof options.headers === 'function' && failures < 10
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
  })
}

export async function ticketFor(address: string, options: RequestOptions): Promise<string> {
  return (await answerOf<{ ticket: string }>(await request(`${address}/ticket`, options))).ticket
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
  return `${address}?ticket=${await ticketFor(address.replace(/\/[^/]*$/, ''), options)}`
}
