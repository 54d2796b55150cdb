import { type Job as BullJob, UnrecoverableError } from 'bullmq'
import { settlesWithin } from '../base/timing.js'
import { setBackoff } from '../redis/bullmq-internals.js'
import type { Context } from '../runs/context.js'
import { waitUntilStopped } from '../runs/queueing/stopping.js'
import type { Cancellation, End } from '../runs/reconcile/hooks.js'
import type { HookName } from '../runs/record/run.js'
import { callOnCancel } from './on-cancel.js'
import type { HookOptions, Webhook } from './settings.js'
import { postWebhook, WebhookRefusal } from './webhook.js'

type HookJob = BullJob<{ id: string } & Partial<Cancellation>>

/** What the hooks need of the context and the options. */
export interface HookContext extends Context {
  settings: Context['settings'] &
    Pick<HookOptions, 'onEnd'> & { webhook: Webhook | undefined; publicUrl: string | undefined }
}

/** Calls one hook for the end that the BullMQ job carries. It throws if the hook does, or takes too long. */
export async function callHook(
  name: HookName | 'onCancel',
  job: HookJob,
  context: HookContext,
): Promise<void> {
  const { log, settings } = context
  const { onEnd, webhook, publicUrl, limits } = settings
  const { end, held } = job.data
  // `erase` has emptied this job, so there is no end to report.
  if (!end) return
  // The job's code may still be starting the very work that `onCancel` is to stop.
  if (held) await waitUntilStopped(context, held)
  const id = job.id as string
  const abort = new AbortController()
  async function call({ run, owner, group = null, args }: End): Promise<unknown> {
    if (name === 'onCancel') return callOnCancel(context, job.data as Cancellation)
    if (name === 'onEnd') return onEnd?.(run, { id, owner, group, args })
    return postWebhook(
      webhook as Webhook,
      id,
      { run, owner, group, args },
      { publicUrl, signal: abort.signal },
    )
  }
  try {
    const calling = call(end)
    if (!(await settlesWithin(calling, limits.hookTimeout)))
      throw new Error('It took longer than `limits.hookTimeout`.')
    await calling
  } catch (err) {
    abort.abort()
    const refusal = err instanceof WebhookRefusal ? err : undefined
    // The usual backoff starts at a second and doubles.
    if (refusal && refusal.waitMs > 1000 * 2 ** job.attemptsMade) setBackoff(job, refusal.waitMs)
    const isLast = refusal?.isGone || job.attemptsMade + 1 >= (job.opts.attempts ?? 1)
    const outlook = isLast
      ? `is given up. Its job stays among the failed ones of the queue ${job.queueName}`
      : 'will be tried again'
    log[isLast ? 'error' : 'warn'](
      { err, runId: job.data.id },
      `\`${name}\` failed for a run's end, and ${outlook}`,
    )
    // The hook's own error is not rethrown, because some kinds of error make BullMQ stop retrying.
    throw new (refusal?.isGone ? UnrecoverableError : Error)('The hook failed.')
  }
}
