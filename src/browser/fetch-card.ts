import { CARD } from './card.js'
import { backoff } from './connection.js'
import type { RequestOptions } from './requests.js'
import { mayBeRenewed, request } from './requests.js'

/** The server writes paths from its own root, which on another origin would lead to the wrong site. */
function pointToServer(card: HTMLElement, src: URL, options: RequestOptions): void {
  const mount = src.pathname.replace(/runs\/[^/]*$/, '')
  for (const name of ['href', 'action']) {
    for (const element of card.querySelectorAll(`[${name}]`)) {
      const path = element.getAttribute(name) as string
      // The mail form is a page, which could not be sent the headers.
      if (options.headers && path === `${src.pathname}/email`) element.remove()
      else if (
        src.origin !== location.origin &&
        (path.startsWith(`${mount}runs/`) || path.startsWith(`${mount}assets/`))
      )
        element.setAttribute(name, src.origin + path)
    }
  }
}

/** The run's markup, asked for until the server answers. Resolves to the response if that is a refusal, or to `null` if aborted. */
export async function fetchCard(
  src: string,
  variant: string,
  options: RequestOptions,
  signal: AbortSignal,
): Promise<HTMLElement | Response | null> {
  const url = new URL(src, location.href)
  url.searchParams.set('fragment', variant)
  for (let failures = 0; !signal.aborted; failures++) {
    try {
      const response = await request(url, options, { signal }, 'text/html')
      if (response.status < 500 && !mayBeRenewed(response, options, failures)) {
        const card = new DOMParser()
          .parseFromString(await response.text(), 'text/html')
          .querySelector<HTMLElement>(CARD)
        if (card) pointToServer(card, url, options)
        return card ?? response
      }
    } catch {
      // Offline, or the server is restarting.
    }
    await new Promise((resolve) => setTimeout(resolve, backoff(failures, 5000)))
  }
  return null
}
