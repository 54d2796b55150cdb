import { expect, test } from 'vitest'
import { defineJob, rawFile } from '../../src/index.ts'
import { startServices } from '../../src/services.ts'
import { Waiter } from '../../src/waiter.ts'
import { filesIn, namespace, owned, silent } from '../support/app.js'
import { eventually } from '../support/wait.js'

const HOUR = 3_600_000

test("a run is stamped and expires by the context's clock, and a worker whose clock is behind still removes its file", async () => {
  const job = defineJob({
    name: 'a',
    keep: '1h',
    output: rawFile({ name: 'a' }),
    perform: ({ output }) => output.write('x'),
  })
  const options = namespace({ jobs: [job], logger: silent })
  let now = Date.now() + 24 * HOUR
  const waiter = owned(new Waiter(await startServices(options, undefined, () => now)))
  await waiter.work()
  const { id, createdAt, finishedAt, expiresAt } = await waiter.finished((await waiter.enqueue(job)).id)
  expect([createdAt, finishedAt, expiresAt].map(Date.parse)).toEqual([now, now, now + HOUR])

  // The expiry is delivered while the worker's clock is still 50 ms short of it.
  now += HOUR - 50
  const cleanup = waiter.queues.find(({ name }) => name === 'waiter-cleanup')
  const [first] = await eventually(async () => (await cleanup.getDelayedCount()) > 0 && cleanup.getDelayed())
  await first.promote()
  await eventually(async () => !(await cleanup.getJob(first.id)))
  expect({ status: (await waiter.get(id)).status, files: filesIn(options).length }).toEqual({
    status: 'succeeded',
    files: 1,
  })
  now += 50
  expect((await waiter.get(id)).status).toBe('expired')
  await expect.poll(() => filesIn(options)).toEqual([])
})
