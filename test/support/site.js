import { setTimeout as sleep } from 'node:timers/promises'
import cookie from '@fastify/cookie'
import formbody from '@fastify/formbody'
import { defineEnumerableJob } from 'fastify-waiter'
import { owned, startApp } from './app.js'
import { startProxy } from './proxy.js'

/** A job that can be paused, and never ends by itself. */
export function endless(options) {
  return defineEnumerableJob({
    name: 'endless',
    title: 'Endless',
    *enumerable({ cursor = 0 }) {
      for (let n = cursor + 1; ; n++) yield n
    },
    cursor: (n) => n,
    forEach: () => sleep(20),
    ...options,
  })
}

/**
 * A host whose users sign in with a cookie, seen through a proxy by a page that is signed in as Ann. Its home page has
 * `home`, and `POST /go/:job` starts a job with the form's fields as args.
 */
export async function startSite(page, { home = '', runOptions, ...options }) {
  const html = (reply, body) =>
    reply.type('text/html').send(
      `<!doctype html><html lang="en" style="color-scheme: light dark; font-family: system-ui"><title>Shop</title>
      <meta name="viewport" content="width=device-width">${body}`,
    )
  const host = await startApp({
    identify: ({ cookies }) => cookies.user && { id: cookies.user },
    signInUrl: (path) => `/sign-in?${new URLSearchParams({ path })}`,
    before: (app) => app.register(cookie),
    async after(app) {
      await app.register(formbody)
      app.get('/', (_, reply) =>
        html(reply, `<script type="module" src="/waiter/assets/client.js"></script>${home}`),
      )
      app.get('/sign-in', (_, reply) => html(reply, '<form method="post"><button>As Ann</button></form>'))
      app.post('/sign-in', ({ query }, reply) =>
        reply.setCookie('user', 'ann', { path: '/' }).redirect(query.path, 303),
      )
      app.post('/go/:job', ({ params, body }, reply) => reply.waitFor(params.job, { ...body }, runOptions))
    },
    ...options,
  })
  const proxy = owned(await startProxy(host.port))
  const context = page.context()
  const signIn = (value) => context.addCookies([{ name: 'user', value, url: proxy.origin }])
  await signIn('ann')
  return {
    ...host,
    proxy,
    signIn,
    signOut: () => context.clearCookies(),
    visit: (path, tab = page) => tab.goto(proxy.origin + path),
    enqueue: (job, args, more) => host.waiter.enqueue(job, args, { owner: 'ann', ...more }),
    runs: async () => (await host.waiter.list({ owner: 'ann' })).runs,
  }
}

/** Two clicks at one spot, as far apart as a person's, so that the page may change between them. */
export async function doubleClick(control) {
  const page = control.page()
  await control.click({ trial: true })
  const { x, y, width, height } = await control.boundingBox()
  await page.mouse.move(x + width / 2, y + height / 2)
  for (const clickCount of [1, 2]) {
    await page.mouse.down({ clickCount })
    await page.mouse.up({ clickCount })
    await sleep(150)
  }
}
