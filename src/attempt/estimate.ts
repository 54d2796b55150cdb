/** What an estimate has learnt so far. It is JSON, so that the workers of a partitioned run can share it. */
export interface Pace {
  beganAt: number
  /** When the run last moved forward, and the share of it that was done then, from 0 to 1. */
  movedAt: number
  share: number
  /** The time spent and the share gained lately. Older steps fade from both. */
  recentMs: number
  recentShare: number
  /** The longest step lately, and the longest of all. */
  longStepMs: number
  longestStepMs: number
  endsAt: number | null
}

/** How long a step may take before it counts as a stall, given how long other steps took. */
function patienceAfter(stepMs: number): number {
  return Math.max(3000, stepMs * 3)
}

/** The pace after a report at the time `at`. A run that has gone backwards is measured afresh. */
export function paceAfter(pace: Pace | null, at: number, share: number): Pace {
  if (!pace || share < pace.share) {
    const unmeasured = { recentMs: 0, recentShare: 0, endsAt: null }
    return { longStepMs: 0, longestStepMs: 0, ...pace, ...unmeasured, beganAt: at, movedAt: at, share }
  }
  if (share === pace.share) return pace

  const stepMs = at - pace.movedAt
  const next = { ...pace, movedAt: at, share, longestStepMs: Math.max(stepMs, pace.longestStepMs) }
  // A step far longer than any before is taken for a stall, and left out of the pace. Later steps of that length count as normal.
  if (pace.recentShare > 0 && stepMs > patienceAfter(pace.longestStepMs))
    return { ...next, beganAt: pace.beganAt + stepMs, endsAt: null }

  const elapsedMs = at - pace.beganAt
  const fade = Math.exp(-stepMs / Math.max(10_000, elapsedMs / 3))
  next.recentMs = pace.recentMs * fade + stepMs
  next.recentShare = pace.recentShare * fade + share - pace.share
  next.longStepMs = Math.max(stepMs, pace.longStepMs * 0.8)
  if (elapsedMs < 1000) return next

  // It is the moment of the end that is smoothed, so that the time left counts down calmly.
  const leftMs = ((1 - share) * next.recentMs) / next.recentShare
  const weight = 1 - Math.exp(-stepMs / Math.max(1, Math.min(3000, leftMs / 2)))
  const endsAt = pace.endsAt ?? at + leftMs
  return { ...next, endsAt: endsAt + (at + leftMs - endsAt) * weight }
}

/** When the estimate must be withdrawn, unless the run has moved forward by then. */
export function staleAt(pace: Pace): number {
  return pace.movedAt + patienceAfter(pace.longStepMs)
}

/** The milliseconds left, or `null` if they cannot be told. */
export function timeLeft(pace: Pace, at: number): number | null {
  return pace.endsAt === null || at >= staleAt(pace) ? null : Math.max(0, Math.round(pace.endsAt - at))
}
