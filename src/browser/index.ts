import { localizeTimes } from './card.js'
import { createElementClass } from './element.js'
import { toggleReveal } from './reveal.js'
import { enhanceReview } from './review.js'
import { enhanceUpload } from './upload.js'

export type { MailStatus, RunNotice, RunResult, RunStatus, Snapshot } from '../runs/record/snapshot.js'
export type { WaiterProgressEvents } from './element.js'
export { controlRun, downloadUrl, type RequestOptions } from './requests.js'
export { type ConnectionState, type WatchRunOptions, watchRun } from './watch-run.js'

// In a browser, importing this defines <waiter-progress>. On a server it does nothing.
if (typeof customElements !== 'undefined' && !customElements.get('waiter-progress')) {
  customElements.define('waiter-progress', createElementClass())
  for (const page of document.querySelectorAll('.waiter')) localizeTimes(page)
  document.querySelectorAll<HTMLFormElement>('form[data-waiter-upload]').forEach(enhanceUpload)
  document.querySelectorAll<HTMLFormElement>('form[data-waiter-review]').forEach(enhanceReview)
  document.addEventListener('click', toggleReveal)
}
