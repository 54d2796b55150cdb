import type { Logger } from '../../base/log.js'
import type { Clock } from '../../base/timing.js'
import type { Partitions } from '../partitions/partitions.js'
import type { Lines } from '../queueing/lines.js'
import type { Owners } from '../queueing/owners.js'
import type { Queues } from '../queueing/queues.js'
import type { OwnerSlots } from '../queueing/slots.js'
import type { Archive } from '../record/archive.js'
import type { ChangeRun } from '../record/moves.js'
import type { Records } from '../record/records.js'
import type { Run } from '../record/run.js'
import type { Snapshot } from '../record/snapshot.js'
import type { Place } from '../record/to-snapshot.js'

/** The members of `Runs` that the reconciler uses. They are listed here because `Runs` imports the reconciler. */
export interface RunParts {
  change: ChangeRun
  records: Records
  lines: Lines
  owners: Owners
  queues: Queues
  slots: OwnerSlots
  partitions: Partitions
  archive: Archive | undefined
  clock: Clock
  log: Logger
  snapshotAt(run: Run, place: Place, now: number): Snapshot
}
