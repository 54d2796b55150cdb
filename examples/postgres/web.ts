import Fastify from 'fastify'
import fastifyWaiter from 'fastify-waiter'
import type { Pool } from 'pg'
import { openDatabase } from './database.js'
import { waiterOptions } from './options.js'

declare module 'fastify' {
  interface FastifyInstance {
    db: Pool
  }
}

const app = Fastify({ logger: { level: 'warn' } })
app.decorate('db', openDatabase())
app.addHook('onClose', () => app.db.end())

await app.register(fastifyWaiter, {
  ...waiterOptions(app.db),
  worker: process.env.WORKER !== 'no',
  // Stands in for your sign-in: acme.localhost is the tenant acme.
  identify({ hostname }) {
    const tenant = /^(\w+)\.localhost$/.exec(hostname)?.[1]
    return tenant ? { id: `clerk of ${tenant}`, tenant } : null
  },
  groupOf: (user) => user.tenant,
})

const port = Number(process.env.PORT ?? 3000)
await app.listen({ host: '127.0.0.1', port })
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => app.close())
console.log(`Open http://acme.localhost:${port}/waiter/jobs/paged?month=2026-11`)
