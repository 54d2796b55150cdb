import { expect, test } from 'vitest'
import { canMove, move, retry } from '../../../src/runs/record/moves.js'
import { fromStored, toStored } from '../../../src/runs/record/stored.js'
import { noticeOf } from '../../../src/runs/record/to-snapshot.js'
import { applied, record } from '../../support/records.js'

const throughJson = (value) => JSON.parse(JSON.stringify(value))

test.each(['start', 'handBack', 'backOff'])('a pause that was asked for takes the place of %s', (name) => {
  const run = record({ phase: 'working', pauseRequested: true })
  expect(applied(run, move(run, name, { runAt: 5, blockedBy: 'unknown-job' }))).toMatchObject({
    phase: 'paused',
    pauseRequested: undefined,
    blockedBy: undefined,
    runAt: null,
  })
})

test.each(['split', 'block', 'requeue', 'addMail', 'note'])(
  'a pause that was asked for outlasts %s',
  (name) => {
    const run = record({ phase: 'working', pauseRequested: true })
    expect(noticeOf(applied(run, move(run, name, { blockedBy: 'unknown-job' })))).toBe('pausing')
  },
)

test('of the ended runs only a failed one can go on, and a refused move names the status', () => {
  const names = [
    'start',
    'split',
    'handBack',
    'backOff',
    'succeed',
    'fail',
    'pause',
    'resume',
    'retry',
    'cancel',
  ]
  const allowed = (phase) => names.filter((name) => canMove({ phase }, name))
  expect(['succeeded', 'cancelled', 'expired', 'failed'].map(allowed)).toEqual([[], [], [], ['retry']])
  expect(() => move(record({ phase: 'split' }), 'resume')).toThrow('Cannot resume a run that is running.')
})

test('only a failed run and a partition keep their checkpoint at the end', () => {
  const drops = (name, fields) => move(record({ phase: 'working', ...fields }), name).dropCheckpoint
  expect([drops('succeed'), drops('cancel'), drops('fail'), drops('succeed', { partition: {} })]).toEqual([
    true,
    true,
    false,
    false,
  ])
})

test('a retry brings back nothing of the failure, and asks for the mails again', () => {
  const failed = record({
    phase: 'failed',
    failure: 'crashed',
    error: 'No',
    progress: { done: 4, error: 'No' },
    failures: 3,
    crashes: 4,
    restarts: 20,
    remadeLostFiles: true,
    finishedAt: 1,
    expiresAt: 2,
    mails: [{ id: 'm', status: 'sent' }],
  })
  const change = retry(failed)
  expect(throughJson({ ...applied(failed, change), progress: change.progress })).toEqual(
    record({ retries: 1, progress: { done: 4, error: null }, mails: [{ id: 'm', status: 'requested' }] }),
  )
})

test.each([
  [{ phase: 'working', pauseRequested: true, interruption: 'recovered' }, 'running', 'pausing'],
  [{ phase: 'split', blockedBy: 'unknown-job' }, 'running', 'unknown-job'],
  [{ phase: 'queued', blockedBy: 'owner-busy', interruption: 'handed-back' }, 'queued', 'owner-busy'],
  [{ phase: 'failed', failure: 'unknown-job' }, 'failed', 'unknown-job'],
])('%j is stored whole, and so that earlier releases read it', (state, status, notice) => {
  const stored = throughJson(toStored(record({ ...state, generation: 2 })))
  expect(stored).toMatchObject({ status, notice, ticket: 2, doubtSince: null })
  expect(stored.waiting).toBe(state.phase === 'split' || undefined)
  expect(fromStored(stored)).toMatchObject({ ...state, generation: 2 })
})

test.each([
  [
    { status: 'paused', notice: null },
    { phase: 'paused', pauseRequested: undefined },
  ],
  [
    { status: 'running', notice: 'pausing', waiting: true },
    { phase: 'split', pauseRequested: true },
  ],
  [
    { status: 'failed', notice: 'timeout' },
    { phase: 'failed', failure: 'timeout', pauseRequested: undefined },
  ],
])(
  'when an earlier release has written %j, that counts, and not the fields that it left',
  (written, state) => {
    const stored = throughJson(toStored(record({ phase: 'working', pauseRequested: true })))
    expect(fromStored({ ...stored, ...written })).toMatchObject(state)
  },
)
