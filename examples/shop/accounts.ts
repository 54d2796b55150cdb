import { randomBytes } from 'node:crypto'
import cookie from '@fastify/cookie'
import session from '@fastify/session'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'

export interface Account {
  id: string
  name: string
  email: string
}

declare module 'fastify' {
  interface Session {
    account?: Account
  }
}

export const ACCOUNTS: Account[] = [
  { id: 'sales', name: 'Sales', email: 'sales@example.com' },
  { id: 'finance', name: 'Finance', email: 'finance@example.com' },
]

export function signInUrl(returnTo: string): string {
  return `/sign-in?${new URLSearchParams({ returnTo })}`
}

export async function requireAccount(
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply | undefined> {
  return request.session.account
    ? undefined
    : reply.redirect(signInUrl(request.method === 'GET' ? request.url : '/'))
}

/** A sign-in with two accounts and no passwords: enough to see that each has only its own runs. */
export async function addAccounts(app: FastifyInstance): Promise<void> {
  await app.register(cookie)
  await app.register(session, {
    secret: randomBytes(32).toString('hex'),
    saveUninitialized: false,
    cookie: { secure: false, sameSite: 'lax' },
  })

  app.get('/sign-in', (request, reply) =>
    reply.view('sign-in', { title: 'Sign in', accounts: ACCOUNTS, request }),
  )

  app.post<{ Body?: { account?: string }; Querystring: { returnTo?: string } }>(
    '/sign-in',
    async (request, reply) => {
      await request.session.regenerate()
      request.session.account = ACCOUNTS.find(({ id }) => id === request.body?.account)
      const returnTo = String(request.query.returnTo)
      return reply.redirect(/^\/(?![/\\])[!-~]*$/.test(returnTo) ? returnTo : '/', 303)
    },
  )

  app.post('/sign-out', async (request, reply) => {
    await request.session.destroy()
    return reply.redirect('/sign-in', 303)
  })
}
