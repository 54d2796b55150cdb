import { createWaiter, type WaiterOptions } from 'fastify-waiter'
import { serve } from '../harness.js'
import { jobs } from '../shapes.js'

export const methods = serve({
  async work(options: Omit<WaiterOptions, 'jobs'>) {
    await (await createWaiter({ ...options, jobs })).work()
  },
})
