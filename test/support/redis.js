import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Redis } from 'ioredis'
import { findProgram } from '../../scripts/programs.js'
import { freePort } from './ports.js'
import { eventually } from './wait.js'

/** A real Redis on loopback. `config` is lines of redis.conf. */
export async function startRedis(
  config = [],
  flags = [],
  program = findProgram('redis-server', 'valkey-server'),
) {
  const port = await freePort()
  const dir = mkdtempSync(join(tmpdir(), 'waiter-redis-'))
  const file = join(dir, 'redis.conf')
  writeFileSync(
    file,
    [
      `port ${port}`,
      'bind 127.0.0.1',
      `dir ${dir}`,
      ...(flags.length ? [] : ['save ""']),
      ...config,
      '',
    ].join('\n'),
  )
  const password = config.find((line) => line.startsWith('requirepass '))?.split(' ')[1]
  const client = new Redis({
    port,
    host: '127.0.0.1',
    password,
    enableReadyCheck: !config.includes('rename-command INFO ""'),
    retryStrategy: () => 20,
    maxRetriesPerRequest: 0,
  })
  client.on('error', () => {})
  let server
  const killOnExit = () => server.kill('SIGKILL')
  process.on('exit', killOnExit)

  const redis = {
    port,
    client,
    url: `redis://127.0.0.1:${port}`,
    signal: (signal) => server.kill(signal),
    async start() {
      server = spawn(program, [file, ...flags], { stdio: 'ignore' })
      await eventually(() => client.ping().catch(() => false), 'Redis to start')
    },
    async stop(signal = 'SIGKILL') {
      if (server.exitCode === null && server.signalCode === null && server.kill(signal))
        await once(server, 'exit')
    },
    async close() {
      client.disconnect()
      await redis.stop()
      process.off('exit', killOnExit)
      rmSync(dir, { recursive: true, force: true })
    },
  }
  await redis.start()
  return redis
}
