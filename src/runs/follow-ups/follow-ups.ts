import type { Run } from '../record/run.js'
import { alertWorker } from './alert-worker.js'
import { checks } from './checks.js'
import { cleanup } from './cleanup.js'
import { delivery } from './delivery.js'
import type { FollowUp, FollowUpServices, PlanContext } from './follow-up.js'
import { formerQueue } from './former-queue.js'
import { history } from './history.js'
import { hooks } from './hooks.js'
import { line } from './line.js'
import { mail } from './mail.js'
import { partitions, tally } from './partitions.js'
import { review } from './review.js'
import { slot } from './slot.js'
import { store } from './store.js'

// Follow-ups are carried out in this order. `checks` must be the last, because it stops the repairs of an ended run.
const OF_RUNS: FollowUp[] = [
  alertWorker,
  store,
  partitions,
  slot,
  line,
  delivery,
  history,
  cleanup,
  mail,
  hooks,
  review,
  formerQueue,
  checks,
]
const OF_PARTITIONS: FollowUp[] = [alertWorker, tally, line, delivery, formerQueue, checks]

export interface Planned {
  kind: FollowUp
  plan: unknown
}

/** All that must follow from a record. */
export function followUpsOf(run: Run, context: PlanContext): Planned[] {
  return (run.partition ? OF_PARTITIONS : OF_RUNS)
    .map((kind) => ({ kind, plan: kind.plan(run, context) }))
    .filter(({ plan }) => plan !== null)
}

/** Stops at the first that fails. The run then stays open, and a repair does them all again. */
export async function carryOut(planned: Planned[], run: Run, services: FollowUpServices): Promise<void> {
  for (const { kind, plan } of planned) await kind.carryOut(plan, run, services)
}
