import type { FastifyInstance, FastifyRequest } from 'fastify'
import { defineJob, type Job, PermanentError } from 'fastify-waiter'

export interface VideoService {
  /** Resolves to the task's id. When that is done, the service calls back with `reference`. */
  submit(url: string, options: { reference: string }): Promise<string>
  status(task: string): Promise<{ percentage: number; url?: string; error?: string }>
  abort(task: string): Promise<void>
  verify(request: FastifyRequest): Promise<void>
}

export function defineTranscode(video: VideoService, pollEvery = '10s'): Job<{ url: string }> {
  return defineJob({
    name: 'transcode',
    steps: ['Submit', { name: 'Transcode', weight: 20 }],
    async perform({ id, args, step, progress, snooze }) {
      const task = await step('Submit', () => video.submit(args.url, { reference: id }))
      return step('Transcode', async () => {
        const { percentage, url, error } = await video.status(task)
        if (error) throw new PermanentError(error)
        progress({ percentage })
        return url ?? snooze(pollEvery)
      })
    },
    onCancel: ({ results }) => results.Submit && video.abort(results.Submit),
  })
}

export function addCallback(app: FastifyInstance, video: VideoService): void {
  app.post<{ Body: { reference: string } }>(
    '/video-done',
    { preHandler: video.verify },
    async (request, reply) => {
      await app.waiter.wake(request.body.reference)
      return reply.code(204).send()
    },
  )
}
