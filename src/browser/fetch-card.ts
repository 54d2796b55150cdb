import { CARD } from './card.js'
import { backoff } from './connection.js'
import { sleep } from './dom.js'
import type { Connectivity } from './present.js'
import { mayBeRenewed, type RequestOptions, request, troubleIn, withTimeout } from './requests.js'

/** The server writes paths from its own root, which on another origin would lead to the wrong site. */
function pointToServer(card: HTMLElement, src: URL, options: RequestOptions): void {
  const mount = src.pathname.replace(/runs\/[^/]*$/, '')
  for (const name of ['href', 'action']) {
    for (const element of card.querySelectorAll(`[${name}]`)) {
      const path = element.getAttribute(name) as string
      // These links lead to pages, which could not be sent the headers.
      if (options.headers && (path === `${src.pathname}/email` || element.matches('.waiter-sign-in')))
        element.remove()
      else if (
        src.origin !== location.origin &&
        (path.startsWith(`${mount}runs/`) || path.startsWith(`${mount}assets/`))
      )
        element.setAttribute(name, src.origin + path)
    }
  }
}

/**
 * The run's markup. After each try that fails, `goesOn` is told why and decides whether to try again. Resolves to the
 * last response if it decides not to, and to `null` if aborted.
 */
export async function fetchCard(
  url: URL,
  options: RequestOptions,
  signal: AbortSignal,
  goesOn: (trouble: Connectivity) => boolean,
): Promise<HTMLElement | Response | null> {
  for (let failures = 0; !signal.aborted; failures++) {
    const response = await request(url, options, withTimeout(), 'text/html').catch(() => null)
    const isLapse = !response || (response.status === 401 && mayBeRenewed(options, failures))
    const trouble = isLapse ? 'offline' : troubleIn(response)
    const html = trouble ? '' : await response?.text().catch(() => '')
    const card = new DOMParser().parseFromString(html ?? '', 'text/html').querySelector<HTMLElement>(CARD)
    if (signal.aborted) break
    if (card) {
      pointToServer(card, url, options)
      return card
    }
    if (!goesOn(trouble ?? 'offline')) return response
    await sleep(backoff(failures))
  }
  return null
}

export function fragmentUrl(src: string, variant: string): URL {
  const url = new URL(src, location.href)
  url.searchParams.set('fragment', variant)
  return url
}
