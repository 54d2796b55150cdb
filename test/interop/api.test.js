import { readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { Validator } from '@seriousme/openapi-schema-validator'
import Ajv from 'ajv/dist/2020.js'
import addFormats from 'ajv-formats'
import { expect, inject, test } from 'vitest'
import { namespace, owned, tempDir } from '../support/app.js'
import { freePort } from '../support/ports.js'
import { startProcess } from '../support/processes.js'
import { eventually } from '../support/wait.js'

/** The service, with the example's job and those of the fixtures. Its pages admit nobody. */
async function serve() {
  const [port, hookPort, dir] = [await freePort(), await freePort(), tempDir()]
  const env = {
    PORT: port,
    REDIS_URL: inject('redisUrl'),
    DATA_DIR: dir,
    PUBLIC_URL: `http://127.0.0.1:${port}/waiter`,
    WAITER_API_TOKEN: 'a-token-for-tests-0123456789',
    WEBHOOK_URL: `http://127.0.0.1:${hookPort}/`,
    WEBHOOK_SECRET: `whsec_${btoa('a-secret-for-the-webhook')}`,
  }
  const config = `import example from '${resolve('examples/service/waiter.config.js')}'
    import { jobs } from '${resolve('test/fixtures/jobs.js')}'
    import { defineEnumerableJob, defineJob } from '${resolve('dist/index.js')}'
    const failing = defineJob({ name: 'no-data', attempts: 1, steps: ['Fetch'], perform: ({ step }) => step('Fetch', () => null.rows) })
    const picky = defineEnumerableJob({ name: 'picky', onItemError: 'skip', retrySkipped: true, enumerable: () => [1, 2], forEach: (n) => n === 2 && null.rows })
    export default { jobs: [...example.jobs, ...jobs, failing, picky], identify: () => null, keyPrefix: '${namespace().keyPrefix}' }`
  writeFileSync(join(dir, 'config.mjs'), config)
  const service = owned(
    startProcess([process.execPath, 'dist/cli/main.js', 'serve', '--config', join(dir, 'config.mjs')], {
      env,
    }),
    'kill',
  )
  await service.printed(/listening/)
  return { env, dir, service }
}

test('a Python program starts a run, verifies the webhook and downloads the file', async () => {
  const { env, dir, service } = await serve()
  const python = owned(
    startProcess(['python3', 'examples/service/export.py', join(dir, 'squares.csv')], { env }),
    'kill',
  )
  const [, id] = await python.printed(/Started (\w+)/)
  const forged = {
    headers: { 'webhook-signature': 'v1,AAAA' },
    body: JSON.stringify({ data: { id, status: 'failed' } }),
  }
  expect((await fetch(env.WEBHOOK_URL, { method: 'POST', ...forged })).status).toBe(401)
  expect((await python.exited).code).toBe(0)
  expect(readFileSync(join(dir, 'squares.csv'), 'utf8')).toMatch(/^\W?n,square\r\n1,1\r\n.*50,2500\r\n$/s)
  expect(service.output).not.toContain(env.WEBHOOK_SECRET.slice(6))
})

test('the OpenAPI document is valid, and every operation in it answers as it says', async () => {
  const { env } = await serve()
  const document = await (await fetch(`${env.PUBLIC_URL}/api/openapi.json`)).json()
  expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true })
  // Here an answer may have no field that the document lacks.
  const closed = (_, value) =>
    value?.type === 'object' && value.properties ? { ...value, additionalProperties: false } : value
  const { components, paths } = JSON.parse(JSON.stringify(document), closed)
  const ajv = addFormats(new Ajv({ strict: false }))
  const expectToFit = (schema, value) =>
    expect(ajv.validate({ ...schema, components }, value) || ajv.errors).toBe(true)
  const succeeded = new Set()

  async function call(route, { id, query = '', body, headers }, status = 200) {
    const [method, path] = route.split(' ')
    const { operationId, responses, requestBody } = paths[path][method.toLowerCase()]
    if (body) expectToFit(requestBody.content['application/json'].schema, body)
    const response = await fetch(
      `${document.servers[0].url}${path.replace(/\{\w+\}/, encodeURIComponent(id))}${query}`,
      {
        method,
        headers: {
          authorization: `Bearer ${env.WAITER_API_TOKEN}`,
          ...(body && { 'content-type': 'application/json' }),
          ...headers,
        },
        body: JSON.stringify(body),
      },
    )
    expect([route, response.status]).toEqual([route, status])
    if (response.ok) succeeded.add(operationId)
    const { schema } = responses[response.ok ? status : 'default'].content['application/json'] ?? {}
    const answer = await (schema ? response.json() : response.text())
    if (schema) expectToFit(schema, answer)
    return answer
  }
  const owner = `team/7 ${'ü'.repeat(900)}`
  const start = (body, headers, status = 202) =>
    call('POST /runs', { body: { owner, ...body }, headers }, status)
  const reach = (run, status) => eventually(async () => (await call('GET /runs/{id}', run)).status === status)

  const input = { name: 'a.csv', data: 'Amount\n1\nx\n2' }
  const imported = await start({ job: 'import', input, review: true })
  await reach(imported, 'paused')
  expect((await call('GET /runs/{id}/review', imported)).doubts).not.toEqual([])
  const changes = { id: imported.id, body: { headerRow: 1, columns: { n: { at: 1 } } } }
  expect((await call('POST /runs/{id}/review', changes)).counts).toEqual({ good: 2, bad: 1 })
  await call('POST /runs/{id}/confirm', changes)
  await reach(imported, 'succeeded')
  expect(await call('GET /runs/{id}/skipped', imported)).toContain('is not a number')

  const squares = { job: 'squares', args: { count: 2 }, keep: '1d' }
  const file = await start(squares, { 'idempotency-key': 'k' })
  await reach(file, 'succeeded')
  expect((await start(squares, { 'idempotency-key': 'k' })).id).toBe(file.id)
  await start({ ...squares, args: {} }, { 'idempotency-key': 'k' }, 409)
  expect(await call('GET /runs/{id}/file', file)).toBe('n,square\r\n1,1\r\n2,4\r\n')
  await call('GET /runs/{id}/file', { ...file, headers: { authorization: 'Bearer no' } }, 401)

  const failed = await start({ job: 'no-data' })
  await reach(failed, 'failed')
  expect((await call('GET /runs/{id}/inspect', failed)).cause.name).toBe('TypeError')
  await call('GET /runs/{id}/file', failed, 404)
  await call('POST /runs/{id}/retry', failed)
  const partly = await start({ job: 'picky', owner: 'another', group: 'shop' })
  await reach(partly, 'succeeded')
  expect((await call('POST /runs/{id}/retry-skipped', partly)).id).not.toBe(partly.id)
  const delayed = await start({ job: 'squares', delay: '1h' })
  for (const action of ['wake', 'pause', 'resume', 'cancel']) await call(`POST /runs/{id}/${action}`, delayed)

  const query = `?${new URLSearchParams({ owner, status: 'succeeded', limit: 1 })}`
  expect((await call('GET /runs', { query })).runs).toMatchObject([{ id: file.id, url: file.url }])
  for (const wrong of ['', `${query}&limit=x`, `${query}&state=failed`])
    await call('GET /runs', { query: wrong }, 400)
  await call('GET /runs', { query: '?everyone=true' })
  expect((await call('GET /runs', { query: '?group=shop' })).runs).toHaveLength(2)
  expect(await call('DELETE /groups/{group}', { id: 'shop' })).toEqual({ runs: 2 })
  await call('DELETE /runs/{id}', delayed)
  expect(await call('DELETE /owners/{owner}', { id: owner })).toEqual({ runs: 3 })
  await call('GET /runs/{id}/inspect', failed, 404)
  await call('GET /openapi.json', {})
  const all = Object.values(paths).flatMap((item) =>
    Object.values(item).flatMap(({ operationId }) => operationId ?? []),
  )
  expect([...succeeded].sort()).toEqual(all.sort())
})
