import { expect, onTestFinished, test } from 'vitest'
import { startProcess } from '../support/processes.js'

test('a short chaos run keeps every guarantee', { timeout: 600_000 }, async () => {
  const chaos = startProcess([
    process.execPath,
    'test/chaos/main.js',
    '--runs',
    '60',
    '--seed',
    '7',
    '--keep',
    '3600',
  ])
  onTestFinished(() => chaos.kill('SIGTERM'))
  const { code } = await chaos.exited
  expect([code, chaos.output]).toEqual([0, expect.stringContaining('nothing is left')])
})
