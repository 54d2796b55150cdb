import type { Snapshot } from '../runs/record/snapshot.js'
import { refusalOf, type WaiterErrorDetail } from './refusal.js'
import { answerOf, type RequestOptions, request } from './requests.js'

/** The longest `wait` of `reply.waitFor`, and some time for the network. An upload may take any time. */
const TIMEOUT_MS = 15_000

/** Sends a host's form as the browser would, but asks for the snapshot instead of the page. */
export class FormSender {
  /** The latest request, until a run has come back for it. It may have started one, so a repeat of it carries the same key. */
  #unanswered: { content: string; key: string } | undefined

  async send(
    form: HTMLFormElement,
    submitter: HTMLElement | null,
    options: RequestOptions,
  ): Promise<Snapshot | WaiterErrorDetail> {
    // Attributes, because a field named `action` or `method` hides the form's property.
    const setting = (name: string): string =>
      submitter?.getAttribute(`form${name}`) ?? form.getAttribute(name) ?? ''
    const url = new URL(setting('action'), document.baseURI)
    const data = new FormData(form, submitter)
    const fields = new URLSearchParams(data as unknown as string[][])
    const isPost = setting('method').toLowerCase() === 'post'
    const isUpload = isPost && setting('enctype') === 'multipart/form-data'
    const isOwnOrigin = url.origin === location.origin
    if (!isPost) url.search = fields.toString()
    const content = `${url} ${fields}`
    if (this.#unanswered?.content !== content)
      this.#unanswered = { content, key: crypto.getRandomValues(new Uint32Array(4)).join('-') }
    try {
      const response = await request(url, options, {
        method: isPost ? 'POST' : 'GET',
        body: isUpload ? data : isPost ? fields : undefined,
        // Another origin might not allow the header, and `content` cannot tell one file from another.
        headers: isOwnOrigin && !isUpload ? { 'idempotency-key': this.#unanswered.key } : {},
        signal: isUpload ? undefined : AbortSignal.timeout(TIMEOUT_MS),
      })
      // The host has sent the user on to a page, as to its sign-in, and a form of its own would have gone there too.
      if (response.redirected && response.headers.get('content-type')?.includes('html')) {
        location.assign(response.url)
        return { status: 401, message: '' }
      }
      const snapshot = await answerOf<Snapshot>(response)
      this.#unanswered = undefined
      if (typeof snapshot.url !== 'string')
        return { status: response.status, message: 'The answer is not a run.' }
      return isOwnOrigin ? snapshot : { ...snapshot, url: new URL(snapshot.url, url).href }
    } catch (error) {
      // The host's route has made other args of the same fields, so this key would be refused for ever.
      if ((error as WaiterErrorDetail).status === 409) this.#unanswered = undefined
      return refusalOf(error, form)
    }
  }
}
