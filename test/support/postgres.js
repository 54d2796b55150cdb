import { execFileSync } from 'node:child_process'
import { chownSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { findPostgres } from '../../scripts/programs.js'
import { freePort } from './ports.js'
import { startProcess } from './processes.js'

/** A real PostgreSQL on loopback, in a folder of its own. */
export async function startPostgres() {
  const dir = mkdtempSync(join(tmpdir(), 'waiter-postgres-'))
  const port = await freePort()
  const program = (name) => join(findPostgres(), name)
  const as = { cwd: dir }
  // It refuses to run as root.
  if (process.getuid() === 0) {
    for (const [name, flag] of [
      ['uid', '-u'],
      ['gid', '-g'],
    ])
      as[name] = Number(execFileSync('id', [flag, 'nobody']))
    chownSync(dir, as.uid, as.gid)
  }
  execFileSync(
    program('initdb'),
    ['-D', dir, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
    as,
  )
  let server
  async function start() {
    server = startProcess(
      [program('postgres'), '-D', dir, '-F', '-h', '127.0.0.1', '-p', port, '-k', dir],
      as,
    )
    await server.printed(/ready to accept connections/)
  }
  await start()
  return {
    start,
    /** SIGINT ends each session with an error, and SIGQUIT just drops it. */
    stop: (signal) => server.kill(signal),
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    async close() {
      await server.kill('SIGQUIT')
      rmSync(dir, { recursive: true, force: true })
    },
  }
}
