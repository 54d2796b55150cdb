import type { FastifyInstance } from 'fastify'
import { type Inspection, RunNotFoundError, RunStateError, type Snapshot } from 'fastify-waiter'
import { ACCOUNTS } from './accounts.js'

type Query = { owner?: string; reference?: string; erased?: string; cancelled?: string }

/** What is running, and why did a customer's run fail? In a real app, only staff may reach these routes. */
export async function support(app: FastifyInstance): Promise<void> {
  async function inspectAll(runs: Pick<Snapshot, 'id'>[]): Promise<Inspection[]> {
    return (await Promise.all(runs.map(({ id }) => app.waiter.inspect(id)))).filter((one) => one !== null)
  }

  app.get<{ Querystring: Query }>('/support', async (request, reply) => {
    const { reference, erased, cancelled } = request.query
    const owner = request.query.owner || (request.account?.id as string)
    // The reference is the run's id, which may have been pasted with the words around it.
    const asked = reference
      ? [{ id: /[\da-f]{32}/.exec(String(reference).toLowerCase())?.[0] ?? '' }]
      : (await app.waiter.list({ owner, status: ['failed', 'retrying'] })).runs
    const unfinished = await app.waiter.list({ everyone: true })
    return reply.view('support', {
      title: 'Support',
      accounts: ACCOUNTS,
      owner,
      reference,
      erased: Number(erased),
      cancelled,
      found: await inspectAll(asked),
      unfinished: await inspectAll(unfinished.runs),
      hasMore: unfinished.cursor !== null,
      request,
    })
  })

  app.get<{ Params: { id: string } }>('/support/runs/:id/cancel', async (request, reply) => {
    const found = await app.waiter.inspect(request.params.id)
    return found && !found.run.finishedAt
      ? reply.view('cancel', { title: 'Cancel a run', ...found, request })
      : reply.redirect('/support')
  })

  app.post<{ Params: { id: string } }>('/support/runs/:id/cancel', async ({ params: { id } }, reply) => {
    await app.waiter.cancel(id).catch((error: unknown) => {
      if (!(error instanceof RunStateError || error instanceof RunNotFoundError)) throw error
    })
    const isCancelled = (await app.waiter.get(id))?.status === 'cancelled'
    return reply.redirect(`/support?cancelled=${isCancelled ? 'yes' : 'no'}`, 303)
  })

  app.get<{ Querystring: Query }>('/support/erase', (request, reply) => {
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
