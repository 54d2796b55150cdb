import formbody from '@fastify/formbody'
import Fastify from 'fastify'
import { expect, test } from 'vitest'
import { unsubscribe } from '../../examples/unsubscribe.ts'
import { owned } from '../support/app.js'

test('a GET stops nothing, and a POST in any form does, without a redirect, in a host that parses forms', async () => {
  const stopped = []
  const app = owned(Fastify())
  await app.register(formbody)
  await app.register(unsubscribe, { stop: async (token) => stopped.push(token) })
  const url = `${await app.listen({ port: 0, host: '127.0.0.1' })}/unsubscribe/abc`
  expect((await fetch(url)).status).toBe(200)
  expect(stopped).toEqual([])
  const multipart = new FormData()
  multipart.set('List-Unsubscribe', 'One-Click')
  for (const body of [multipart, new URLSearchParams(multipart), 'List-Unsubscribe=One-Click', undefined])
    expect((await fetch(url, { method: 'POST', body, redirect: 'manual' })).status).toBe(200)
  expect(stopped).toEqual(['abc', 'abc', 'abc', 'abc'])
})
