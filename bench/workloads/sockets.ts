import { setTimeout as sleep } from 'node:timers/promises'
import { Redis } from 'ioredis'
import { type Figure, median, namespace, ratioOf, type Setup, start } from '../harness.js'
import type { methods as clientMethods } from '../processes/clients.js'
import type { methods as producerMethods } from '../processes/producer.js'
import type { methods as relayMethods } from '../processes/relay.js'

/** A figure for each round. */
type Rounds = { cpu: number[]; p99: number[] }

interface Measured {
  all: Rounds
  few: Rounds
  socketKib: number
  leftKib: number
  leftChannels: number
}

export async function measureSockets(
  kind: 'bare' | 'events' | 'waiter',
  setup: Setup,
  build?: 'last release',
): Promise<Measured> {
  const [runs, updates, perSecond] = [10_000, 30_000, 5000].map((size) => size * setup.scale) as [
    number,
    number,
    number,
  ]
  const options = namespace(setup)
  const redis = new Redis(setup.redis)
  const [relay, producer, clients] = [
    start<typeof relayMethods>('relay', build),
    start<typeof producerMethods>('producer', build),
    start<typeof clientMethods>('clients'),
  ]
  const origin = await relay[kind](options)
  const ids = await producer[kind](runs, options)

  async function rounds(watched: number): Promise<Rounds> {
    const results = []
    // The first round warms up.
    for (let round = 0; round <= setup.rounds; round++) {
      const before = await relay.cpuMs()
      await producer.report(updates, perSecond)
      const expected = (updates * watched) / runs
      const { received, p99 } = await clients.collect(expected)
      if (received < expected * 0.99) throw new Error(`${kind} delivered ${received} of ${expected} updates`)
      if (round > 0) results.push({ cpu: (await relay.cpuMs()) - before, p99 })
    }
    return { cpu: results.map(({ cpu }) => cpu), p99: results.map(({ p99 }) => p99) }
  }
  async function heldAfterDisconnecting(): Promise<number> {
    await clients.disconnect()
    await sleep(1000)
    return relay.heldBytes()
  }

  // Code that is compiled on first use is no cost of a socket.
  await clients.connect(origin, ids.slice(0, runs / 10))
  const idle = await heldAfterDisconnecting()
  await clients.connect(origin, ids)
  const socketKib = ((await relay.heldBytes()) - idle) / runs / 1024
  const all = await rounds(runs)
  const leftKib = ((await heldAfterDisconnecting()) - idle) / 1024
  const leftChannels = (await redis.pubsub('CHANNELS', '*run*')).length
  await clients.connect(origin, ids.slice(0, runs / 100))
  const few = await rounds(runs / 100)

  await Promise.all([relay.kill(), producer.kill(), clients.kill()])
  await redis.flushall()
  redis.disconnect()
  return { all, few, socketKib, leftKib, leftChannels }
}

export async function sockets(setup: Setup): Promise<Figure[]> {
  const all = {
    bare: await measureSockets('bare', setup),
    events: await measureSockets('events', setup),
    waiter: await measureSockets('waiter', setup),
  }
  const { bare, events, waiter } = all
  const ratio = (name: string, ours: number[], theirs: number[], atMost: number): Figure =>
    ratioOf(
      name,
      ours.map((value, round) => value / (theirs[round] as number)),
      { atMost },
    )
  return [
    ...Object.entries(all).flatMap(([kind, measured]) => [
      { name: `${kind}: web CPU for 30,000 updates`, value: median(measured.all.cpu), unit: 'ms' },
      { name: `${kind}: p99 from report to client`, value: median(measured.all.p99), unit: 'ms' },
      {
        name: `${kind}: memory a socket`,
        value: measured.socketKib,
        unit: 'KiB',
        atMost: kind === 'waiter' ? 16 : undefined,
      },
      { name: `${kind}: web CPU when watching 100 runs`, value: median(measured.few.cpu), unit: 'ms' },
    ]),
    ratio('CPU: waiter / bare', waiter.all.cpu, bare.all.cpu, 1.2),
    ratio('CPU: waiter / QueueEvents', waiter.all.cpu, events.all.cpu, 1),
    ratio('p99: waiter / bare', waiter.all.p99, bare.all.p99, 2),
    ratio('CPU when watching 100 runs: waiter / QueueEvents', waiter.few.cpu, events.few.cpu, 0.1),
    {
      name: 'subscriptions left after all sockets have gone',
      value: waiter.leftChannels,
      unit: '',
      atMost: 0,
    },
    { name: 'heap left after all sockets have gone: bare', value: bare.leftKib, unit: 'KiB' },
    {
      name: 'heap left after all sockets have gone: waiter',
      value: waiter.leftKib,
      unit: 'KiB',
      atMost: 2048,
    },
  ]
}
