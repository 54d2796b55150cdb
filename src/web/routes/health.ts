import type { FastifyInstance, FastifyReply } from 'fastify'
import { MAIL_QUEUE } from '../../runs/queueing/queues.js'
import { sendJson } from '../headers.js'
import type { Site } from '../site.js'

/** Anyone may ask, so of an error only its code is given: READONLY, OOM, ENOSPC, AccessDenied. */
function codeOf(error: unknown): string | undefined {
  const { code, name, message = '' } = Object(error) as NodeJS.ErrnoException
  return /^[A-Z]{3,}\b/.exec(message)?.[0] ?? code ?? (name === 'Error' ? undefined : name)
}

type Queue = { name: string; holdUp: string | null; isPaused: boolean }

/** Readiness: whether runs can work. For alerts, `workers` says which queues are served, and `paused` names any that are paused. */
export function healthRoute(
  app: FastifyInstance,
  { runs, redis, storageHealth, links, settings }: Site,
): void {
  const queues = [...Object.keys(settings.queues), ...(links.mail ? [MAIL_QUEUE] : [])]
  const look = async (name: string): Promise<Queue> => ({ name, ...(await runs.lines.look(name)) })

  app.get('/health', async (_, reply) => {
    const refuse = (problem: string, cause: unknown): FastifyReply =>
      sendJson(reply.code(503).header('retry-after', 5), {
        status: 'unavailable',
        problem,
        code: codeOf(cause),
      })
    let all: Queue[]
    try {
      ;[all] = await Promise.all([redis.promptly(() => Promise.all(queues.map(look))), redis.check()])
    } catch (error) {
      return refuse('redis', (error as Error).cause)
    }
    const failure = await storageHealth.failure()
    if (failure) return refuse('storage', failure)
    const workers = Object.fromEntries(all.map(({ name, holdUp }) => [name, holdUp !== 'no-worker']))
    const paused = all.filter(({ isPaused }) => isPaused).map(({ name }) => name)
    // Still 200, because a load balancer must not take away the pages that say so.
    return sendJson(
      reply,
      paused.length > 0 ? { status: 'paused', workers, paused } : { status: 'ok', workers },
    )
  })
}
