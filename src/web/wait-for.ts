import type { FastifyReply } from 'fastify'
import { type Duration, duration, optional } from '../base/checks.js'
import { canSkipPage } from '../browser/next-action.js'
import type { Job } from '../jobs/job.js'
import { requestRun } from '../requests/request-run.js'
import type { RunOptions } from '../requests/run-options.js'
import { release } from '../requests/upload.js'
import { hasEnded, type Snapshot } from '../runs/record/snapshot.js'
import { snapshotsOf } from '../runs/watch/follow.js'
import { idempotencyKeyOf, isNavigation, keepPrivate, sendJson, wantsJson } from './headers.js'
import { isAnswerable, sendProblem } from './problems.js'
import type { Site } from './site.js'

export interface WaitForOptions extends RunOptions {
  /** Up to `'10s'`. If the run is done by then, with nothing to tell, the browser gets its file or URL and no page. Default: no wait. */
  wait?: Duration
}

const checkWait = optional(duration(0, 10_000))

/** Answers with the snapshot, or with a redirect to `next`. */
export function sendAccepted(reply: FastifyReply, snapshot: Snapshot, next?: string): FastifyReply {
  if (wantsJson(reply.request)) return sendJson(reply.code(202).header('location', snapshot.url), snapshot)
  // A new run is never paused, so such a request has joined an earlier run, and the page explains that.
  const isJoined = snapshot.status === 'paused' && !snapshot.notice
  return reply.redirect(next ?? `${snapshot.url}${isJoined ? '?joined=1' : ''}`, 303)
}

/** The run's snapshot once it has ended or needs a person, or as it is after `ms`. */
async function snapshotWithin({ hub }: Site, accepted: Snapshot, ms: number): Promise<Snapshot> {
  let latest = accepted
  try {
    for await (latest of snapshotsOf(hub, accepted.id, { signal: AbortSignal.timeout(ms) }))
      if (hasEnded(latest.status) || latest.status === 'paused') break
  } catch {
    // The time is up, or Redis has gone. Either way the run is accepted, and its page will tell the rest.
  }
  return latest
}

/** Where a browser can be sent without the page, if anywhere. */
function shortcutTo(
  { storage }: Site,
  reply: FastifyReply,
  run: Snapshot,
  { download, email }: RunOptions,
): string | undefined {
  const { url, file } = run.result ?? {}
  // Whoever asked for a mail should see that it is coming.
  if (!canSkipPage(run) || email || (url && download)) return undefined
  const leavesSite = url ? !url.startsWith('/') : Boolean(storage.signedUrl)
  // Under `form-action`, a browser stops a form's redirect to another site without a word, so the page offers a link instead.
  const isForbidden = leavesSite && String(reply.getHeader('content-security-policy')).includes('form-action')
  return isForbidden ? `${run.url}?download=1` : (url ?? file?.url)
}

/** `reply.waitFor`. It rejects only with what is the host's to handle. */
export async function waitFor(
  site: Site,
  reply: FastifyReply,
  job: Job | string,
  args: unknown,
  { wait, ...options }: WaitForOptions = {},
): Promise<void> {
  const { request } = reply
  try {
    const waitMs = checkWait(wait, 'runOptions.wait')
    const user = options.owner === undefined ? await site.access.user(request) : null
    const owner = options.owner ?? user?.id
    const group = options.group === undefined ? site.permissions.groupOf(user) : options.group
    const returnTo = options.returnTo ?? site.access.askingPage(request)
    const idempotencyKey = options.idempotencyKey ?? idempotencyKeyOf(request)
    const from = await site.access.requester(reply, user)
    const completed = { ...options, owner, group, returnTo, idempotencyKey }
    const accepted = await requestRun(site, job, args, completed, from)
    reply.header('cache-control', 'no-store')
    // Turbo, htmx and other scripts that expect HTML cannot handle a download, so they get the run's page without waiting.
    if (!waitMs || !(wantsJson(request) || isNavigation(request))) return void sendAccepted(reply, accepted)
    const run = await snapshotWithin(site, accepted, waitMs)
    const stored = run.result?.file && site.settings.authorize && (await site.runs.find(run.id))
    const isWithheld = stored && !(await site.permissions.allows(user, stored, 'download'))
    sendAccepted(reply, run, run.result && !isWithheld ? shortcutTo(site, reply, run, options) : undefined)
  } catch (error) {
    release(options.input)
    if (!isAnswerable(error)) throw error
    keepPrivate(reply)
    await sendProblem(site, reply, error)
  }
}
