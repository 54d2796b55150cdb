import type { FastifyInstance } from 'fastify'
import { ACCOUNTS } from './accounts.js'

/** Why did a customer's run fail? In a real app, only staff may reach these routes. */
export async function support(app: FastifyInstance): Promise<void> {
  app.get<{ Querystring: { owner?: string; erased?: string } }>('/support', async (request, reply) => {
    const owner = request.query.owner || (request.account?.id as string)
    const { runs } = await app.waiter.list({ owner, status: ['failed', 'retrying'] })
    const failures = await Promise.all(runs.map(({ id }) => app.waiter.inspect(id)))
    return reply.view('support', {
      title: 'Support',
      accounts: ACCOUNTS,
      owner,
      erased: Number(request.query.erased),
      failures: failures.filter(Boolean),
      request,
    })
  })

  app.get<{ Querystring: { owner?: string } }>('/support/erase', (request, reply) => {
    const account = ACCOUNTS.find(({ id }) => id === request.query.owner)
    return account
      ? reply.view('erase', { title: 'Erase runs', account, request })
      : reply.redirect('/support')
  })

  app.post<{ Body: { owner: string } }>('/support/erase', async ({ body: { owner } }, reply) => {
    const { runs } = await app.waiter.erase({ owner })
    return reply.redirect(`/support?${new URLSearchParams({ owner, erased: String(runs) })}`, 303)
  })
}
