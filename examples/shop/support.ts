import type { FastifyInstance } from 'fastify'
import { ACCOUNTS } from './accounts.js'

/** Why did a customer's run fail? In a real app, only staff may reach these routes. */
export async function support(app: FastifyInstance): Promise<void> {
  app.get<{ Querystring: { owner?: string } }>('/support', async (request, reply) => {
    const owner = request.query.owner || (request.session.account?.id as string)
    const { runs } = await app.waiter.list({ owner, status: ['failed', 'retrying'] })
    const failures = await Promise.all(runs.map(({ id }) => app.waiter.inspect(id)))
    return reply.view('support', {
      title: 'Support',
      accounts: ACCOUNTS,
      owner,
      failures: failures.filter(Boolean),
      request,
    })
  })

  app.post<{ Body: { owner: string } }>('/support/erase', async ({ body: { owner } }, reply) => {
    await app.waiter.erase({ owner })
    return reply.redirect(`/support?${new URLSearchParams({ owner })}`, 303)
  })
}
