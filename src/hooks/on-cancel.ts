import { parseArgs } from '../jobs/args.js'
import type { Context } from '../runs/context.js'
import type { Cancellation } from '../runs/reconcile/hooks.js'

export function hasOnCancel(jobs: Context['settings']['jobs']): boolean {
  return [...jobs.values()].some((job) => job['~internal'].onCancel)
}

/** Calls a job's `onCancel`. It throws if this worker's version of the job has none, so that another worker may try. */
export async function callOnCancel({ settings }: Context, { end, results }: Cancellation): Promise<unknown> {
  const { run, owner, group = null } = end
  const job = settings.jobs.get(run.job)
  const onCancel = job?.['~internal'].onCancel
  if (!job || !onCancel) throw new Error(`This worker has no job "${run.job}" with \`onCancel\`.`)
  return onCancel({ id: run.id, args: await parseArgs(job, JSON.stringify(end.args)), owner, group, results })
}
