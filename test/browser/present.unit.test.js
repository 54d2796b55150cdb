import { describe, expect, test } from 'vitest'
import { phaseOf, present, standstillAfter } from '../../src/browser/present.ts'
import { english } from '../../src/texts/english.ts'
import { createTranslator } from '../../src/texts/translate.ts'

const t = createTranslator('en', english)
const NOON = Date.parse('2026-03-25T12:00:00Z')
const running = {
  id: 'abc',
  title: 'Report',
  subtitle: 'March',
  status: 'running',
  percentage: 40,
  done: 40,
  total: 100,
  etaMs: 31_000,
  message: 'Reading',
  attempt: 1,
  attempts: 3,
  warnings: [],
  ...Object.fromEntries(
    ['error', 'notice', 'position', 'skipped', 'steps', 'mail', 'finishedAt'].map((key) => [key, null]),
  ),
}
const ended = { finishedAt: '2026-03-25T12:00:00Z', etaMs: null }
const SNAPSHOTS = {
  queued: {
    status: 'queued',
    position: 2,
    percentage: 0,
    done: null,
    total: null,
    message: null,
    etaMs: null,
  },
  running: {},
  pausing: { notice: 'pausing' },
  paused: { status: 'paused', etaMs: null },
  complete: { ...ended, status: 'succeeded', done: 400, message: null },
  partly: { ...ended, status: 'succeeded', done: 400, skipped: 2, message: null },
  nothing: { ...ended, status: 'succeeded', done: 192, skipped: 192, message: null },
  empty: { ...ended, status: 'succeeded', done: 0, total: 0 },
  emptyFile: { ...ended, status: 'succeeded', done: 0, total: 0, result: { file: {} } },
  outage: { notice: 'outage' },
  failed: { ...ended, status: 'failed', error: 'No data', attempt: 3 },
  fault: { ...ended, status: 'failed', error: 'Anything', notice: 'fault' },
  crashed: { ...ended, status: 'failed', error: 'Anything', notice: 'crashed' },
  cancelled: { ...ended, status: 'cancelled' },
  unreviewed: { ...ended, status: 'cancelled', done: null, percentage: 0 },
  expired: { ...ended, status: 'expired' },
}
const snapshotOf = (name) => ({ ...running, ...SNAPSHOTS[name] })
const show = (name, more) => present({ snapshot: snapshotOf(name), ...more }, t, 'UTC')
const said = ({ slots }) => Object.values(slots).filter(Boolean).join(' | ')
const still = (ms) => ({ standstill: { since: NOON, ms } })
const pressed = (name, stage, reason) => ({ action: { name, stage, reason } })
const [offline, exports] = [{ connection: 'offline' }, { facts: { isExport: true, canRetry: true } }]
const GOING = 'In progress | 40% | 40 of 100'

test.each([
  ['queued', {}, 'queued', 'Number 2 in line'],
  ['running', {}, 'running', `${GOING} | About 30 seconds left | Reading`],
  ['running', still(8000), 'running', `${GOING} | About 25 seconds left | Reading`],
  ['running', still(16_000), 'running', `${GOING} | Reading`],
  [
    'running',
    still(20_000),
    'running',
    `${GOING} | Reading | Still working, but nothing has moved since Mar 25, 2026, 12:00 PM UTC.`,
  ],
  [
    'running',
    { ...still(20_000), ...offline },
    'running',
    `${GOING} | Reading | The connection was lost. Reconnecting…`,
  ],
  [
    'running',
    { ...offline, ...pressed('pause', 'failed') },
    'running',
    `${GOING} | Reading | The connection was lost. Reconnecting… | There was no answer, so “Pause” may not have worked.`,
  ],
  [
    'paused',
    pressed('resume', 'failed', 'Back soon.'),
    'paused',
    'Paused | 40% | 40 of 100 | Reading | Back soon.',
  ],
  [
    'paused',
    { facts: { isJoined: true } },
    'paused',
    'Paused | 40% | 40 of 100 | Reading | This had been requested already, and is paused. Resume it to go on.',
  ],
  ['complete', {}, 'complete', 'Ready'],
  ['partly', {}, 'partly', '398 done, 2 not'],
  ['nothing', {}, 'nothing', 'Nothing was done | 0 items done · 192 items skipped'],
  ['empty', {}, 'nothing', 'Nothing was done | There were no items.'],
  ['emptyFile', {}, 'complete', 'Ready | There were no items.'],
  [
    'outage',
    {},
    'running',
    'Waiting | 40% | 40 of 100 | Reading | A service that this needs is not answering. We are waiting for it, and leave nothing out.',
  ],
  [
    'failed',
    exports,
    'failed',
    'Failed | 40 of 100 done | No data | It was tried 3 times. You can try again. If it keeps failing, tell support. | Reference: abc',
  ],
  [
    'failed',
    {},
    'failed',
    'Failed | 40 of 100 done | No data | It was tried 3 times. What was done by then stays done. To have another go, request it anew. | Reference: abc',
  ],
  [
    'fault',
    exports,
    'failed',
    'Failed | 40 of 100 done | Something went wrong on our side. If you report it, give the reference abc. | It was tried once. You can try again. If it keeps failing, tell support.',
  ],
  [
    'crashed',
    exports,
    'failed',
    'Failed | 40 of 100 done | This kept being interrupted on our side, and was stopped. | You can try again. If it keeps failing, tell support. | Reference: abc',
  ],
  ['cancelled', exports, 'cancelled', 'Cancelled | 40 of 100 done | This was stopped on request.'],
  [
    'cancelled',
    {},
    'cancelled',
    'Cancelled | 40 of 100 done | This was stopped on request. What was done by then stays done.',
  ],
  [
    'unreviewed',
    { facts: { wasNotReviewed: true } },
    'cancelled',
    'Cancelled | Nobody reviewed the file in time, so nothing was imported.',
  ],
  ['expired', { facts: { hasExpiringResult: true } }, 'expired', 'Expired'],
  ['expired', {}, 'complete', 'Done'],
])('%s with %j looks %s', (name, more, look, text) => {
  const presentation = show(name, more)
  expect(said(presentation).replaceAll('\u202f', ' ')).toBe(text)
  expect(presentation.look).toBe(look)
})

