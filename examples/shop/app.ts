import { randomUUID } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { fileURLToPath } from 'node:url'
import formbody from '@fastify/formbody'
import view from '@fastify/view'
import { Eta } from 'eta'
import Fastify, { type FastifyInstance } from 'fastify'
import fastifyWaiter from 'fastify-waiter'
import { dashboard } from '../dashboard.js'
import { metrics } from '../metrics.js'
import { addAccounts, requireAccount, signInUrl } from './accounts.js'
import { startInbox } from './inbox.js'
import { jobs, productList, reminders } from './jobs.js'
import { orderAt } from './orders.js'
import { support } from './support.js'

const views = fileURLToPath(new URL('views', import.meta.url))

/** The shop's back office. `origin` is where it will listen. */
export async function buildShop(origin: string): Promise<FastifyInstance> {
  const app = Fastify({ logger: { level: 'warn' }, forceCloseConnections: true })
  const inbox = process.env.SMTP_URL ? undefined : await startInbox()
  app.addHook('onClose', async () => inbox?.close())
  await app.register(formbody)
  await app.register(view, { engine: { eta: new Eta() }, root: views, layout: 'layout.eta' })
  await addAccounts(app)

  await app.register(fastifyWaiter, {
    jobs,
    dataDir: process.env.DATA_DIR,
    queues: { documents: { concurrency: 1 } },
    publicUrl: `${origin}/waiter`,
    mail: {
      from: process.env.MAIL_FROM ?? 'Corner Shop <shop@example.com>',
      transport: inbox?.url ?? (process.env.SMTP_URL as string),
    },
    identify: (request) => request.account,
    groupOf: (account) => account.shop,
    signInUrl,
    layout: `${views}/layout.eta`,
  })
  await app.register(metrics)
  app.get('/messy-prices.csv', async (_, reply) =>
    reply.type('text/csv').send(await readFile(new URL('messy-prices.csv', import.meta.url))),
  )
  app.get('/shop.css', async (_, reply) => reply.type('text/css').send(await readFile(`${views}/shop.css`)))

  await app.register(async (office) => {
    office.addHook('onRequest', requireAccount)
    await office.register(dashboard)
    await office.register(support)
    office.get('/', (request, reply) =>
      reply.view('home', { title: 'Back office', request, key: randomUUID() }),
    )
    office.get('/inbox', (request, reply) =>
      reply.view('inbox', { title: 'Inbox', mails: inbox?.mails, request }),
    )
    // This job is over before `unique` could catch a second click, so its form brings a key.
    office.post<{ Body?: { key?: string } }>('/products', (request, reply) =>
      reply.waitFor(productList, {}, { wait: '2s', idempotencyKey: request.body?.key }),
    )
    office.get('/orders', (request, reply) => {
      const orders = Array.from({ length: 24 }, (_, at) => orderAt('2026-11', at + 1))
      return reply.view('orders', { title: 'Unpaid orders', orders, request })
    })
    office.post<{ Body?: { ids?: string | string[] } }>('/orders/remind', (request, reply) =>
      reply.waitFor(reminders, { ids: [request.body?.ids ?? []].flat() }, { unique: true }),
    )
    for (const job of jobs) {
      office.post<{ Body?: { month?: string; format?: string } }>(`/${job.name}`, (request, reply) =>
        reply.waitFor(
          job.name,
          { month: request.body?.month, format: request.body?.format },
          { unique: true },
        ),
      )
    }
  })
  return app
}
