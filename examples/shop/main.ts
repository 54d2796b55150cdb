import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'
import { buildShop } from './app.js'

const host = '127.0.0.1'

/** The port is needed before listening, because mailed links hold it. */
async function freePort(wanted: number): Promise<number> {
  const probe = createServer().listen(wanted, host)
  await once(probe, 'listening')
  const { port } = probe.address() as AddressInfo
  await once(probe.close(), 'close')
  return port
}

try {
  const { PORT } = process.env
  const port = await (PORT ? freePort(Number(PORT)) : freePort(3000).catch(() => freePort(0)))
  const app = await buildShop(`http://${host}:${port}`)
  console.log(`\nThe demo is running at ${await app.listen({ host, port })}\nPress Ctrl-C to stop it.`)
  for (const signal of ['SIGINT', 'SIGTERM'])
    process.on(signal, () => app.close().then(() => process.exit(0)))
} catch (error) {
  console.error(`The demo could not start: ${(error as Error).message}`)
  process.exit(1)
}
