import { setTimeout as sleep } from 'node:timers/promises'

/** Resolves to the first truthy value of `look`. */
export async function eventually(look, what = look.toString(), ms = 40_000) {
  for (const deadline = Date.now() + ms; Date.now() < deadline; await sleep(20)) {
    const value = await look()
    if (value) return value
  }
  throw new Error(`Gave up waiting for ${what}`)
}

/** Resolves to the run's first snapshot that passes `test`, which may be a status. */
export function until(waiter, id, test) {
  const passes = typeof test === 'string' ? (snapshot) => snapshot.status === test : test
  return eventually(async () => {
    const snapshot = await waiter.get(id).catch(() => null)
    return snapshot && passes(snapshot) && snapshot
  }, `the run to be ${test}`)
}
