import { expect, onTestFinished, test, vi } from 'vitest'
import { Reporter } from '../../src/attempt/progress.ts'

function reporterOnFakeClock() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
  onTestFinished(() => vi.useRealTimers())
  const sent = []
  return {
    sent,
    reporter: new Reporter((progress) => sent.push({ ...progress, at: performance.now() }), null),
  }
}

test('the first report goes at once, then at most 20 a second, and the last is not dropped', () => {
  const { sent, reporter } = reporterOnFakeClock()
  reporter.report({ done: 0, total: 3000 })
  expect(sent).toHaveLength(1)
  for (let done = 1; done <= 3000; done++) {
    vi.advanceTimersByTime(1)
    reporter.report({ done })
  }
  vi.advanceTimersByTime(60)
  expect(sent.at(-1)).toMatchObject({ done: 3000, percentage: 99 })
  expect(sent.length).toBeGreaterThan(50)
  for (const [index, { at }] of sent.slice(20).entries()) expect(at - sent[index].at).toBeGreaterThan(1000)
})

test('the estimate stays near the truth though progress comes in bursts', () => {
  const { sent, reporter } = reporterOnFakeClock()
  for (let second = 0; second < 60; second++) {
    for (const [step, ms] of [20, 20, 20, 940].entries()) {
      reporter.report({ done: second * 4 + step, total: 240 })
      vi.advanceTimersByTime(ms)
    }
  }
  expect(sent[0].etaMs).toBeNull()
  for (const { at, etaMs } of sent.filter(({ at }) => at > 10_000))
    expect(Math.abs(at + etaMs - 60_000)).toBeLessThan(5000)
})

/** The estimate after items that took so many milliseconds each, of 1,000. */
function estimateAfter(...stretches) {
  const { sent, reporter } = reporterOnFakeClock()
  let done = 0
  reporter.report({ done, total: 1000 })
  for (const ms of stretches.flatMap(([count, ms]) => Array(count).fill(ms))) {
    vi.advanceTimersByTime(ms)
    reporter.report({ done: ++done })
  }
  return sent.at(-1).etaMs
}

test('after one long wait there is no estimate until the wait no longer matters; slow items that come again count', () => {
  const [quick, slow] = [
    [99, 100],
    [1, 60_000],
  ]
  expect(estimateAfter(quick, slow)).toBeNull()
  expect(estimateAfter(quick, slow, [2, 100])).toBeNull()
  expect(estimateAfter(quick, slow, [600, 100])).toBeCloseTo(30_000, -4)
  expect(estimateAfter(slow, slow)).toBeCloseTo(998 * 60_000, -3)
  expect(estimateAfter(quick, slow, quick, slow, quick, slow, quick)).toBeGreaterThan(601 * 300)
})

test('a job that resumes by itself with a leap is timed from there', () => {
  const { sent, reporter } = reporterOnFakeClock()
  reporter.report({ message: 'Looking for earlier work' })
  for (let done = 5000; done <= 5100; done++) {
    vi.advanceTimersByTime(100)
    reporter.report({ done, total: 6000 })
  }
  expect(sent.at(-1).etaMs).toBeCloseTo(90_000, -3)
})

test('a step is timed by itself, and gives no estimate while the steps after it could change that much', () => {
  const { sent, reporter } = reporterOnFakeClock()
  function doStep(from, to, ms) {
    reporter.beginStep(1 - to / 100)
    sent.length = 0
    for (let percentage = from; percentage < to; percentage += 0.5) {
      reporter.report({ percentage })
      vi.advanceTimersByTime(ms)
    }
    return sent.map(({ etaMs }) => etaMs)
  }
  expect(new Set(doStep(0, 50, 100))).toEqual(new Set([null]))
  expect(doStep(50, 100, 1000)[50]).toBeCloseTo(50_000, -3)
})
