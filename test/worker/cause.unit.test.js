import { expect, test } from 'vitest'
import { flatten, revive } from '../../src/worker/bridge.ts'
import { causeOf } from '../../src/worker/cause.ts'

const chainOf = (cause) => (cause ? [[cause.message, cause.code], ...chainOf(cause.cause)] : [])

test('an error keeps its code and three causes, also from a child process, and even in a circle', () => {
  const error = Object.assign(new Error('Outer'), { code: 7 })
  error.cause = Object.assign(new Error('Inner', { cause: error }), { code: 'EPIPE' })
  const round = [
    ['Outer', 7],
    ['Inner', 'EPIPE'],
  ]
  for (const thrown of [error, revive(flatten(error))])
    expect(chainOf(causeOf(thrown))).toEqual([...round, ...round])
})

test('a cause may be anything, and of several errors the first is kept', () => {
  const error = Object.assign(new AggregateError([new Error('First', { cause: 'A text' })], 'All'), {
    code: {},
  })
  expect(chainOf(causeOf(error))).toEqual([
    ['All', undefined],
    ['First', undefined],
    ['A text', undefined],
  ])
})
