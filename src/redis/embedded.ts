import { spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { accessSync, constants } from 'node:fs'
import { lstat, mkdir, realpath, rm, stat } from 'node:fs/promises'
import { connect, type Socket } from 'node:net'
import { delimiter, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { InvalidOptionsError } from '../base/errors.js'
import { packageFile } from '../base/package-file.js'
import { settlesWithin } from '../base/timing.js'

export interface EmbeddedRedis {
  /** The path of its unix socket. */
  path: string
  /** Ends this process's use of the server. The last process to do so waits until the server has stopped. */
  release(): Promise<void>
}

/** macOS allows 104 bytes for a socket's path. */
const LONGEST_SOCKET_FOLDER = 85
const START_MS = 15_000
const STALE_LOCK_MS = 10_000

function findServer(): string {
  for (const name of ['redis-server', 'valkey-server']) {
    for (const folder of (process.env.PATH ?? '').split(delimiter)) {
      try {
        accessSync(join(folder, name), constants.X_OK)
        return join(folder, name)
      } catch {
        // Not in this folder.
      }
    }
  }
  const install = process.platform === 'darwin' ? 'brew install redis' : 'sudo apt-get install redis-server'
  throw new InvalidOptionsError(
    `no Redis is set, and neither redis-server nor valkey-server is on the PATH. Run \`${install}\`, or set REDIS_URL or the \`redis\` option.`,
  )
}

async function socketFolder(dir: string): Promise<string> {
  if (Buffer.byteLength(dir) <= LONGEST_SOCKET_FOLDER) return dir
  const folder = `/tmp/fastify-waiter-${createHash('sha256').update(dir).digest('hex').slice(0, 16)}`
  await mkdir(folder, { recursive: true, mode: 0o700 })
  const stats = await lstat(folder)
  if (stats.isDirectory() && stats.uid === process.getuid?.() && (stats.mode & 0o077) === 0) return folder
  throw new InvalidOptionsError(
    `${folder} is not private to this user. Remove it, or choose a shorter \`dataDir\`.`,
  )
}

/** Resolves to the open connection once the keeper says that Redis is ready. */
function greet(path: string): Promise<Socket | 'absent' | 'leaving'> {
  return new Promise((resolve, reject) => {
    const socket = connect(path).setEncoding('utf8')
    socket.on('error', (error: NodeJS.ErrnoException) =>
      resolve(error.syscall === 'connect' ? 'absent' : 'leaving'),
    )
    socket.once('close', () => resolve('leaving'))
    socket.once('data', (word: string) => {
      if (word === 'ready') return resolve(socket)
      socket.destroy()
      reject(new InvalidOptionsError(`the embedded Redis did not start. It said:\n${word}`))
    })
  })
}

/** A folder as a lock, so that processes that start together launch one keeper. */
async function tryLock(lock: string): Promise<boolean> {
  try {
    await mkdir(lock)
    return true
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error
    const held = await stat(lock).catch(() => null)
    if (held && Date.now() - held.mtimeMs > STALE_LOCK_MS) await rm(lock, { recursive: true, force: true })
    return false
  }
}

async function launchKeeper(dir: string, keeperPath: string, redisPath: string): Promise<void> {
  const args = [packageFile('dist/redis/keeper.js'), findServer(), dir, keeperPath, redisPath]
  const env = { ...process.env, NODE_OPTIONS: '' }
  // The keeper is detached, so that Ctrl-C does not stop Redis before the workers have handed their runs back.
  // The shell in between exits at once, which takes the keeper out of the process tree that PM2 kills.
  const keeper = spawn('/bin/sh', ['-c', '"$0" "$@" &', process.execPath, ...args], {
    detached: true,
    env,
    stdio: ['ignore', 'pipe', 'ignore'],
  })
  await Promise.race([once(keeper.stdout, 'data'), once(keeper.stdout, 'end')])
  keeper.stdout.destroy()
  keeper.unref()
}

/** Resolves to a connection to the keeper in `dir`, which is launched if there is none. */
async function joinKeeper(dir: string, keeperPath: string, redisPath: string): Promise<Socket> {
  const lock = join(dir, 'start.lock')
  for (const deadline = Date.now() + START_MS; Date.now() < deadline; await sleep(25)) {
    let keeper = await greet(keeperPath)
    if (keeper === 'absent' && (await tryLock(lock))) {
      try {
        keeper = await greet(keeperPath)
        if (keeper === 'absent') await launchKeeper(dir, keeperPath, redisPath)
      } finally {
        await rm(lock, { recursive: true, force: true })
      }
    }
    if (typeof keeper !== 'string') return keeper
  }
  throw new InvalidOptionsError(
    `the embedded Redis in ${dir} did not start. Set REDIS_URL or the \`redis\` option to use another.`,
  )
}

/** Starts the private Redis in `dataDir`, or joins the one that another process started there. */
export async function holdEmbeddedRedis(dataDir: string): Promise<EmbeddedRedis> {
  await mkdir(join(dataDir, 'redis'), { recursive: true, mode: 0o700 })
  const dir = await realpath(join(dataDir, 'redis'))
  const sockets = await socketFolder(dir)
  const path = join(sockets, 'redis.sock')
  let released = false
  let held: Promise<Socket | undefined>

  async function hold(): Promise<Socket> {
    return (await joinKeeper(dir, join(sockets, 'keeper.sock'), path)).once('close', holdAgain)
  }
  /** Joins or launches a new keeper after the old one was killed. `Connection` logs any outage meanwhile. */
  function holdAgain(): void {
    if (!released) held = hold().catch(() => void setTimeout(holdAgain, 1000).unref())
  }

  held = hold()
  await held
  return {
    path,
    async release() {
      released = true
      const socket = await held
      if (socket && !socket.closed) await settlesWithin(once(socket.end(), 'close'), 5000)
      socket?.destroy()
    },
  }
}
