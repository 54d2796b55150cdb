import { expect, test } from 'vitest'
import { carryOut, followUpsOf } from '../../../src/runs/follow-ups/follow-ups.js'
import { DEFAULT_LIMITS } from '../../../src/runs/settings.js'
import { record } from '../../support/records.js'

const now = 10_000
const usual = { queues: { default: {} }, store: undefined, limits: DEFAULT_LIMITS }
const capped = { queues: { default: { perOwner: 1 } } }

/** What follows when a run goes from `before` to `after`. Without `before`, what a repair does. */
function plans(before, after, settings) {
  const situation = { now, previous: before && record(before), settings: { ...usual, ...settings } }
  const planned = followUpsOf(record({ ...before, ...after }), situation)
  return Object.fromEntries(planned.map(({ kind, plan }) => [kind.name, plan]))
}

const succeeded = {
  phase: 'succeeded',
  result: { url: null, data: null },
  finishedAt: now,
  expiresAt: now + 500,
}

test('a run that holds nothing costs one step at its start and one at its end', () => {
  expect(plans({ phase: 'queued' }, { phase: 'working' })).toEqual({ line: 'leave' })
  expect(plans({ phase: 'working' }, succeeded)).toEqual({ checks: 'close' })
})

test('a repair of an ended run does all that its end called for, and closes the run last', () => {
  const mails = [
    { id: 'due', status: 'requested' },
    { id: 'gone', status: 'sent' },
  ]
  const run = { owner: 'ann', writesFiles: true, lease: 1, partitioned: true, mails }
  const settings = { ...capped, store: {} }
  const atTheEnd = plans({ ...run, phase: 'working' }, succeeded, settings)
  expect(Object.entries(atTheEnd)).toEqual([
    ['store', true],
    ['partitions', true],
    ['slot', 'free'],
    ['history', true],
    [
      'cleanup',
      [
        { name: 'prune', delay: 0 },
        { name: 'expire', delay: 500 },
      ],
    ],
    ['mail', { ids: ['due'], attempts: 12 }],
    ['checks', 'close'],
  ])
  expect(plans(null, { ...run, ...succeeded }, settings)).toEqual(atTheEnd)
})

test("a cancel tells the run's worker and leaves the slot to it, or else removes the BullMQ job", () => {
  const cancel = (phase) => plans({ phase, owner: 'ann' }, { phase: 'cancelled' }, capped)
  expect(Object.keys(cancel('working'))).toEqual(['alertWorker', 'history', 'checks'])
  expect(cancel('queued')).toMatchObject({ slot: 'free', delivery: { withdraw: { generation: 0 } } })
})

test('a retry enters the line, replaces the BullMQ job, and counts as unfinished again', () => {
  expect(plans({ phase: 'failed', owner: 'ann' }, { phase: 'queued', generation: 1 })).toEqual({
    line: 'turn',
    delivery: { add: true, withdraw: expect.objectContaining({ generation: 0 }) },
    history: true,
  })
})

test('a run that backs off frees its slot, and is checked and given its turn when that is over', () => {
  const backingOff = { phase: 'retrying', owner: 'ann', runAt: now + 300 }
  expect(plans({ phase: 'working' }, backingOff, capped)).toMatchObject({
    slot: 'free',
    checks: { within: 300 },
  })
  expect(plans(null, { ...backingOff, runAt: now }, capped)).toEqual({
    slot: 'wait and wake',
    line: 'turn',
    delivery: { verify: true },
  })
})

test('a run that was held for its owner comes back in the next turn, also when the cap is taken away', () => {
  const held = { owner: 'ann', blockedBy: 'owner-busy' }
  expect(plans({}, held, capped).line).toBe('held')
  expect(plans(held, { blockedBy: undefined }, capped)).toMatchObject({
    line: 'late',
    delivery: { promote: true },
  })
  expect(plans(null, held).slot).toBe('unblock')
})

test('a partition is counted in its run, and has no history, mail, slot or row in the store', () => {
  const partition = { partition: { index: 0 }, owner: 'ann', writesFiles: true, lease: 1, phase: 'working' }
  expect(plans(partition, succeeded, { ...capped, store: {} })).toEqual({ tally: true, checks: 'close' })
})

test('a follow-up that fails leaves the run open', async () => {
  const closed = []
  const services = {
    owners: { update: () => Promise.reject(new Error('Away')) },
    lines: { close: (run) => closed.push(run) },
  }
  const run = record({ ...succeeded, owner: 'ann' })
  const planned = followUpsOf(run, { now, previous: null, settings: usual })
  await expect(carryOut(planned, run, services)).rejects.toThrow('Away')
  expect(closed).toEqual([])
  services.owners.update = async () => {}
  await carryOut(planned, run, services)
  expect(closed).toEqual([run])
})
