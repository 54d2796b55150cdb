import { setTimeout as sleep } from 'node:timers/promises'

/** A seeded generator of numbers from 0 to 1. */
export function randomFrom(seed) {
  let state = seed >>> 0
  return () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0
    return state / 2 ** 32
  }
}

/** Breaks one thing after another until `isOver`, and at least once in each way. Resolves to how often. */
export async function injectFaults({ workers, webs, proxies, redises, smtp }, random, isOver, onFault) {
  const pick = (choices) => choices[Math.floor(random() * choices.length)]
  const pause = (ms) => sleep(ms / 2 + (random() * ms) / 2)
  const faults = {
    'worker SIGKILL': () => pick(workers).restart('SIGKILL'),
    'worker SIGTERM': () => pick(workers).restart('SIGTERM'),
    async 'worker SIGSTOP'() {
      const { child } = pick(workers).process
      child.kill('SIGSTOP')
      await pause(5000)
      child.kill('SIGCONT')
    },
    'web restart': () => pick(webs).restart(pick(['SIGKILL', 'SIGTERM'])),
    async 'Redis restart'() {
      const redis = pick(redises)
      await redis.stop(pick(['SIGKILL', 'SIGTERM']))
      await pause(2000)
      await redis.start()
    },
    async 'Redis full'() {
      const { client } = pick(redises)
      await client.config('SET', 'maxmemory', '1')
      await pause(2000)
      await client.config('SET', 'maxmemory', '0')
    },
    'connections dropped': () => pick(proxies).cut(),
    async 'SMTP outage'() {
      await smtp.stop()
      await pause(4000)
      await smtp.start()
    },
  }

  const counts = {}
  do {
    const round = Object.keys(faults).map((name) => [random(), name])
    for (const [, name] of round.sort(([a], [b]) => a - b)) {
      await pause(1200)
      await faults[name]()
      counts[name] = (counts[name] ?? 0) + 1
      onFault()
    }
  } while (!isOver())
  return counts
}
