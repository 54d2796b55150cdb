import type { Logger } from '../../base/log.js'
import type { Partitions } from '../partitions/partitions.js'
import type { Lines } from '../queueing/lines.js'
import type { Owners } from '../queueing/owners.js'
import type { Queues } from '../queueing/queues.js'
import type { OwnerSlots } from '../queueing/slots.js'
import type { Archive } from '../record/archive.js'
import type { ChangeRun } from '../record/moves.js'
import type { Records } from '../record/records.js'
import type { Run } from '../record/run.js'
import type { RunSettings } from '../settings.js'

/** All that a plan may depend on, beside the record. */
export interface PlanContext {
  now: number
  /** The record before the change. It is `null` in a repair, which has to assume that nothing was followed up. */
  previous: Run | null
  settings: Pick<RunSettings, 'queues' | 'store' | 'limits' | 'basePath'>
}

export interface FollowUpServices {
  change: ChangeRun
  records: Records
  lines: Lines
  owners: Owners
  queues: Queues
  slots: OwnerSlots
  partitions: Partitions
  archive: Archive | undefined
  log: Logger
}

/** One kind of thing that must follow from a record, and that lives outside it. */
export interface FollowUp<Plan = unknown> {
  name: string
  /** Says what is to be done, or returns `null`. It is a pure function. */
  plan(run: Run, context: PlanContext): Plan | null
  /** It must be safe to repeat, because a repair carries out again whatever a crash may have cut short. */
  carryOut(plan: Plan, run: Run, services: FollowUpServices): Promise<unknown>
  /** The worker that started or finished the run may go on while this is carried out. */
  inBackground?: true
}

/** Whether the change gave the run a new phase. In a repair the previous phase is unknown, so this is always true. */
export function isNewPhase(run: Run, { previous }: PlanContext): boolean {
  return previous?.phase !== run.phase
}
