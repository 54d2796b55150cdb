import { localizeTimes } from './card.js'
import { enhanceFields } from './fields.js'
import { WaiterProgress } from './progress-element.js'
import { toggleReveal } from './reveal.js'
import { enhanceReview } from './review.js'
import { WaiterTray } from './tray-element.js'
import { enhanceUpload } from './upload.js'

export type { MailStatus, RunNotice, RunResult, RunStatus, Snapshot } from '../runs/record/snapshot.js'
export type { WaiterProgressEvents } from './base-element.js'
export type { ConnectionState, WatchRunOptions } from './connection.js'
export { controlRun, downloadUrl, type RequestOptions } from './requests.js'
export { watchRun } from './watch-run.js'
export { watchRuns } from './watch-runs.js'

// In a browser, importing this defines <waiter-progress> and <waiter-tray>. On a server it does nothing.
if (typeof customElements !== 'undefined' && !customElements.get('waiter-progress')) {
  customElements.define('waiter-progress', WaiterProgress)
  customElements.define('waiter-tray', WaiterTray)
  for (const page of document.querySelectorAll('.waiter')) localizeTimes(page)
  document.querySelectorAll<HTMLFormElement>('form[data-waiter-fields]').forEach(enhanceFields)
  document.querySelectorAll<HTMLFormElement>('form[data-waiter-upload]').forEach(enhanceUpload)
  document.querySelectorAll<HTMLFormElement>('form[data-waiter-review]').forEach(enhanceReview)
  document.addEventListener('click', toggleReveal)
}
