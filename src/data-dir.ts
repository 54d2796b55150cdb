import { randomBytes } from 'node:crypto'
import { link, mkdir, readFile, rm, writeFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { InvalidOptionsError } from './base/errors.js'

function unlessExists(error: NodeJS.ErrnoException): void {
  if (error.code !== 'EEXIST') throw error
}

/** Makes the home of the embedded defaults: private, and ignored by git. Resolves to its absolute path. */
export async function makeDataDir(dataDir: string): Promise<string> {
  const dir = resolve(dataDir)
  try {
    await mkdir(dir, { recursive: true, mode: 0o700 })
    await writeFile(join(dir, '.gitignore'), '*\n', { flag: 'wx', mode: 0o600 }).catch(unlessExists)
  } catch (cause) {
    throw new InvalidOptionsError(`${dir} cannot be written. Set \`dataDir\` to a folder that can.`, {
      cause,
    })
  }
  return dir
}

/** The secret in the data folder, made if there is none. Processes that start together get the same one. */
export async function generatedSecret(dir: string): Promise<string> {
  const path = join(dir, 'secret')
  const candidate = `${path}.${randomBytes(6).toString('hex')}`
  await writeFile(candidate, randomBytes(32).toString('base64url'), { mode: 0o600 })
  // Unlike a rename, a link never replaces; unlike a write, it is never seen half done.
  await link(candidate, path).catch(unlessExists)
  await rm(candidate)
  const secret = (await readFile(path, 'utf8')).trim()
  if (secret.length < 32)
    throw new InvalidOptionsError(`the secret in ${path} is too short. Delete the file to get a new one.`)
  return secret
}
