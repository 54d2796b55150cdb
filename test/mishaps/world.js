import { mkdtempSync, realpathSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { freePort } from '../support/ports.js'
import { startProcess } from '../support/processes.js'
import { startProxy } from '../support/proxy.js'
import { startRedis } from '../support/redis.js'
import { FILLINGS } from './tab.js'

const SIGN_IN = { account: 'sales' }

/** The demo of the checkout in `folder`, with its Redis, behind a proxy; and what can happen to a user of it. */
export async function startWorld(folder, browserContext) {
  const redis = await startRedis(['appendonly yes', 'appendfsync always'])
  const DATA_DIR = realpathSync(mkdtempSync(join(tmpdir(), 'waiter-mishaps-')))
  const env = { PORT: await freePort(), DATA_DIR, REDIS_URL: redis.url, SMTP_URL: '' }
  const direct = `http://127.0.0.1:${env.PORT}`
  const proxy = await startProxy(env.PORT)
  let demo
  let cookie
  async function startDemo() {
    demo = startProcess([process.execPath, '--import', 'tsx', 'examples/shop/main.ts'], { env, cwd: folder })
    await demo.printed(/running at/)
    const answer = await fetch(`${direct}/sign-in`, {
      method: 'POST',
      body: new URLSearchParams(SIGN_IN),
      redirect: 'manual',
    })
    cookie = answer.headers.getSetCookie()[0].split(';')[0]
  }
  const signIn = () => browserContext.request.post(`${direct}/sign-in`, { form: SIGN_IN, maxRedirects: 0 })
  await startDemo()
  await signIn()
  // The user has asked for one mail already, so that there is a link to follow.
  await fetch(`${direct}/waiter/jobs/monthly-report`, {
    method: 'POST',
    headers: { cookie },
    body: new URLSearchParams({ month: '2026-01', format: 'csv', ...FILLINGS }),
  })

  return {
    proxy,
    /** Each mishap begins when it is called, and resolves to the function that ends it. */
    mishaps: {
      async 'a cut'() {
        Object.assign(proxy, { refuse: 'all' }).cut()
        return () => Object.assign(proxy, { refuse: 'nothing' })
      },
      'a silent drop': async () => proxy.drop(),
      async 'an ended session'() {
        await browserContext.clearCookies()
        return signIn
      },
      async 'a restart'() {
        await demo.kill('SIGTERM')
        return startDemo
      },
      async 'a Redis outage'() {
        await redis.stop()
        return () => redis.start()
      },
    },
    /** The user's runs by id, past the proxy. It resolves to `undefined` while the server cannot say. */
    async truth() {
      const runs = new Map()
      for (let query = ''; ; ) {
        const headers = { cookie, accept: 'application/json' }
        const answer = await fetch(`${direct}/waiter/${query}`, { headers }).catch(() => undefined)
        if (!answer?.ok) return undefined
        const page = await answer.json()
        for (const run of page.runs) runs.set(run.id, run)
        if (!page.cursor) return runs
        query = `?cursor=${page.cursor}`
      }
    },
    /** The path in each mail that the demo has caught. A run that ends twice mails the same one twice. */
    async mailedLinks() {
      const answer = await fetch(`${direct}/inbox`, { headers: { cookie } }).catch(() => undefined)
      return [...new Set((await answer?.text())?.match(/\/waiter\/links\/[\w-]+/g))]
    },
    async close() {
      await Promise.all([proxy.close(), demo.kill()])
      await redis.close()
      rmSync(DATA_DIR, { recursive: true, force: true, maxRetries: 5 })
    },
  }
}
