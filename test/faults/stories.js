import { deepEqual, equal, ok } from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'

// A story is what one user does, with the checks that are its own. `trial.js` has those that all share.

const ROWS = Array.from({ length: 6 }, (_, n) => n + 1)
const UPLOAD = { name: 'a.csv', data: ['n', ...ROWS].join('\n') }

/** `world` has what the jobs have done, and the switches by which a story steers them. */
export function jobsOf({ defineJob, defineEnumerableJob, defineImportJob, rawFile }, world) {
  const common = { output: rawFile({ name: 'rows.txt' }), attempts: 5, backoff: { type: 'fixed', delay: 20 } }
  const write = (n, { id, output }) => world.started.add(id) && output.write(`${n}\n`)
  const rows = {
    ...common,
    checkpointEvery: 1,
    enumerable: ({ cursor = 0, partition }) =>
      ROWS.filter((n) => n > cursor && (!partition || Math.ceil(n / 3) === partition)),
    cursor: (n) => n,
    async forEach(n, context) {
      await sleep(3)
      if (n === 3) await world.atThirdRow?.(context)
      await write(n, context)
    },
  }
  const perform = (context) => write(ROWS.join('\n'), context)
  return [
    defineJob({ ...common, name: 'plain', perform }),
    defineJob({ ...common, name: 'unique', unique: true, perform }),
    defineJob({ ...common, name: 'brief', keep: '1s', perform }),
    defineJob({
      ...common,
      name: 'checkout',
      steps: ['card', 'invoice'],
      perform: (context) =>
        context
          .step('card', () => perform(context))
          .catch(() => context.step('invoice', () => (world.isInvoiced = true))),
    }),
    defineJob({
      ...common,
      name: 'sleeper',
      steps: ['submit', 'wait'],
      async perform(context) {
        const { step, snooze, wakeData } = context
        await step('submit', () => 'task')
        await step('wait', () => (wakeData ? perform(context) : snooze(world.polls++ ? '1h' : 50)))
      },
      // Releases before 1.3 refuse this field.
      ...(world.hasSnoozes && { onCancel: ({ results }) => world.aborted.add(results.submit) }),
    }),
    defineEnumerableJob({ ...rows, name: 'rows' }),
    defineEnumerableJob({ ...rows, name: 'halves', partitions: () => [1, 2] }),
    defineImportJob({
      ...common,
      name: 'import',
      columns: ['n'],
      forEach: ({ n }, context) => write(n, context),
    }),
  ]
}

async function succeeds(trial, id) {
  equal((await trial.end(id)).status, 'succeeded')
  equal(await trial.file(id), `${ROWS.join('\n')}\n`)
}

/** The user asks until a run is accepted. Only one whose BullMQ job may never have been added may then be lost. */
const request =
  (job, options, count = 1) =>
  async (trial) => {
    trial.arm()
    const ids = []
    for (let n = 0; n < count; n++)
      ids.push((await trial.insist((waiter) => trial.enqueue(job, options, waiter))).id)
    for (const id of ids) {
      const { notice } = await trial.end(id)
      if (
        notice !== 'lost' ||
        options?.idempotencyKey ||
        !(trial.injector.isDead || /^add/.test(trial.point))
      )
        await succeeds(trial, id)
    }
    if (options?.idempotencyKey) equal(trial.world.started.size, 1)
  }

/** Only the run's work meets faults. */
const work = (job, options, check) => async (trial) => {
  const { id } = await trial.enqueue(job, { delay: 50, ...options })
  trial.arm()
  await succeeds(trial, id)
  await check?.(trial, id)
}

/** Starts a run of rows that waits at its third, until the returned `goOn` is called or the run is interrupted. */
async function heldRun(trial) {
  let isHeld = true
  trial.world.atThirdRow = async ({ signal }) => {
    while (isHeld) await sleep(10, undefined, { signal })
  }
  const { id } = await trial.enqueue('rows')
  await trial.until(id, ({ done }) => done === 2)
  return { id, goOn: () => (isHeld = false) }
}

async function finishedRun(trial) {
  const { id } = await trial.enqueue('plain')
  await succeeds(trial, id)
  await trial.quiet()
  return id
}

/** Does an action again only if the run shows that it has not worked. */
const act = (trial, action, id, hasWorked) =>
  trial.insist(
    (waiter) => waiter[action](id),
    async () => hasWorked(await trial.helper.get(id)),
  )

const withSnoozes = (story) => Object.assign(story, { hasSnoozes: true })
const asleep = (trial, id) =>
  trial.until(id, ({ snoozedUntil }) => Date.parse(snoozedUntil) > Date.now() + 60_000)

