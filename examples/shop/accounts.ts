import cookie from '@fastify/cookie'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'

export interface Account {
  id: string
  name: string
  email: string
  shop: string
}

declare module 'fastify' {
  interface FastifyRequest {
    readonly account: Account | undefined
  }
}

export const ACCOUNTS: Account[] = [
  { id: 'sales', name: 'Sales', email: 'sales@example.com', shop: 'corner' },
  { id: 'finance', name: 'Finance', email: 'finance@example.com', shop: 'corner' },
  { id: 'market', name: 'Market Stall', email: 'market@example.com', shop: 'market' },
]

export function signInUrl(returnTo: string): string {
  return `/sign-in?${new URLSearchParams({ returnTo })}`
}

export async function requireAccount(
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply | undefined> {
  return request.account ? undefined : reply.redirect(signInUrl(request.method === 'GET' ? request.url : '/'))
}

/**
 * A sign-in with three accounts and no passwords: enough to see who may see which runs. The cookie simply names
 * the account, so it outlives a restart. A real app has sessions instead.
 */
export async function addAccounts(app: FastifyInstance): Promise<void> {
  await app.register(cookie)
  app.decorateRequest('account', {
    getter() {
      return ACCOUNTS.find(({ id }) => id === this.cookies?.account)
    },
  })

  app.get('/sign-in', (request, reply) =>
    reply.view('sign-in', { title: 'Sign in', accounts: ACCOUNTS, request }),
  )

  app.post<{ Body?: { account?: string }; Querystring: { returnTo?: string } }>(
    '/sign-in',
    async (request, reply) => {
      reply.setCookie('account', String(request.body?.account), {
        path: '/',
        httpOnly: true,
        sameSite: 'lax',
      })
      const returnTo = String(request.query.returnTo)
      return reply.redirect(/^\/(?![/\\])[!-~]*$/.test(returnTo) ? returnTo : '/', 303)
    },
  )

  app.post('/sign-out', (_, reply) => reply.clearCookie('account', { path: '/' }).redirect('/sign-in', 303))
}
