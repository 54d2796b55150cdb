import fc from 'fast-check'
import { expect, test } from 'vitest'
import { paceAfter, timeLeft } from '../../src/attempt/estimate.ts'
import { sharedPaceAfter } from '../../src/runs/partitions/shared-pace.ts'

const FEW_SECONDS_MS = 5000

/** `ends` has the time at which each item is done. Gives how far off each estimate was, and how often there was one. */
function judge(ends, paceAt) {
  const factors = []
  let [done, reports] = [0, 0]
  for (let at = 0; at < ends.at(-1); at += 100, reports++) {
    while (ends[done] <= at) done++
    const pace = paceAt(at, done / ends.length)
    const left = timeLeft(pace, at)
    if (left === null) continue
    const ratio = Math.max(left, FEW_SECONDS_MS) / Math.max(ends.at(-1) - at, FEW_SECONDS_MS)
    factors.push(Math.max(ratio, 1 / ratio))
  }
  return { worst: Math.max(1, ...factors), shown: factors.length / reports }
}

function endsOf(count, msOf) {
  let at = 0
  return Array.from({ length: count }, (_, index) => (at += msOf(index)))
}

function judgeItems(count, msOf) {
  let pace = null
  return judge(endsOf(count, msOf), (at, share) => (pace = paceAfter(pace, at, share)))
}

const between = (min, max) => fc.integer({ min, max })
const holds = (...args) => fc.assert(fc.property(...args), { seed: 27, numRuns: 60 })

test('a steady run has a true estimate for 80% of its time', () => {
  holds(between(20, 2000), between(10_000, 200_000), (count, ms) => {
    const { worst, shown } = judgeItems(count, () => ms / count)
    expect(worst).toBeLessThan(1.3)
    expect(shown).toBeGreaterThanOrEqual(0.8)
  })
})

test('a wait before the first item is not the pace', () => {
  holds(between(500, 60_000), between(50, 1000), between(5, 200), (wait, count, ms) => {
    expect(judgeItems(count, (index) => (index === 0 ? wait : ms)).worst).toBeLessThan(2)
  })
})

test('a wait before each page is part of the pace', () => {
  holds(between(300, 10_000), between(2, 20), between(1, 50), (wait, pages, ms) => {
    expect(judgeItems(pages * 100, (index) => (index % 100 === 0 ? wait : ms)).worst).toBeLessThan(2)
  })
})

test('a run that speeds up or slows down threefold stays within a factor of two', () => {
  holds(between(200, 2000), fc.boolean(), (count, speedsUp) => {
    const msOf = (index) => 20 + 40 * (speedsUp ? 1 - index / count : index / count)
    expect(judgeItems(count, msOf).worst).toBeLessThan(2)
  })
})

test('partitions that take turns in a few lanes, each with a start of its own, stay within a factor of two', () => {
  holds(between(2, 12), between(1, 5), between(0, 3000), between(20, 200), (count, lanes, startMs, ms) => {
    const takes = startMs + 100 * ms
    const beginnings = Array.from({ length: count }, (_, index) => Math.floor(index / lanes) * takes)
    const ends = beginnings.flatMap((at) => endsOf(100, () => ms).map((end) => at + startMs + end))
    let shared = null
    const { worst } = judge(
      ends.sort((a, b) => a - b),
      (now, share) => {
        const left = beginnings.filter((at) => at + takes > now).length
        const running = Math.min(lanes, left)
        shared = sharedPaceAfter(shared, { running, left, count, lease: '1', now, share })
        return shared.pace
      },
    )
    expect(worst).toBeLessThan(2)
  })
})
