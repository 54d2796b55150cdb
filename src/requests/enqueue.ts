import { LimitError, RunStateError, UnavailableError } from '../base/errors.js'
import type { Context } from '../runs/context.js'
import { newMark } from '../runs/queueing/checks.js'
import { type Entry, entranceOf } from '../runs/queueing/lines.js'
import { move } from '../runs/record/moves.js'
import { isDue, isUnconfirmed, type Run } from '../runs/record/run.js'
import { hasEnded } from '../runs/record/snapshot.js'
import type { Place } from '../runs/record/to-snapshot.js'
import { RETRY_AFTER } from '../runs/settings.js'
import type { NewRun } from './new-run.js'

/** The run that a request led to. `place` is `null` if that is an existing run, found by `unique` or an idempotency key. */
export interface Enqueued {
  run: Run
  place: Place | null
  isRepeat?: true
}

/** Adds the run to its owner's keys and resolves to `null`, or resolves to an existing run that the request is to get. */
async function admit(
  { runs, redis, settings }: Context,
  { run, idempotency }: NewRun,
  mode: 'enter' | 'look',
): Promise<Enqueued | null> {
  const { owners, records } = runs
  for (;;) {
    const [verdict, ...ids] = await redis.promptly(() =>
      owners.admit(run, settings.limits.runsPerOwner, mode, idempotency),
    )
    if (verdict === 'free') return null
    if (idempotency && (verdict === 'repeated' || verdict === 'conflict')) {
      const id = ids[0] as string
      const earlier = await runs.find(id)
      if (earlier && verdict === 'conflict')
        throw new RunStateError('This idempotency key has been used with other args.')
      if (earlier && isUnconfirmed(earlier)) await redis.promptly(() => runs.queues.dispatch(earlier))
      if (earlier) return { run: earlier, place: null, isRepeat: true }
      await redis.promptly(() => owners.freeIdempotencyKey({ ...run, id }, idempotency.key))
      continue
    }
    // The index may lag behind the records, which are the truth.
    const others = await redis.promptly(() =>
      Promise.all(
        ids.map(async (id) => {
          const other = await records.read(id)
          if (other && !hasEnded(other.phase)) return other
          const unique = verdict === 'taken' ? run.unique : null
          await (other ? owners.update(other) : owners.remove({ id, owner: run.owner, unique }))
          return null
        }),
      ),
    )
    if (others.includes(null)) continue
    if (verdict === 'full') throw new LimitError('runsPerOwner', RETRY_AFTER)
    const joined = others[0] as Run
    if (idempotency) await redis.promptly(() => owners.setIdempotencyKey(joined, idempotency))
    return { run: joined, place: null }
  }
}

/**
 * Stores the run and queues it, unless the request joins or repeats an existing run.
 *
 * Only the BullMQ job starts a run, and it is added last and never on a refusal. So when Redis stops
 * answering half-way and carries out the earlier steps later, the refused run still cannot start.
 */
export async function enqueue(context: Context, next: NewRun): Promise<Enqueued> {
  const { run, args, idempotency } = next
  const { runs, redis, settings, log } = context
  const { lines, records } = runs
  const mark = newMark(run)
  const steps: Promise<unknown>[] = []
  const step = <T>(work: () => Promise<T>): Promise<T> =>
    redis.promptly(() => {
      const working = work()
      steps.push(working)
      return working
    })
  const undo = async (): Promise<void> => {
    // Redis may still carry out a step that timed out, on a cluster even after the deletion, so the steps are awaited first.
    await Promise.allSettled(steps)
    await records.delete({ id: run.id, revision: 'any' })
    await Promise.all([runs.owners.remove(run), lines.close(run), runs.slots.free(run)])
    runs.checks.unmark(mark)
  }
  const logFailure = (message: string) => (err: unknown) => log.error({ err, runId: run.id }, message)

  redis.throwIfDown()
  let place: Entry | null
  try {
    place = await step(() =>
      lines.enter(run, entranceOf(run, context.clock()), { limit: settings.limits.queueLength, mark }),
    )
    if (place) await step(() => records.create(run, args))
    // This precedes `admit`, after which a repeat of the request may start the run.
    if (place && run.group) await step(() => runs.owners.addToGroup(run))
    const hasRivals = run.owner !== null || run.unique !== null || idempotency
    const other = hasRivals && (await admit(context, next, place ? 'enter' : 'look'))
    if (other) {
      await redis.promptly(undo)
      return other
    }
    if (!place) throw new LimitError('queueLength', RETRY_AFTER)
    if (runs.slots.isCapped(run) && isDue(run, context.clock())) await step(() => runs.slots.wait(run))
    redis.throwIfDown()
  } catch (error) {
    // The run is not undone, because a repeat of this request may have been given it already. A worker's check will
    // queue or remove it (see `settleUnconfirmed`).
    if (idempotency && error instanceof UnavailableError) {
      // The record may reach Redis only after a check has found none and closed the run, so the run is opened again.
      Promise.allSettled(steps)
        .then(() => lines.open(run))
        .catch(() => {})
      throw error
    }
    const undone = undo().catch(logFailure('A refused run could not be removed'))
    if (!(error instanceof UnavailableError)) await redis.promptly(() => undone).catch(() => {})
    throw error
  }

  // From here on the run is accepted. If its job never arrives, a worker's check fails it.
  runs.onStatus(run)
  runs.listQueue(run, place)
  void runs.archive?.update(run)
  await redis
    .promptly(async () => {
      await runs.queues.dispatch(run)
      if (place.takesTurns) await lines.align(run)
      if (idempotency) await runs.change(run, (now) => move(now, 'note', { unconfirmedKey: undefined }))
      runs.checks.unmark(mark)
    })
    .catch(logFailure('Redis has not confirmed that the run is queued'))
  return { run, place }
}
