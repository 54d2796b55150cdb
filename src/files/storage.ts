import type { Readable } from 'node:stream'

/** Byte offsets, both included. */
export interface ByteRange {
  start: number
  end: number
}

/**
 * Where result files live. Keys look like `namespace/run/name` and hold only letters, digits, `_` and
 * `-` between the slashes. `storageContract` in `fastify-waiter/testing` checks an implementation.
 */
export interface Storage {
  /** Stores `source` under `key`: whole, or not at all if `source` throws. */
  write(key: string, source: AsyncIterable<Uint8Array>): Promise<void>
  /** The file's bytes, or `null` if there is no such file. */
  read(key: string, range?: ByteRange): Promise<Readable | null>
  /** The file's length, or `null` if there is no such file. */
  size(key: string): Promise<number | null>
  /** Removes the file, and any unfinished write to its key. A missing file is no error. */
  delete(key: string): Promise<void>
  /** Every key below `folder`, at any depth, including those of unfinished writes. */
  list(folder: string): AsyncIterable<string>
  /** If present, downloads are redirected to this short-lived URL instead of being proxied. */
  signedUrl?(key: string, headers: { contentType: string; contentDisposition: string }): Promise<string>
}

/** A storage that can go missing as a whole, as a folder does when it is unmounted. */
export interface MountedStorage extends Storage {
  /** Not public: it may change in any release. */
  '~isMounted'(): Promise<boolean>
}

export async function isMounted(storage: Storage): Promise<boolean> {
  return (await (storage as Partial<MountedStorage>)['~isMounted']?.()) ?? true
}

/** One stored object. */
export interface Part {
  key: string
  size: number
}

/** A finished file, with the name and type that its download gets. */
export interface StoredFile extends Part {
  name: string
  type: string
}

export async function* bytesOf(storage: Pick<Storage, 'read'>, key: string): AsyncGenerator<Buffer> {
  const stream = await storage.read(key)
  if (!stream) throw new Error(`${key} is missing from the storage.`)
  yield* stream
}

export function isKey(key: string): boolean {
  return /^[\w-]+(\/[\w-]+)*$/.test(key)
}

/** Keys are ours, but they come back from Redis: none may lead outside the storage. */
export function checkKey(key: string): string {
  if (!isKey(key)) throw new TypeError(`${JSON.stringify(key)} is not a storage key.`)
  return key
}
