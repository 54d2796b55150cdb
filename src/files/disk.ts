import { constants } from 'node:fs'
import {
  type FileHandle,
  lstat,
  mkdir,
  open,
  opendir,
  realpath,
  rename,
  rm,
  rmdir,
  writeFile,
} from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { shape, text } from '../base/checks.js'
import { handled } from '../base/timing.js'
import { checkKey, isKey, type MountedStorage, type Storage } from './storage.js'

const UNFINISHED = '.tmp'
/** An empty folder in the root. If it goes while this process lives, the root is no longer the folder that it was. */
const MARKER = '.waiter'
const SYNC_BYTES = 8 * 1024 * 1024
const READ_CHUNK = 256 * 1024

/** Has the disk catch up while more is written, so that the sync at the end is short. A failure here fails the write. */
async function* syncedAlongTheWay(
  file: FileHandle,
  source: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  let syncing: Promise<void> | undefined
  let unsynced = 0
  for await (const chunk of source) {
    yield chunk
    unsynced += chunk.length
    if (unsynced < SYNC_BYTES) continue
    await syncing
    syncing = handled(file.datasync())
    unsynced = 0
  }
  await syncing
}

/** Files in a folder, readable by the process's user alone. Web and workers must share the folder. */
export function diskStorage(options: { dir: string }): Storage {
  const root = resolve(shape<{ dir: string }>({ dir: text })(options, 'diskStorage').dir)
  let hasSeenMarker = false

  async function isMounted(): Promise<boolean> {
    const isThere = await lstat(join(root, MARKER)).then(Boolean, () => false)
    hasSeenMarker ||= isThere
    return isThere || !hasSeenMarker
  }

  async function checkMounted(): Promise<void> {
    if (await isMounted()) return
    const message = `The storage folder ${root} is gone. Mount it again, or restart this process to have it made anew.`
    throw Object.assign(new Error(message), { code: 'ENODEV' })
  }

  /** A file only counts as missing if the folder is still there. */
  async function nullIfAbsent(error: NodeJS.ErrnoException): Promise<null> {
    if (error.code !== 'ENOENT') throw error
    await checkMounted()
    return null
  }

  /** The key's path, or `null` if its folder is missing. A symbolic link on the way is refused. */
  async function locate(key: string): Promise<string | null> {
    const path = join(root, checkKey(key))
    const folder = await realpath(dirname(path)).catch(nullIfAbsent)
    if (folder === null) return null
    if (folder !== join(await realpath(root), dirname(key)))
      throw new Error(`${key} leads outside the storage.`)
    return path
  }

  async function create(key: string): Promise<FileHandle> {
    const path = join(root, checkKey(key))
    // A delete may remove the empty folder between these steps.
    for (let tries = 1; ; tries++) {
      try {
        await checkMounted()
        if (!hasSeenMarker) await mkdir(join(root, MARKER), { recursive: true, mode: 0o700 })
        hasSeenMarker = true
        await mkdir(dirname(path), { recursive: true, mode: 0o700 })
        await locate(key)
        return await open(path + UNFINISHED, 'wx', 0o600)
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'ENOENT' || tries === 3) throw error
      }
    }
  }

  async function removeWithFolder(key: string, endings: string[]): Promise<void> {
    const path = await locate(key)
    if (!path) return
    for (const ending of endings) await rm(path + ending, { force: true })
    // This fails while the folder holds other files, as it should.
    if (key.includes('/')) await rmdir(dirname(path)).catch(() => {})
  }

  async function* list(folder: string): AsyncGenerator<string> {
    const entries = await opendir(join(root, checkKey(folder))).catch(nullIfAbsent)
    for await (const entry of entries ?? []) {
      const key = `${folder}/${entry.name.endsWith(UNFINISHED) ? entry.name.slice(0, -UNFINISHED.length) : entry.name}`
      if (!isKey(key)) continue
      if (entry.isDirectory()) yield* list(key)
      else if (entry.isFile()) yield key
    }
  }

  const storage: MountedStorage = {
    '~isMounted': isMounted,
    list,
    delete: (key) => removeWithFolder(key, [UNFINISHED, '']),

    async write(key, source) {
      const file = await create(key)
      const path = join(root, key)
      try {
        await writeFile(file, syncedAlongTheWay(file, source))
        await file.datasync()
        await rename(path + UNFINISHED, path)
      } catch (error) {
        await removeWithFolder(key, [UNFINISHED])
        throw error
      } finally {
        await file.close()
      }
    },

    async read(key, range) {
      const path = await locate(key)
      const file = path && (await open(path, constants.O_RDONLY | constants.O_NOFOLLOW).catch(nullIfAbsent))
      return file ? file.createReadStream({ ...range, highWaterMark: READ_CHUNK }) : null
    },

    async size(key) {
      const path = await locate(key)
      const stats = path === null ? null : await lstat(path).catch(nullIfAbsent)
      return stats?.isFile() ? stats.size : null
    },
  }
  return storage
}
