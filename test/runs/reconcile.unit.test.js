import { expect, test } from 'vitest'
import { differenceOf, reconcile } from '../../src/runs/reconcile/reconcile.js'
import { canMove, move, nextGeneration } from '../../src/runs/record/moves.js'
import { hasEnded } from '../../src/runs/record/snapshot.js'
import { DEFAULT_LIMITS } from '../../src/runs/settings.js'
import { randomFrom } from '../chaos/faults.js'
import { applied, record } from '../support/records.js'

const usual = { queues: { default: {} }, store: undefined, limits: DEFAULT_LIMITS }
const capped = { ...usual, queues: { default: { perOwner: 1 } } }
const HOUR = 3_600_000

/** Stands in for Redis and BullMQ, with what they hold of one run in `state`. `calls` has every write. */
function outsideOf(state) {
  const calls = []
  const writes = (methods) =>
    Object.fromEntries(
      Object.entries(methods).map(([name, fields]) => [
        name,
        async (...args) => void (calls.push(name) && Object.assign(state, fields(...args))),
      ]),
    )
  const nothing = () => ({})
  const runs = {
    lines: writes({
      enter: (_, how) => ({ place: how === 'late' ? 'turn' : how, isOpen: true }),
      leave: () => ({ place: null }),
      open: () => ({ isOpen: true }),
      close: () => ({ place: null, isOpen: false }),
      align: nothing,
    }),
    slots: writes({ wait: () => ({ slot: true }), free: () => ({ slot: false }), wakeSiblings: nothing }),
    queues: {
      ...writes({
        dispatch: (run) => ({ job: run.generation }),
        withdraw: (run) => (state.job === run.generation ? { job: null } : {}),
        promote: nothing,
        addMaintenance: (_, __, ___, { jobId }) => ({ owed: { ...state.owed, [jobId]: true } }),
      }),
      stateOf: async (run) => (state.job === run.generation ? 'prioritized' : 'unknown'),
    },
    owners: writes({ update: (run) => ({ isUnfinished: !hasEnded(run.phase) }) }),
    records: writes({ alertWorker: nothing }),
    partitions: writes({ sync: nothing, follow: nothing }),
    archive: { update: async () => calls.push('store') },
    ...writes({ change: nothing }),
  }
  runs.lines.checkEvery = 0
  runs.clock = Date.now
  const follow = (run, previous, settings) =>
    reconcile(runs, run, previous, differenceOf(run, previous, Date.now(), settings))
  return { runs, calls, follow }
}

/** The writes that follow when a run goes from `before` to `after`. Without `before`, those of a repair. */
async function callsOf(before, after, settings = usual) {
  const { calls, follow } = outsideOf({ job: 0 })
  await follow(record({ ...before, ...after }), before && record(before), settings)
  return calls.join(' ')
}

const succeeded = {
  phase: 'succeeded',
  result: { url: null, data: null },
  finishedAt: 1,
  expiresAt: Date.now() + HOUR,
}
const working = { phase: 'working' }
const ann = { owner: 'ann' }
const held = { ...ann, blockedBy: 'owner-busy' }
const mails = [
  { id: 'due', status: 'requested' },
  { id: 'gone', status: 'sent' },
]
const rich = { ...ann, writesFiles: true, lease: 1, partitioned: true, mails }
const all = { ...capped, store: {} }
const atTheEnd = 'store sync free update addMaintenance addMaintenance addMaintenance close'

test.each([
  ['the start of a run that holds nothing', {}, working, usual, 'leave'],
  ['a takeover', working, { lease: 2 }, usual, 'alertWorker leave'],
  ['a backoff of no time', working, { phase: 'retrying', runAt: 1 }, usual, 'alertWorker enter open'],
  ['its end', working, succeeded, usual, 'close'],
  ['the end of a run that has everything', { ...rich, ...working }, succeeded, all, atTheEnd],
  ['a repair of that end', null, { ...rich, ...succeeded }, all, atTheEnd],
  [
    'a cancel of a run at work',
    { ...ann, ...working },
    { phase: 'cancelled' },
    capped,
    'alertWorker update close',
  ],
  ['a cancel of a waiting run', ann, { phase: 'cancelled' }, capped, 'free withdraw update close'],
  [
    'a retry',
    { ...ann, phase: 'failed' },
    { phase: 'queued', generation: 1 },
    usual,
    'enter dispatch align withdraw update',
  ],
  [
    'a backoff',
    { ...ann, ...working },
    { phase: 'retrying', runAt: Date.now() + HOUR },
    capped,
    'alertWorker free leave open',
  ],
  [
    'the check after it',
    null,
    { ...ann, phase: 'retrying', runAt: 1 },
    capped,
    'wait wakeSiblings enter align',
  ],
  ['getting a slot', held, { blockedBy: undefined }, capped, 'enter promote align'],
  ['a repair once the cap is taken away', null, held, usual, 'change enter'],
  ["a partition's end", { ...rich, ...working, partition: { index: 0 } }, succeeded, all, 'follow close'],
])('what follows from %s', async (_, before, after, settings, calls) => {
  expect(await callsOf(before, after, settings)).toBe(calls)
})

test('a step that fails leaves the run open', async () => {
  const state = { isOpen: true }
  const { runs, follow } = outsideOf(state)
  runs.owners.update = () => Promise.reject(new Error('Away'))
  await expect(follow(record({ ...succeeded, ...ann }), null, usual)).rejects.toThrow('Away')
  expect(state.isOpen).toBe(true)
})

const FIELDS = {
  start: (run) => ({ lease: run.lease + 1, delivery: { started: 1, made: 0 } }),
  handBack: () => ({ interruption: 'handed-back' }),
  backOff: () => ({ runAt: Date.now() + HOUR }),
  succeed: () => ({ result: { url: null, data: 1 } }),
  fail: () => ({}),
  pause: () => ({}),
  awaitReview: () => ({ reviewUntil: Date.now() + HOUR }),
  resume: nextGeneration,
  retry: nextGeneration,
  cancel: () => ({}),
  block: (run) => ({ blockedBy: run.phase === 'queued' && !run.blockedBy ? 'owner-busy' : undefined }),
  addMail: (run) => ({ mails: [...run.mails, { id: `mail${run.mails.length}`, status: 'requested' }] }),
}

test('after any moves, a repair gives the same state as following the last change up', async () => {
  const random = randomFrom(1)
  const pick = (choices) => choices[Math.floor(random() * choices.length)]
  for (let story = 0; story < 300; story++) {
    let run = record({ ...ann, writesFiles: pick([true, false]), runAt: pick([null, Date.now() + HOUR]) })
    let state = {
      place: run.runAt ? 'delayed' : 'turn',
      isOpen: true,
      slot: !run.runAt,
      job: 0,
      isUnfinished: true,
    }
    for (let step = 0; step < 12; step++) {
      const name = pick(Object.keys(FIELDS).filter((one) => canMove(run, one)))
      const next = applied(run, move(run, name, FIELDS[name](run)))
      // A worker claims the slot as it starts a run, and gives up the slot and the job when the run has stopped.
      if (name === 'start') state.slot = true
      if (run.phase === 'working' && !canMove(next, 'start')) Object.assign(state, { slot: false, job: null })
      const [changed, repaired] = [{ ...state }, { ...state }]
      await outsideOf(changed).follow(next, run, capped)
      await outsideOf(repaired).follow({ ...next, missingSince: 0 }, null, capped)
      expect(repaired, `${name} of a run that is ${run.phase}`).toEqual(changed)
      ;[run, state] = [next, changed]
    }
  }
})
