import type { FastifyInstance, FastifyReply } from 'fastify'
import { HOOK_QUEUES, MAIL_QUEUE, NO_STORAGE_QUEUE } from '../../runs/queueing/queues.js'
import { sendJson } from '../headers.js'
import type { Site } from '../site.js'

/** Anyone may ask, so of an error only its code is given: READONLY, OOM, ENOSPC, AccessDenied. */
function codeOf(error: unknown): string | undefined {
  const { code, name, message = '' } = Object(error) as NodeJS.ErrnoException
  return /^[A-Z]{3,}\b/.exec(message)?.[0] ?? code ?? (name === 'Error' ? undefined : name)
}

/**
 * Readiness: whether runs can work. For alerts, `workers` says which queues are served, `paused` names any that are paused,
 * `queues` says how long runs wait, and the status is `degraded` if runs have no worker or a worker has lost its storage.
 */
export function healthRoute(
  app: FastifyInstance,
  { runs, redis, storageHealth, links, settings }: Site,
): void {
  const maintenance = [
    ...(links.mail ? [MAIL_QUEUE] : []),
    ...settings.hooks.map((name) => HOOK_QUEUES[name]),
  ]
  const own = [...Object.keys(settings.queues), ...maintenance]

  async function report(): Promise<object> {
    const names = new Set([...own, ...(await runs.directory.update()).queues])
    const all = await Promise.all(
      [...names].map(async (name) => ({ name, ...(await runs.lines.look(name)) })),
    )
    const abandoned = all.filter(({ hasRuns, holdUp }) => hasRuns && holdUp === 'no-worker')
    const shown = all.filter((queue) => own.includes(queue.name) || abandoned.includes(queue))
    const workers = Object.fromEntries(shown.map(({ name, holdUp }) => [name, holdUp !== 'no-worker']))
    const paused = shown.filter(({ isPaused }) => isPaused).map(({ name }) => name)
    const loads = shown
      .filter(({ name }) => !maintenance.includes(name))
      .map(async ({ name }) => [name, await runs.lines.load(name)])
    const queues = Object.fromEntries(await Promise.all(loads))
    if (paused.length > 0) return { status: 'paused', workers, queues, paused }
    if (await runs.lines.hasWorker(NO_STORAGE_QUEUE))
      return { status: 'degraded', problem: 'storage', workers, queues }
    return abandoned.length > 0
      ? { status: 'degraded', problem: 'no-worker', workers, queues }
      : { status: 'ok', workers, queues }
  }

  app.get('/health', async (_, reply) => {
    const refuse = (problem: string, cause: unknown): FastifyReply =>
      sendJson(reply.code(503).header('retry-after', 5), {
        status: 'unavailable',
        problem,
        code: codeOf(cause),
      })
    let body: object
    try {
      ;[body] = await Promise.all([redis.promptly(report), redis.check()])
    } catch (error) {
      return refuse('redis', (error as Error).cause)
    }
    const failure = await storageHealth.failure()
    // A paused or degraded waiter still answers 200, because a load balancer must not take away the pages that say so.
    return failure ? refuse('storage', failure) : sendJson(reply, body)
  })
}
