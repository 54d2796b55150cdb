import crypto from 'node:crypto'
import { syncBuiltinESMExports } from 'node:module'
import { afterAll, beforeAll } from 'vitest'

/**
 * Lowers scrypt's cost in this process for the tests of one file, because each password otherwise takes 0.4 s of a core.
 * The tests of tokens and of the stored formats keep the real cost.
 */
export function useQuickScrypt() {
  const real = crypto.scrypt
  function use(scrypt) {
    crypto.scrypt = scrypt
    syncBuiltinESMExports()
  }
  beforeAll(() =>
    use((password, salt, length, cost, done) => real(password, salt, length, { ...cost, N: 2 ** 10 }, done)),
  )
  afterAll(() => use(real))
}
