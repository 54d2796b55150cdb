import { Readable } from 'node:stream'
import type { Storage } from './storage.js'

const ERROR_CODES = ['EACCES', 'EPERM', 'EROFS', 'ENOTDIR', 'EEXIST']
const HTTP_STATUSES = [301, 400, 401, 403, 404, 405, 501]

/** Does with the storage what a process will: read only, or write too. A file that a crash leaves in `folder` is removed by the sweep. */
export async function tryStorage(storage: Storage, folder: string, writes: boolean): Promise<void> {
  const key = `${folder}/trial`
  if (writes) await storage.write(key, Readable.from([Buffer.from('trial')]))
  try {
    ;(await storage.read(key))?.on('error', () => {}).resume()
    if (writes) for await (const _ of storage.list(folder));
  } finally {
    if (writes) await storage.delete(key)
  }
}

/** Whether it is the settings or the permissions that are wrong, rather than the storage being out of reach for now. */
export function isSetUpWrongly(error: unknown): boolean {
  const {
    code = '',
    name,
    $metadata,
  } = Object(error) as { code?: string; name?: string; $metadata?: { httpStatusCode?: number } }
  if (name === 'RequestTimeout' || name === 'ExpiredToken') return false
  return (
    ERROR_CODES.includes(code) ||
    name === 'CredentialsProviderError' ||
    HTTP_STATUSES.includes($metadata?.httpStatusCode ?? 0)
  )
}
