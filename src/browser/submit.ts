import type { Snapshot } from '../runs/record/snapshot.js'
import type { WaiterErrorDetail } from './base-element.js'
import type { RequestOptions } from './requests.js'
import { answerOf, request } from './requests.js'

/** Sends a form as the browser would, but asks for the snapshot instead of the page. */
export async function submitForm(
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
  const post = setting('method').toLowerCase() === 'post'
  if (!post) url.search = fields.toString()
  try {
    const response = await request(url, options, {
      method: post ? 'POST' : 'GET',
      body: post ? (setting('enctype') === 'multipart/form-data' ? data : fields) : undefined,
    })
    const snapshot = await answerOf<Snapshot>(response)
    if (typeof snapshot.url !== 'string')
      return { status: response.status, message: 'The answer is not a run.' }
    return url.origin === location.origin ? snapshot : { ...snapshot, url: new URL(snapshot.url, url).href }
  } catch (error) {
    const { status = 0, message, issues } = error as WaiterErrorDetail
    return { status, message, ...(issues && { issues }) }
  }
}
