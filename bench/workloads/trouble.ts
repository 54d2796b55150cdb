import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { createWaiter, defineJob, type Waiter, WaiterError } from 'fastify-waiter'
import { startRedis } from '../../test/support/redis.js'
import { type Figure, median, namespace, type Setup, start, timed } from '../harness.js'
import type { methods as clientMethods } from '../processes/clients.js'
import type { methods as producerMethods } from '../processes/producer.js'
import type { methods as relayMethods } from '../processes/relay.js'

const job = defineJob({ name: 'held', perform() {} })
const logger = { debug() {}, info() {}, warn() {}, error() {} }

function refusal(status: number, attempt: () => Promise<unknown>): Promise<number> {
  return timed(async () => {
    const outcome = await attempt().catch((error: unknown) => error)
    if (!(outcome instanceof WaiterError && outcome.statusCode === status))
      throw new Error(`Expected ${status}`, { cause: outcome })
  })
}

async function refusals(setup: Setup): Promise<Figure[]> {
  const redis = await startRedis()
  const waiter = await createWaiter({
    ...namespace(setup),
    redis: redis.url,
    jobs: [job],
    logger,
    limits: { runsPerOwner: 1, queueLength: 2 },
  })
  const enqueue = (): Promise<unknown> => waiter.enqueue(job, {}, { owner: 'ann' })
  const times: Record<string, number> = {}
  times['args over the limit'] = await refusal(400, () => waiter.enqueue(job, 'x'.repeat(1_000_000)))
  await enqueue()
  times["an owner's limit"] = await refusal(429, enqueue)
  await waiter.enqueue(job)
  times['a full queue'] = await refusal(429, enqueue)
  redis.signal('SIGSTOP')
  times['a frozen Redis'] = await refusal(503, enqueue)
  await redis.close()
  times['a dead Redis'] = await refusal(503, enqueue)
  await waiter.close()
  return Object.entries(times).map(([what, value]) => ({
    name: `refusal: ${what}`,
    value,
    unit: 'ms',
    atMost: 2000,
  }))
}

async function takeover(setup: Setup): Promise<Figure> {
  const ratios: number[] = []
  for (let round = 0; round < setup.rounds; round++) {
    const options = { ...namespace(setup), recoverAfter: 2000 }
    const doomed = start<typeof producerMethods>('producer')
    const [id] = await doomed.waiter(1, options)
    const waiter = await createWaiter({ ...options, jobs: [job] })
    await waiter.work()
    // At a different point between two heartbeats each round.
    await sleep(700 + round * 140)
    await doomed.kill()
    ratios.push((await timed(() => waiter.finished(id as string))) / options.recoverAfter)
    await waiter.close()
  }
  return {
    name: 'takeover after SIGKILL / recoverAfter, the slowest',
    value: Math.max(...ratios),
    unit: '×',
    atMost: 1.5,
  }
}

async function deafClient(setup: Setup): Promise<Figure> {
  const options = namespace(setup)
  const [relay, producer, clients] = [
    start<typeof relayMethods>('relay'),
    start<typeof producerMethods>('producer'),
    start<typeof clientMethods>('clients'),
  ]
  await clients.connect(await relay.waiter(options), await producer.waiter(1, options))
  await clients.stopReading()
  // Twenty large updates a second would take minutes to fill the kernel's buffers, so they come faster than a worker sends.
  const held: number[] = []
  for (const _ of [1, 2]) {
    await producer.flood(20_000 * setup.scale, options)
    await sleep(500)
    held.push(await relay.heldBytes())
  }
  await Promise.all([relay.kill(), producer.kill(), clients.kill()])
  return {
    name: 'a client that never reads: heap for 28 MB more updates',
    value: ((held[1] as number) - (held[0] as number)) / 1024,
    unit: 'KiB',
    atMost: 1024,
  }
}

async function passwordBurst(setup: Setup): Promise<Figure[]> {
  const mail = { from: 'a@example.com', transport: { sendMail: async () => {} } }
  const waiter: Waiter = await createWaiter({
    ...namespace(setup),
    jobs: [job],
    mail,
    publicUrl: 'http://127.0.0.1/waiter',
  })
  const ask = (): Promise<number> =>
    timed(() => waiter.enqueue(job, {}, { email: { to: 'b@example.com', password: 'a password' } }))
  const one = median([await ask(), await ask(), await ask()])
  const delay = monitorEventLoopDelay({ resolution: 1 })
  delay.enable()
  await Promise.all(Array.from({ length: Math.ceil(20 * setup.scale) }, ask))
  delay.disable()
  await waiter.close()
  return [
    { name: 'one password through scrypt', value: one, unit: 'ms' },
    {
      name: 'event loop delay under 20 passwords at once, p99',
      value: delay.percentile(99) / 1e6,
      unit: 'ms',
    },
  ]
}

export async function trouble(setup: Setup): Promise<Figure[]> {
  return [
    ...(await refusals(setup)),
    await takeover(setup),
    await deafClient(setup),
    ...(await passwordBurst(setup)),
  ]
}
