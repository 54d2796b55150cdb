import { setTimeout as sleep } from 'node:timers/promises'
import { checkOwner, optional, refuse, shape } from '../base/checks.js'
import { UnavailableError } from '../base/errors.js'
import type { Context } from './context.js'
import type { Scope } from './queueing/owners.js'
import { hookJobId, ON_CANCEL_QUEUE } from './queueing/queues.js'
import { waitUntilStopped } from './queueing/stopping.js'
import { cancel, canMove, move } from './record/moves.js'
import { namesOf, owesHooks, type Run } from './record/run.js'
import { removeJobsOf } from './upkeep/traces.js'

const AT_ONCE = 20

export type EraseOptions =
  { owner: string | number; group?: undefined } | { group: string | number; owner?: undefined }

const checkOptions = shape({ owner: optional(checkOwner), group: optional(checkOwner) })

function scopeIn(options: unknown): Scope {
  const { owner, group } = checkOptions(options, 'erase')
  if (owner && group) refuse('erase.group', 'left out if `owner` is given')
  return group ? { kind: 'group', id: group } : { kind: 'owner', id: checkOwner(owner, 'erase.owner') }
}

/** Cancels the run without calling `onEnd` or the webhook, and waits until no worker can write to its files any more. */
async function cancelAndWait(context: Context, found: Run): Promise<Run | null> {
  const { runs, redis } = context
  // A run that only the store still has is over, whatever its copy says.
  if (found.revision === '') return found
  const held = [found, ...(found.partitioned ? await runs.partitions.atWork(found.id) : [])]
  const run = await redis.promptly(() =>
    runs.change(found, (now) => {
      if (canMove(now, 'cancel')) return cancel(now, { areHooksQueued: true })
      return owesHooks(now) ? move(now, 'note', { areHooksQueued: true }) : null
    }),
  )
  for (const one of held)
    if (!(await waitUntilStopped(context, one)))
      throw new UnavailableError(`The run ${found.id} has not stopped yet. Try again.`)
  return run
}

/** Waits for the first try of the run's `onCancel`, if it has one to come, and then removes its BullMQ job. */
async function tryOnCancel({ runs, redis, settings, log }: Context, run: Run): Promise<void> {
  const queue = runs.queues.get(ON_CANCEL_QUEUE)
  const isUntried = async (): Promise<boolean> =>
    (await queue.getJob(hookJobId(run)))?.attemptsMade === 0 && runs.lines.hasWorker(ON_CANCEL_QUEUE)
  if (run.owesOnCancel) await redis.promptly(() => runs.repair(run.id))
  const deadline = Date.now() + settings.limits.hookTimeout
  while (Date.now() < deadline && (await redis.promptly(isUntried))) await sleep(20)
  if (await redis.promptly(() => queue.getJob(hookJobId(run))))
    log.warn(namesOf(run), '`onCancel` has not succeeded, and is dropped because the run is erased')
  await redis.promptly(() => queue.remove(hookJobId(run)))
}

/** Erases one run. Its history row is removed last, so that `erase` finds the run again if it is repeated after a crash. */
async function eraseRun(context: Context, id: string, scope: Scope): Promise<boolean> {
  const { runs, redis, control, cleanup } = context
  const found = await runs.find(id)
  const run = found && (await cancelAndWait(context, found))
  if (run?.hasOnCancel) await tryOnCancel(context, run)
  await cleanup.deleteAll(id)
  await runs.partitions.remove(id)
  await (run ? control.delete(run) : redis.promptly(() => runs.owners.removeFrom(scope, id)))
  return run !== null
}

/** Cancels and deletes all that is held about an owner or a group. Resolves to the number of their runs. */
export async function erase(context: Context, options: unknown): Promise<number> {
  const { runs, redis } = context
  const scope = scopeIn(options)
  const nextRows = (): Promise<{ id: string }[]> =>
    redis.promptly(() => runs.owners.page(scope, undefined, AT_ONCE))
  let count = 0
  for (let rows = await nextRows(); rows.length > 0; rows = await nextRows()) {
    const erased = await Promise.all(rows.map(({ id }) => eraseRun(context, id, scope)))
    count += erased.filter(Boolean).length
  }
  await removeJobsOf(runs, scope)
  await runs.errorTexts.removeAll()
  return count
}
