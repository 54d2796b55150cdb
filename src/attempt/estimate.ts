// The time left is read off the run's pace in several ways: from the last few seconds, from a longer stretch, and with
// the waits counted in. Nobody can know which reading the rest of the run will follow, so there is an estimate only
// while they roughly agree.

/** Time spent and work gained, as a share of the whole run. Older moves fade from both sums. */
interface Stretch {
  ms: number
  share: number
}

/** What an estimate has learnt so far. It is JSON, so that the workers of a partitioned run can share it. */
export interface Pace {
  /** When the run last moved forward, and the share of it that was done then, from 0 to 1. */
  movedAt: number
  share: number
  /** All the work that has been timed. Unlike the stretches below, this one does not fade. */
  timed: Stretch
  short: Stretch
  long: Stretch
  /** The time until the first move, and any gap far longer than those before it. Such a wait may or may not come again. */
  waits: Stretch
  /** The longest gap between two moves: of all, and lately. The first is `null` until the run has moved. */
  longestGapMs: number | null
  recentGapMs: number
  /** By how much a recent gap was longer than its progress would usually take, as while a page of items is fetched. */
  lullMs: number
  endsAt: number | null
}

/** By how much the work that is left may be less or more than the bar shows, as shares of the whole run. */
export interface Leeway {
  less: number
  more: number
}

const NO_LEEWAY: Leeway = { less: 0, more: 0 }
const NOTHING: Stretch = { ms: 0, share: 0 }
const UNMEASURED = {
  ...{ timed: NOTHING, short: NOTHING, long: NOTHING, waits: NOTHING },
  ...{ longestGapMs: null, recentGapMs: 0, lullMs: 0, endsAt: null },
}
/** An estimate is within this factor of every reading. */
const TOLERANCE = 1.5
/** How many times the shortest reading the longest may be. An estimate appears later than it could, so as not to flicker. */
const SPREAD_TO_APPEAR = 2
const SPREAD_TO_STAY = TOLERANCE ** 2

/** How long a gap may be before it counts as a wait, given how long other gaps were. */
function patienceAfter(gapMs: number): number {
  return Math.max(3000, gapMs * 3)
}

function extended({ ms, share }: Stretch, fade: number, by: Stretch): Stretch {
  return { ms: ms * fade + by.ms, share: share * fade + by.share }
}

/** The first items are often unlike the rest, so a pace counts only after five seconds, or one second and a tenth of the run. */
function isProven({ ms, share }: Stretch): boolean {
  return ms >= 5000 || (ms >= 1000 && share >= 0.1)
}

/** The time left at the long-term pace, kept within `TOLERANCE` of every reading. It is `null` if those are too far apart. */
function agreedTimeLeft(pace: Pace, { less, more }: Leeway): number | null {
  const { short, long, waits, share, lullMs } = pace
  if (!isProven(pace.timed)) return null
  const rate = long.ms / long.share
  const rates = [rate, short.ms / short.share]
  // The waits may only lengthen the estimate, because a job that resumes by itself may jump ahead in its first move.
  const rateWithWaits = (long.ms + waits.ms) / (long.share + waits.share)
  const shortest = (1 - share - less) * Math.min(...rates) - lullMs
  const longest = (1 - share + more) * Math.max(...rates, rateWithWaits)
  const spread = pace.endsAt === null ? SPREAD_TO_APPEAR : SPREAD_TO_STAY
  if (!(shortest > 0 && longest <= shortest * spread)) return null
  return Math.min(Math.max((1 - share) * rate, longest / TOLERANCE), shortest * TOLERANCE)
}

/** The pace after a report at the time `at`. A run that has gone backwards is measured afresh. */
export function paceAfter(pace: Pace | null, at: number, share: number, leeway: Leeway = NO_LEEWAY): Pace {
  if (!pace || share < pace.share) return Object.assign({ movedAt: at, share }, UNMEASURED)
  if (share === pace.share) return pace

  const move = { ms: at - pace.movedAt, share: share - pace.share }
  const next = { ...pace, movedAt: at, share, longestGapMs: Math.max(move.ms, pace.longestGapMs ?? 0) }
  if (pace.longestGapMs === null || move.ms > patienceAfter(pace.longestGapMs))
    return { ...next, waits: extended(pace.waits, 1, move), endsAt: null }

  // Both stretches span several of the recent gaps, so that work which comes in bursts still has one pace.
  const gapMs = Math.max(move.ms, pace.recentGapMs)
  const shortFade = Math.exp(-move.ms / Math.max(1000, gapMs * 4, pace.timed.ms / 15))
  const fade = Math.exp(-move.ms / Math.max(10_000, gapMs * 8, pace.timed.ms / 3))
  next.timed = extended(pace.timed, 1, move)
  next.short = extended(pace.short, shortFade, move)
  next.long = extended(pace.long, fade, move)
  next.waits = extended(pace.waits, fade, NOTHING)
  next.recentGapMs = Math.max(move.ms, pace.recentGapMs * fade)
  const usualMs = (move.share * next.long.ms) / next.long.share
  next.lullMs = Math.max(pace.lullMs * fade, move.ms - usualMs)

  const leftMs = agreedTimeLeft(next, leeway)
  if (leftMs === null) return { ...next, endsAt: null }
  // It is the moment of the end that is smoothed, so that the time left counts down calmly.
  const weight = 1 - Math.exp(-Math.max(move.ms, usualMs) / Math.max(1, Math.min(2000, leftMs / 8)))
  const endsAt = pace.endsAt ?? at + leftMs
  return { ...next, endsAt: endsAt + (at + leftMs - endsAt) * weight }
}

/** When the estimate must be withdrawn, unless the run has moved forward by then. */
export function staleAt(pace: Pace): number {
  return Math.min(pace.movedAt + patienceAfter(pace.recentGapMs), pace.endsAt ?? 0)
}

/** The milliseconds left, or `null` if they cannot be told. */
export function timeLeft(pace: Pace, at: number): number | null {
  return pace.endsAt === null || at >= staleAt(pace) ? null : Math.round(pace.endsAt - at)
}
