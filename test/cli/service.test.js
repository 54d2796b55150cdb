import { writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { expect, inject, test } from 'vitest'
import { clientOf, JSON_ONLY, namespace, owned, PASSWORD, SECRET, tempDir } from '../support/app.js'
import { freePort } from '../support/ports.js'
import { startProcess } from '../support/processes.js'
import { startSmtp } from '../support/smtp.js'

const TOKEN = 'a-token-for-tests-0123456789'
const cli = (args, env, cwd) =>
  owned(startProcess([process.execPath, resolve('dist/cli/main.js'), ...args], { env, cwd }), 'kill')

async function outcomeOf(...args) {
  const run = cli(...args)
  const { code } = await run.exited
  await run.printed(/\n/)
  return [code, run.output]
}

function config(source) {
  const path = join(tempDir(), 'waiter.config.mjs')
  writeFileSync(
    path,
    source ??
      `import example from '${resolve('examples/service/waiter.config.js')}'\nexport default { ...example, keyPrefix: '${namespace().keyPrefix}' }`,
  )
  return path
}

test('--help and --version answer, and mistakes say what to do without a stack', async () => {
  expect(await outcomeOf(['--help'])).toEqual([
    0,
    expect.stringMatching(/serve.*worker.*--config.*REDIS_URL/s),
  ])
  expect(await outcomeOf(['--version'])).toEqual([0, expect.stringMatching(/^\d+\.\d+\.\d+\n$/)])
  for (const [args, env, message] of [
    [['start'], {}, '"start" is not a command'],
    [['serve', '--confg', 'x'], {}, "Unknown option '--confg'"],
    [['serve'], {}, 'name yours with --config'],
    [['serve', '--config', config('export const jobs = []')], {}, 'must `export default'],
    [['serve', '--config', config('export default {')], {}, 'could not be loaded'],
    [['serve', '--config', config()], { PORT: 'http' }, '`PORT` must be a whole number'],
    [['serve', '--config', config()], { WAITER_API_TOKEN: 'short' }, 'at least 16 characters'],
    [['worker', '--config', config(), '--queues', 'slow'], {}, 'there is no queue "slow"'],
  ]) {
    const [code, output] = await outcomeOf(args, env, tempDir())
    expect([code, output]).toEqual([1, expect.stringContaining(message)])
    expect(output).not.toContain('    at ')
  }
})

test('another app enqueues, reads and cancels over HTTP, with serve and worker as two processes', async () => {
  const smtp = owned(await startSmtp(), 'stop')
  const port = await freePort()
  const origin = `http://127.0.0.1:${port}`
  const env = {
    PORT: port,
    REDIS_URL: inject('redisUrl'),
    DATA_DIR: tempDir(),
    PUBLIC_URL: `${origin}/waiter`,
    SMTP_URL: smtp.url,
    MAIL_FROM: 'a@example.com',
    WAITER_SECRET: SECRET,
    WAITER_API_TOKEN: TOKEN,
  }
  const path = config()
  const processes = [
    cli(['serve', '--no-worker', '--config', path], env),
    cli(['worker', '--config', path], env),
  ]
  await Promise.all([processes[0].printed(/listening/), processes[1].printed(/Working/)])
  const { postJson, get, text } = clientOf(origin)
  const auth = { authorization: `Bearer ${TOKEN}` }
  const enqueue = (body, headers = auth) => postJson('/waiter/api/runs', body, headers)

  const refusals = [
    enqueue({ job: 'squares' }, {}),
    enqueue({ job: 'squares' }, { authorization: 'Bearer no' }),
    enqueue({}),
    enqueue({ job: 'none' }),
    enqueue({ job: 'squares', priority: 0 }),
    get('/waiter/api/runs/x', auth),
  ]
  expect((await Promise.all(refusals)).map(({ status }) => status)).toEqual([401, 401, 400, 400, 400, 404])

  const accepted = await enqueue({
    job: 'squares',
    args: { count: 2 },
    email: { to: 'a@example.com', password: PASSWORD },
  })
  const { id, url } = await accepted.json()
  expect([accepted.status, url]).toEqual([202, `${origin}/waiter/runs/${id}`])
  await smtp.mail()
  const { result } = await (await get(`/waiter/api/runs/${id}`, auth)).json()
  expect(await text(result.file.url)).toBe('n,square\r\n1,1\r\n2,4\r\n')

  const long = await (await enqueue({ job: 'squares', args: { count: 10_000 } })).json()
  expect(await (await postJson(`/waiter/api/runs/${long.id}/cancel`, {}, auth)).json()).toMatchObject({
    status: 'cancelled',
  })
  expect((await (await get(long.url, JSON_ONLY)).json()).status).toBe('cancelled')
  for (const one of processes) expect(await one.kill('SIGTERM')).toEqual({ code: 0, signal: null })
  expect(processes.map(({ output }) => output).join()).not.toMatch(
    new RegExp(`${TOKEN}|${SECRET}|${PASSWORD}`),
  )
})

test('without a token there is no API', async () => {
  const port = await freePort()
  await cli(['serve', '--config', config()], { PORT: port, DATA_DIR: tempDir() }).printed(/listening/)
  const { postJson, get } = clientOf(`http://127.0.0.1:${port}`)
  expect([
    (await get('/waiter/health')).status,
    (await postJson('/waiter/api/runs', { job: 'squares' })).status,
  ]).toEqual([200, 404])
})

test('the API takes a file, after the fields', async () => {
  const [port, { keyPrefix }] = [await freePort(), namespace()]
  const path = config(
    `import { jobs } from '${resolve('test/fixtures/jobs.js')}'\nexport default { jobs, keyPrefix: '${keyPrefix}' }`,
  )
  const env = { PORT: port, REDIS_URL: inject('redisUrl'), DATA_DIR: tempDir(), WAITER_API_TOKEN: TOKEN }
  await cli(['serve', '--config', path], env).printed(/listening/)
  const [url, headers] = [`http://127.0.0.1:${port}/waiter/api/runs`, { authorization: `Bearer ${TOKEN}` }]
  const fields = Object.entries({
    job: 'import',
    args: '{}',
    owner: '7',
    priority: '5',
    unique: '12345',
    input: new File(['n\n1\n2'], 'n.csv'),
  })
  async function send(entries) {
    const body = new FormData()
    for (const entry of entries) body.append(...entry)
    return (await fetch(url, { method: 'POST', headers, body })).json()
  }
  expect((await send(fields.toReversed())).message).toContain('before its file')
  expect((await send(fields.with(1, ['args', '{shop: 7}']))).message).toContain('must be JSON')
  // As a client that was made from the OpenAPI document sends it: JSON as a part with a type, and a file with no name.
  const described = fields
    .with(1, ['args', new Blob(['{}'], { type: 'application/json' })])
    .with(-1, ['input', 'n\n1\n2'])
  expect((await send(described.with(2, ['owner', '8']))).subtitle).toBe('file')
  const { id } = await send(fields)
  await expect
    .poll(async () => (await (await fetch(`${url}/${id}`, { headers })).json()).result?.data)
    .toEqual({ sum: 3 })
})
