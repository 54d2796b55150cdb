import { expect, test } from 'vitest'
import { owned } from '../support/app.js'
import { startProcess } from '../support/processes.js'

test('a short round of mishaps finds nothing wrong with the demo', { timeout: 240_000 }, async () => {
  const round = owned(
    startProcess([process.execPath, 'test/mishaps/main.js', '--steps', '30', '--seeds', '1']),
    'kill',
  )
  await round.exited
  expect(round.output).toMatch(/^Seed 1 passed 30 steps, with [1-9]/)
})
