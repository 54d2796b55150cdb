import { WaiterPage } from './page-element.js'
import { WaiterProgress } from './progress-element.js'
import { toggleReveal } from './reveal.js'
import { WaiterTray } from './tray-element.js'

export type { MailStatus, RunNotice, RunResult, RunStatus, Snapshot } from '../runs/record/snapshot.js'
export type { WaiterProgressEvents } from './base-element.js'
export type { ConnectionState, WatchRunOptions } from './connection.js'
export { controlRun, downloadUrl, type RequestOptions } from './requests.js'
export { watchRun } from './watch-run.js'
export { watchRuns } from './watch-runs.js'

/** Whether the latest first click was on a control of ours. One that this page never saw was on the page before. */
let wasOurs = true

/** A double click is one intent. Its second click would repeat the first, or hit whatever the first has put there. */
function ignoreSecondClick(event: MouseEvent): void {
  const isOurs = Boolean((event.target as Element).closest?.('.waiter :is(a, button, summary)'))
  if (event.detail === 1) wasOurs = isOurs
  if (event.detail < 2 || !(isOurs || wasOurs)) return
  event.preventDefault()
  event.stopPropagation()
}

// In a browser, importing this defines <waiter-progress> and <waiter-tray>. On a server it does nothing.
if (typeof customElements !== 'undefined' && !customElements.get('waiter-progress')) {
  customElements.define('waiter-progress', WaiterProgress)
  customElements.define('waiter-tray', WaiterTray)
  customElements.define('waiter-page', WaiterPage)
  document.addEventListener('click', ignoreSecondClick, { capture: true })
  document.addEventListener('click', toggleReveal)
}
