import type { Job as BullJob } from 'bullmq'
import type { Logger } from '../base/log.js'
import { settlesWithin } from '../base/timing.js'
import type { End } from '../runs/reconcile/hooks.js'
import type { HookName } from '../runs/record/run.js'
import type { Limits } from '../runs/settings.js'
import type { HookOptions, Webhook } from './settings.js'
import { postWebhook } from './webhook.js'

export interface HookSettings extends Pick<HookOptions, 'onEnd'> {
  webhook: Webhook | undefined
  publicUrl: string | undefined
  limits: Limits
}

/** Calls one hook for the end that the BullMQ job carries. It throws if the hook does, or takes too long. */
export async function callHook(
  name: HookName,
  job: BullJob<{ id: string; end?: End }>,
  { onEnd, webhook, publicUrl, limits }: HookSettings,
  log: Logger,
): Promise<void> {
  const { end } = job.data
  // `erase` has emptied this job, so there is no end to report.
  if (!end) return
  const id = job.id as string
  const abort = new AbortController()
  const call = async (): Promise<unknown> =>
    name === 'onEnd'
      ? onEnd?.(end.run, { id, owner: end.owner, group: end.group ?? null, args: end.args })
      : postWebhook(webhook as Webhook, id, end, { publicUrl, signal: abort.signal })
  try {
    const calling = call()
    if (!(await settlesWithin(calling, limits.hookTimeout)))
      throw new Error('It took longer than `limits.hookTimeout`.')
    await calling
  } catch (err) {
    abort.abort()
    const isLast = job.attemptsMade + 1 >= (job.opts.attempts ?? 1)
    const outlook = isLast
      ? `is given up. Its job stays among the failed ones of the queue ${job.queueName}`
      : 'will be tried again'
    log[isLast ? 'error' : 'warn'](
      { err, runId: job.data.id },
      `\`${name}\` failed for a run's end, and ${outlook}`,
    )
    // The hook's own error is not rethrown, because some kinds of error make BullMQ stop retrying.
    throw new Error('The hook failed.')
  }
}
