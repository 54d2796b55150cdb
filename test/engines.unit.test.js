import { readFileSync } from 'node:fs'
import { satisfies } from 'semver'
import { expect, test } from 'vitest'

test('every locked package takes the oldest Node that we do, so that npm installs without a warning', () => {
  const { packages } = JSON.parse(readFileSync('package-lock.json', 'utf8'))
  const oldest = `${packages[''].engines.node.replace('>=', '')}.0`
  const tooNew = Object.entries(packages).filter(
    ([, { engines, optional }]) => engines?.node && !optional && !satisfies(oldest, engines.node),
  )
  expect(tooNew.map(([path]) => path)).toEqual([])
})
