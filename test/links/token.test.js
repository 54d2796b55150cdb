import { randomBytes } from 'node:crypto'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseAddress } from '../../src/links/address.ts'
import { Tokens } from '../../src/links/token.ts'
import { PASSWORD, SECRET } from '../support/app.js'

const runId = randomBytes(16).toString('hex')
const tokens = new Tokens([SECRET])
const link = await tokens.sealLink(runId, PASSWORD)
const grant = tokens.sealGrant(runId, 12_345)
const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_+/= .'

test('a link opens with the secret and the password together, and shows nothing without them', async () => {
  expect(new Tokens(['another-secret-0123456789abcdef0123']).openLink(link)).toBeNull()
  const opened = tokens.openLink(link)
  expect([opened.runId, await opened.opensWith(PASSWORD), await opened.opensWith(`${PASSWORD} `)]).toEqual([
    runId,
    true,
    false,
  ])
  expect(Buffer.from(link, 'base64url').toString('hex')).not.toContain(runId)
  expect(tokens.openLink(await tokens.sealLink(runId, PASSWORD)).name).not.toBe(opened.name)
})

test('no altered token opens', () => {
  const edit = fc.record({
    at: fc.nat(),
    remove: fc.nat(3),
    insert: fc.string({ unit: fc.constantFrom(...ALPHABET), maxLength: 3 }),
  })
  fc.assert(
    fc.property(
      fc.constantFrom(link, grant),
      fc.array(edit, { minLength: 1, maxLength: 3 }),
      (token, edits) => {
        const letters = [...token]
        for (const { at, remove, insert } of edits) letters.splice(at % (letters.length + 1), remove, insert)
        const altered = letters.join('')
        fc.pre(altered !== token)
        return tokens.openLink(altered) === null && tokens.openGrant(altered) === null
      },
    ),
    { seed: 3, numRuns: 3000 },
  )
  for (let at = 0; at < link.length; at++) {
    const others = [...ALPHABET].filter((letter) => letter !== link[at])
    expect(others.filter((letter) => tokens.openLink([...link].with(at, letter).join('')))).toEqual([])
  }
})

test('a link is no grant, and a grant is no link', () => {
  expect([tokens.openGrant(link), tokens.openLink(grant), tokens.openGrant(grant)]).toEqual([
    null,
    null,
    { runId, until: 12_345 },
  ])
})

test('a flood of passwords is refused rather than queued without end', async () => {
  const opened = tokens.openLink(link)
  const skip = () => Promise.reject(new Error('Its turn came'))
  const outcomes = await Promise.all(
    Array.from({ length: 100 }, () =>
      opened.opensWith('x', skip).catch((error) => error.statusCode ?? 'queued'),
    ),
  )
  expect(outcomes.filter((outcome) => outcome === 503).length).toBeGreaterThan(30)
  expect(outcomes[0]).toBe('queued')
})

test.each([
  ['  Ann.Lee+Tag@Example.COM\u00a0', { address: 'Ann.Lee+Tag@example.com' }],
  ["o'neill@bücher.example", { address: "o'neill@xn--bcher-kva.example" }],
  ['a@example.com, b@example.com', { problem: 'email.several' }],
  ['a@example.com b@example.com', { problem: 'email.several' }],
  [['a@example.com', 'b@example.com'], { problem: 'email.several' }],
  ['a@example.com\r\nBcc: b@example.com', { problem: 'email.lineBreak' }],
  [undefined, { problem: 'email.missing' }],
  ...[
    'a',
    'a@b',
    '@example.com',
    'a..b@example.com',
    'Ann <a@example.com>',
    'a@example.com/x',
    'a%b.org@example.com',
    'a@[127.0.0.1]',
  ].map((text) => [text, { problem: 'email.invalid' }]),
])('the address %j is %j', (typed, outcome) => {
  expect(parseAddress(typed)).toEqual(outcome)
})
