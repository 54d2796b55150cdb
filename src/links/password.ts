import { scrypt } from 'node:crypto'
import pLimit from 'p-limit'
import { UnavailableError } from '../base/errors.js'

export const PASSWORD_LENGTH = { min: 8, max: 120 } as const

/** OWASP's minimum for scrypt, which takes 128 MB. */
const COST = { N: 2 ** 17, r: 8, p: 1, maxmem: 256 * 1024 * 1024 }
const LONGEST_QUEUE = 64

/** Half of libuv's four threads, so that files and compression always have the other two. */
const limit = pLimit(2)

/** Devices differ in how they encode the same accented letter. */
export function normalize(password: string): string {
  return password.normalize('NFC')
}

/** Runs scrypt off the event loop. `before` runs when its turn has come, and may throw to skip it. */
export async function stretch(password: string, salt: Buffer, before?: () => Promise<void>): Promise<Buffer> {
  if (limit.pendingCount >= LONGEST_QUEUE)
    throw new UnavailableError('Too many passwords are being checked. Try again in a moment.')
  return limit(async () => {
    await before?.()
    return new Promise<Buffer>((resolve, reject) => {
      scrypt(normalize(password), salt, 32, COST, (error, key) => (error ? reject(error) : resolve(key)))
    })
  })
}