export const STORIES = {
  enqueue: request('plain'),
  'enqueue, keyed': request('plain', { idempotencyKey: 'once' }),
  'enqueue, unique': request('unique', { delay: 200 }, 2),
  'enqueue, capped': Object.assign(request('plain', {}, 2), {
    options: { queues: { default: { perOwner: 1 } } },
  }),
  'enqueue, keyed and capped': Object.assign(request('plain', { idempotencyKey: 'once' }), {
    options: { queues: { default: { perOwner: 1 } } },
  }),
  'enqueue, with an upload': request('import', { input: UPLOAD }),
  'steps with a catch': work('checkout', {}, ({ world }) =>
    ok(!world.isInvoiced, 'The job took its fallback'),
  ),
  'resumable export': work('rows'),
  partitions: work('halves'),
  async 'pause and resume'(trial) {
    const { id, goOn } = await heldRun(trial)
    trial.arm()
    await act(trial, 'pause', id, ({ status, notice }) => status === 'paused' || notice === 'pausing')
    await sleep(50)
    goOn()
    const { status } = await trial.until(id, (run) => run.status === 'paused' || run.finishedAt)
    if (status === 'paused') await act(trial, 'resume', id, (run) => run.status !== 'paused')
    await succeeds(trial, id)
  },
  async retry(trial) {
    trial.world.atThirdRow = () => Promise.reject(new trial.library.PermanentError('No'))
    const { id } = await trial.enqueue('rows')
    await trial.until(id, ({ status }) => status === 'failed')
    await trial.quiet()
    trial.world.atThirdRow = undefined
    trial.arm()
    await act(trial, 'retry', id, ({ status }) => status !== 'failed')
    await succeeds(trial, id)
  },
  async 'review and confirm'(trial) {
    const { id } = await trial.enqueue('import', { input: UPLOAD, review: true, delay: 50 })
    trial.arm()
    await trial.until(id, ({ notice }) => notice === 'review')
    await act(trial, 'confirm', id, ({ notice }) => notice !== 'review')
    await succeeds(trial, id)
  },
  async cancel(trial) {
    const ids = [(await heldRun(trial)).id, (await trial.enqueue('plain', { delay: '1h' })).id]
    trial.arm()
    for (const id of ids) await act(trial, 'cancel', id, ({ status }) => status === 'cancelled')
    for (const id of ids) equal((await trial.end(id)).status, 'cancelled')
  },
  'snooze and wake': withSnoozes(async (trial) => {
    const { id } = await trial.enqueue('sleeper', { delay: 50 })
    trial.arm()
    await asleep(trial, id)
    await trial.insist((waiter) => waiter.wake(id, true))
    await succeeds(trial, id)
    equal(trial.world.aborted.size, 0)
  }),
  'cancel a snooze': withSnoozes(async (trial) => {
    const { id } = await trial.enqueue('sleeper')
    await asleep(trial, id)
    trial.arm()
    await act(trial, 'cancel', id, ({ status }) => status === 'cancelled')
    await trial.wait('onCancel', () => trial.world.aborted.has('task'))
    deepEqual([...trial.world.aborted], ['task'])
  }),
  mail: (trial) =>
    work('plain', { email: { to: trial.address, password: 'correct horse battery' } }, async (_, id) => {
      await trial.until(id, ({ mail }) => mail === 'sent')
      ok(
        trial.smtp.mails.some(({ recipients }) => recipients.includes(trial.address)),
        'No mail has arrived',
      )
    })(trial),
  hooks: Object.assign(
    work('plain', {}, (trial, id) => trial.wait('onEnd', () => trial.world.ends.has(id))),
    { hasHooks: true },
  ),
  async expiry(trial) {
    const { id } = await trial.enqueue('brief', { delay: 50 })
    trial.arm()
    await trial.until(id, ({ status }) => status === 'expired')
    await trial.wait('the file to go', async () => (await trial.files()).length === 0)
  },
  async delete(trial) {
    const id = await finishedRun(trial)
    trial.arm()
    await act(trial, 'delete', id, (run) => run === null)
    await trial.wait('the file to go', async () => (await trial.files()).length === 0)
  },
  async erase(trial) {
    await finishedRun(trial)
    await heldRun(trial)
    trial.arm()
    await trial.insist((waiter) => waiter.erase({ owner: 'ann' }))
    deepEqual([await trial.keys(/:run:|:owner:/), await trial.files()], [[], []])
  },
}
