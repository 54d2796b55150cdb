import { type Pace, paceAfter } from '../../attempt/estimate.js'

export interface Counts {
  running: number
  retrying: number
  /** Partitions that have not succeeded. */
  left: number
}

/** The pace of a partitioned run, which its workers share through the tally. */
export interface SharedPace {
  /** The run's lease when this was measured. Under the name `lease`, release 1.2 would misread `pace` as its own format. */
  runLease: string
  /** How many partitions are worked on at a time. */
  lanes: number
  pace: Pace | null
}

interface Report extends Counts {
  /** How many partitions there are. */
  count: number
  lease: string
  now: number
  /** The share of all items that is done, if they can be counted. */
  share: number | null
}

export function sharedPaceAfter(stored: SharedPace | null, report: Report): SharedPace {
  const { running, left, count, lease, now, share } = report
  // A new lease means that the run was paused or had failed, and that time says nothing about its pace.
  const before = stored?.runLease === lease ? stored : null
  // A lane is empty for a moment between two partitions, so it counts as closed only when none is left for it.
  const lanes = Math.max(1, Math.min(left, Math.max(running, before?.lanes ?? 0)))
  // The pace with four lanes is no guide to the pace with one, so it is measured afresh when their number changes.
  const earlier = before?.lanes === lanes ? before.pace : null
  // Five partitions in four lanes may take as long as eight, because the last one is done while three lanes stand empty.
  const emptyLanes = (lanes - (left % lanes)) % lanes
  const leeway = { less: 0, more: emptyLanes / count }
  return { runLease: lease, lanes, pace: share === null ? null : paceAfter(earlier, now, share, leeway) }
}
