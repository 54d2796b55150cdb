import { existsSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import Fastify from 'fastify'
import fastifyWaiter, {
  createWaiter,
  csvFile,
  defineCommandJob,
  defineEnumerableJob,
  defineJob,
  rawFile,
} from 'fastify-waiter'
import { expect, onTestFinished, test, vi } from 'vitest'
import { namespace, owned, SECRET, startApp, startWaiter } from './support/app.js'

const job = defineJob({ name: 'a', perform() {} })
const mail = { from: 'a@example.com', transport: 'smtp://127.0.0.1:2525' }

test.each([
  [{ jobs: undefined }, '`options.jobs` must be an array'],
  [{ jobs: [{ name: 'a' }] }, 'made by defineJob'],
  [{ jobs: [job, job] }, 'two jobs are named "a"'],
  [{ publicURL: 'x' }, 'Did you mean `publicUrl`?'],
  [{ limits: { socket: 1 } }, 'Did you mean `sockets`?'],
  [{ somethingElse: 1 }, 'The options are: jobs, prefix'],
  [{ keep: 'soon' }, "such as '30s' or '2h'"],
  [{ keep: -1 }, '`options.keep` must be a duration'],
  [{ prefix: 'waiter' }, "a path such as '/waiter'"],
  [{ secret: 'short' }, 'openssl rand'],
  [{ secret: [SECRET, 'short'] }, '`options.secret[1]`'],
  [{ redis: 'localhost:6379' }, 'a redis:// URL'],
  [{ redis: { keyPrefix: 'app:' } }, "Use the waiter's `keyPrefix`"],
  [{ keyPrefix: '{a}' }, 'no spaces or braces'],
  [{ mail }, '`mail` needs `publicUrl`'],
  [{ mail, publicUrl: '/waiter' }, 'the absolute URL of the mount'],
  [{ mail: { ...mail, transport: { host: 'x' } } }, 'nodemailer.createTransport()'],
  [{ signInUrl: '/in' }, 'need `identify`'],
  [{ queues: { default: { concurrency: 0 } } }, 'a whole number, 1 or more'],
  [{ worker: { queues: ['slow'] } }, 'there is no queue "slow"'],
  [{ layout: 'nowhere.eta' }, 'a path that exists'],
  [{ messages: { de: { 'run.qeued': 'x' } } }, 'Did you mean `run.queued`?'],
  [{ store: { read() {} } }, 'the methods read, write'],
])('the options %j fail at start with the remedy', async (options, remedy) => {
  await expect(createWaiter({ ...namespace(), jobs: [job], ...options })).rejects.toMatchObject({
    code: 'WAITER_INVALID_OPTIONS',
    message: expect.stringContaining(remedy),
  })
})

test('a refused secret or Redis URL is not repeated in the error', async () => {
  for (const options of [{ secret: 'hunter2' }, { redis: 'rediz://:hunter2@127.0.0.1' }]) {
    const error = await createWaiter({ ...namespace(), jobs: [job], ...options }).catch((error) => error)
    expect(error.stack).toMatch(/must be/)
    expect(error.stack).not.toContain('hunter2')
  }
})

test.each([
  [() => defineJob({ name: 'a b', perform() {} }), '`defineJob.name`'],
  [() => defineJob({ name: 'a', preform() {} }), 'Did you mean `perform`?'],
  [() => defineJob({ name: 'a', args: { type: 'object' }, perform() {} }), 'Standard Schema'],
  [() => defineJob({ name: 'a', output: csvFile, perform() {} }), 'made by rawFile'],
  [
    () => defineEnumerableJob({ name: 'a', enumerable: () => [] }),
    '`defineEnumerableJob.forEach` must be a function',
  ],
  [
    () => defineCommandJob({ name: 'a', command: () => [], output: csvFile({ name: 'a' }) }),
    'made by rawFile',
  ],
  [() => rawFile({ name: 'a', type: 'text/plain\r\nX: 1' }), 'a media type'],
  [() => csvFile({ name: 'a', delimiter: '"' }), 'one character'],
])('a wrong definition fails where it is written (%#)', (define, remedy) => {
  expect(define).toThrow(remedy)
})

test('in production the embedded Redis and the generated secret must be asked for by name', async () => {
  vi.stubEnv('NODE_ENV', 'production').stubEnv('REDIS_URL', '')
  onTestFinished(() => vi.unstubAllEnvs())
  await expect(startWaiter({ jobs: [job], redis: undefined })).rejects.toThrow("redis: 'embedded'")
  await expect(startWaiter({ jobs: [job], secret: undefined })).rejects.toThrow("secret: 'generated'")
  const waiter = await startWaiter({ jobs: [job], redis: 'embedded', secret: 'generated' })
  expect((await waiter.finished((await waiter.enqueue(job)).id)).status).toBe('succeeded')
})

test('waiters that start together share one private secret, in a folder that git ignores', async () => {
  const { dataDir } = namespace()
  await Promise.all([1, 2, 3].map(() => startWaiter({ jobs: [job], dataDir, secret: undefined })))
  const secret = readFileSync(join(dataDir, 'secret'), 'utf8')
  await startWaiter({ jobs: [job], dataDir, secret: undefined })
  expect(readFileSync(join(dataDir, 'secret'), 'utf8')).toBe(secret)
  expect(statSync(join(dataDir, 'secret')).mode & 0o777).toBe(0o600)
  expect(existsSync(join(dataDir, '.gitignore'))).toBe(true)
})

test('a second waiter in the same scope is refused with the remedy', async () => {
  const app = owned(Fastify())
  await app.register(fastifyWaiter, { ...namespace(), jobs: [job] })
  await expect(app.register(fastifyWaiter, { ...namespace(), jobs: [job] })).rejects.toThrow('sibling scope')
})

test("a job that is not registered, or a misspelt run option, reaches the host's error handler", async () => {
  const { postJson } = await startApp({
    jobs: [job],
    before: (app) => app.setErrorHandler((error, _, reply) => reply.code(418).send(error.message)),
  })
  expect(await (await postJson('/start/b')).text()).toContain('The job "b" is not registered')
  const response = await postJson('/start/a', { options: { priorty: 1 } })
  expect([response.status, await response.text()]).toEqual([
    418,
    expect.stringContaining('Did you mean `priority`?'),
  ])
})
