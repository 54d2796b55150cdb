import type { FastifyReply } from 'fastify'
import type { Job } from '../jobs/job.js'
import { requestRun } from '../requests/request-run.js'
import type { RunOptions } from '../requests/run-options.js'
import { release } from '../requests/upload.js'
import type { Snapshot } from '../runs/record/snapshot.js'
import { idempotencyKeyOf, keepPrivate, sendJson, wantsJson } from './headers.js'
import { isAnswerable, sendProblem } from './problems.js'
import type { Site } from './site.js'

export function sendAccepted(reply: FastifyReply, snapshot: Snapshot): FastifyReply {
  if (!wantsJson(reply.request)) return reply.redirect(snapshot.url, 303)
  return sendJson(reply.code(202).header('location', snapshot.url), snapshot)
}

/** `reply.waitFor`. It rejects only with what is the host's to handle. */
export async function waitFor(
  site: Site,
  reply: FastifyReply,
  job: Job | string,
  args: unknown,
  options: RunOptions = {},
): Promise<void> {
  const { request } = reply
  try {
    const user = options.owner === undefined ? await site.access.user(request) : null
    const owner = options.owner ?? user?.id
    const returnTo = options.returnTo ?? site.access.askingPage(request)
    const idempotencyKey = options.idempotencyKey ?? idempotencyKeyOf(request)
    const from = (options.email || options.input) && site.access.requester(request, user)
    sendAccepted(
      reply.header('cache-control', 'no-store'),
      await requestRun(site, job, args, { ...options, owner, returnTo, idempotencyKey }, from),
    )
  } catch (error) {
    release(options.input)
    if (!isAnswerable(error)) throw error
    keepPrivate(reply)
    await sendProblem(site, reply, error)
  }
}
