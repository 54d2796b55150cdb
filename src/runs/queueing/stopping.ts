import { setTimeout as sleep } from 'node:timers/promises'
import type { Context } from '../context.js'
import type { Run } from '../record/run.js'

/** How long a live worker may take to release a cancelled run. A dead worker's lock takes `recoverAfter` more. */
const STOPPING_MS = 30_000

/** Waits until no worker has the BullMQ job of a run that has been cancelled. Resolves to false if one still does. */
export async function waitUntilStopped(
  { runs, redis, settings }: Context,
  run: Pick<Run, 'id' | 'queue' | 'generation'>,
): Promise<boolean> {
  const deadline = Date.now() + settings.recoverAfter + STOPPING_MS
  while (await redis.promptly(() => runs.queues.isLocked(run))) {
    if (Date.now() > deadline) return false
    await sleep(50)
  }
  return true
}
