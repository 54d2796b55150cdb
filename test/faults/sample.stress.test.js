import { expect, onTestFinished, test } from 'vitest'
import { startProcess } from '../support/processes.js'

test.each([
  ['a seeded sample of all points', ['--sample', '48', '--seed', '3']],
  ['the BullMQ job of a resume', ['--story', 'resume', '--point', 'addPrioritizedJob']],
])('every guarantee holds with a fault at %s', { timeout: 300_000 }, async (_, flags) => {
  const faults = startProcess([process.execPath, 'test/faults/main.js', ...flags])
  onTestFinished(() => faults.kill('SIGTERM'))
  const { code } = await faults.exited
  expect([code, faults.output]).toEqual([0, expect.stringContaining('and 0 broke a guarantee')])
})