describe.each(Object.keys(SNAPSHOTS))('a run that is %s', (name) => {
  const actions = [{}, ...['asking', 'busy', 'failed'].map((stage) => pressed('cancel', stage))]

  test.each([
    [
      'signed-out',
      'You were signed out | Signing out does not stop a request. Sign in to see how it stands.',
    ],
    [
      'gone',
      'Not available | This is no longer available. It may have been deleted, or belong to another account.',
    ],
  ])('claims nothing once it is %s', (connection, text) => {
    for (const action of actions) {
      const presentation = show(name, { connection, ...action, ...still(60_000) })
      expect(said(presentation)).toBe(text)
      expect(presentation).toMatchObject({ look: 'unknown', busy: null, isAsking: false })
    }
  })

  test('blames the connection, and gives no time left and no stall, while it is offline', () => {
    for (const action of actions)
      expect(show(name, { ...offline, ...action, ...still(60_000) }).slots).toMatchObject({
        notice: english['run.reconnecting'],
        eta: '',
      })
  })

  test('asks about a cancel only while it is unfinished, and shows no percentage after that', () => {
    const { isAsking, slots } = show(name, pressed('cancel', 'asking'))
    const { finishedAt } = snapshotOf(name)
    expect(isAsking).toBe(!finishedAt)
    if (finishedAt) expect(slots).toMatchObject({ percent: '', count: '', eta: '' })
  })
})

test('a button is busy while its request is under way, and Pause until the job has reached it', () => {
  expect(show('running').busy).toBe(null)
  expect(show('running', pressed('cancel', 'busy')).busy).toBe('cancel')
  expect(show('pausing').busy).toBe('pause')
})

test("a step's count and message stand with that step", () => {
  const steps = ['done', 'running'].map((status) => ({
    name: status,
    status,
    startedAt: ended.finishedAt,
    finishedAt: ended.finishedAt,
  }))
  const presentation = present({ snapshot: { ...running, steps } }, t)
  expect(presentation.steps.map(({ detail }) => detail)).toEqual(['', '40 of 100 · Reading'])
  expect(presentation.slots).toMatchObject({ count: '', message: '', percent: '40%' })
})

test("a standstill grows only with the server's answers, and ends when the run moves", () => {
  const before = { snapshot: running, ...still(0) }
  expect(standstillAfter(before, running, NOON + 9000)).toEqual({ since: NOON, ms: 9000 })
  expect(standstillAfter(before, { ...running, done: 41 }, NOON + 9000)).toEqual({
    since: NOON + 9000,
    ms: 0,
  })
  expect(standstillAfter(before, snapshotOf('paused'), NOON + 9000)).toBe(null)
})

test('a second failure needs new markup, and progress does not', () => {
  const failed = snapshotOf('failed')
  expect(phaseOf({ ...failed, version: 9 })).not.toBe(phaseOf(failed))
  expect(phaseOf(snapshotOf('queued'))).toBe(phaseOf(running))
})

test('a run that snoozes as planned is not stalled and counts its time down, until it is well overdue', () => {
  const snapshot = { ...running, etaMs: 600_000, snoozedUntil: new Date(NOON + 120_000).toISOString() }
  const after = (ms) => present({ snapshot, ...still(ms) }, t, 'UTC').slots
  expect(after(120_000)).toMatchObject({ notice: '', eta: 'About 8 minutes left' })
  expect(after(140_000).notice).toContain('nothing has moved')
  expect(standstillAfter({ snapshot, ...still(9000) }, { ...snapshot, etaMs: 591_000 }, NOON + 9000).ms).toBe(
    0,
  )
})
