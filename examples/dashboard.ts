import { createBullBoard } from '@bull-board/api'
import { BullMQAdapter } from '@bull-board/api/bullMQAdapter'
import { FastifyAdapter } from '@bull-board/fastify'
import type { FastifyInstance } from 'fastify'
import type {} from 'fastify-waiter'

/** bull-board at /queues. Register it in a scope that only operators can reach. */
export async function dashboard(app: FastifyInstance): Promise<void> {
  const serverAdapter = new FastifyAdapter().setBasePath('/queues')
  createBullBoard({ queues: app.waiter.queues.map((queue) => new BullMQAdapter(queue)), serverAdapter })
  await app.register(serverAdapter.registerPlugin(), { prefix: '/queues' })
}
