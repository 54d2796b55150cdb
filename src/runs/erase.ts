import { setTimeout as sleep } from 'node:timers/promises'
import { checkOwner, optional, refuse, shape } from '../base/checks.js'
import { UnavailableError } from '../base/errors.js'
import type { Context } from './context.js'
import type { Scope } from './queueing/owners.js'
import { cancel, canMove, move } from './record/moves.js'
import { owesHooks, type Run } from './record/run.js'
import { removeJobsOf } from './upkeep/traces.js'

const AT_ONCE = 20
/** How long a live worker may take to release a cancelled run. `cancelAndWait` adds `recoverAfter`, for a dead worker's lock. */
const STOPPING_MS = 30_000

export type EraseOptions =
  { owner: string | number; group?: undefined } | { group: string | number; owner?: undefined }

const checkOptions = shape({ owner: optional(checkOwner), group: optional(checkOwner) })

function scopeIn(options: unknown): Scope {
  const { owner, group } = checkOptions(options, 'erase')
  if (owner && group) refuse('erase.group', 'left out if `owner` is given')
  return group ? { kind: 'group', id: group } : { kind: 'owner', id: checkOwner(owner, 'erase.owner') }
}

/** Cancels the run without calling its hooks, and waits until no worker can write to its files any more. */
async function cancelAndWait({ runs, redis, settings }: Context, found: Run): Promise<Run | null> {
  // A run that only the store still has is over, whatever its copy says.
  if (found.revision === '') return found
  const held = [found, ...(found.partitioned ? await runs.partitions.atWork(found.id) : [])]
  const run = await redis.promptly(() =>
    runs.change(found, (now) => {
      if (canMove(now, 'cancel')) return cancel(now, { areHooksQueued: true })
      return owesHooks(now) ? move(now, 'note', { areHooksQueued: true }) : null
    }),
  )
  const deadline = Date.now() + settings.recoverAfter + STOPPING_MS
  for (const one of held) {
    while (await redis.promptly(() => runs.queues.isLocked(one))) {
      if (Date.now() > deadline)
        throw new UnavailableError(`The run ${found.id} has not stopped yet. Try again.`)
      await sleep(50)
    }
  }
  return run
}

/** Erases one run. Its history row is removed last, so that `erase` finds the run again if it is repeated after a crash. */
async function eraseRun(context: Context, id: string, scope: Scope): Promise<boolean> {
  const { runs, redis, control, cleanup } = context
  const found = await runs.find(id)
  const run = found && (await cancelAndWait(context, found))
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
