import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import type { ByteRange, Storage } from '../files/storage.js'

type Case = (storage: Storage, folder: string) => Promise<void>

/** More than two of the smallest parts that S3 takes. */
const LARGE = 11 * 1024 * 1024

async function* chunksOf(bytes: Buffer): AsyncGenerator<Buffer> {
  for (let at = 0; at < bytes.length; at += 100_000) yield bytes.subarray(at, at + 100_000)
}

async function contentOf(storage: Storage, key: string, range?: ByteRange): Promise<Buffer | null> {
  const stream = await storage.read(key, range)
  return stream && buffer(stream)
}

async function keysIn(storage: Storage, folder: string): Promise<string[]> {
  const keys = new Set<string>()
  for await (const key of storage.list(folder)) keys.add(key)
  return [...keys].sort()
}

const CASES: Record<string, Case> = {
  async 'gives back what was written, whether empty, small or large'(storage, folder) {
    for (const size of [0, 5, LARGE]) {
      const bytes = randomBytes(size)
      await storage.write(`${folder}/run/${size}`, chunksOf(bytes))
      assert.equal(await storage.size(`${folder}/run/${size}`), size)
      assert.ok((await contentOf(storage, `${folder}/run/${size}`))?.equals(bytes))
    }
  },

  async 'reads a range, both ends included'(storage, folder) {
    await storage.write(`${folder}/run/a`, chunksOf(Buffer.from('0123456789')))
    assert.equal(String(await contentOf(storage, `${folder}/run/a`, { start: 2, end: 4 })), '234')
    assert.equal(String(await contentOf(storage, `${folder}/run/a`, { start: 9, end: 9 })), '9')
  },

  async 'answers null for a missing file, and deletes one twice without complaint'(storage, folder) {
    const key = `${folder}/run/a`
    await storage.write(key, chunksOf(Buffer.from('a')))
    await storage.delete(key)
    await storage.delete(key)
    assert.equal(await storage.size(key), null)
    assert.equal(await storage.read(key), null)
    assert.deepEqual(await keysIn(storage, folder), [])
  },

  async 'lists a folder at any depth, and nothing beside it'(storage, folder) {
    const keys = [`${folder}/one/a`, `${folder}/one/b`, `${folder}/one-more/a`]
    for (const key of keys) await storage.write(key, chunksOf(Buffer.from('a')))
    assert.deepEqual(await keysIn(storage, `${folder}/one`), keys.slice(0, 2))
    assert.deepEqual(await keysIn(storage, folder), keys.toSorted())
  },

  async 'keeps nothing of a write whose source fails'(storage, folder) {
    async function* failing(): AsyncGenerator<Buffer> {
      yield* chunksOf(Buffer.alloc(LARGE))
      throw new Error('The source broke.')
    }
    await assert.rejects(storage.write(`${folder}/run/a`, failing()), /The source broke/)
    assert.equal(await storage.size(`${folder}/run/a`), null)
    assert.deepEqual(await keysIn(storage, folder), [])
  },

  async 'hides an unfinished write from readers, and leaves nothing of it after delete'(storage, folder) {
    const key = `${folder}/run/a`
    let stalled = false
    let giveUp = (): void => {}
    async function* stalling(): AsyncGenerator<Buffer> {
      yield* chunksOf(Buffer.alloc(LARGE))
      stalled = true
      await new Promise<void>((resolve) => {
        giveUp = resolve
      })
      throw new Error('The worker died.')
    }
    let ended = false
    const write = assert.rejects(storage.write(key, stalling()), /The worker died/).finally(() => {
      ended = true
    })
    write.catch(() => {})
    while (!stalled && !ended) await sleep(5)
    try {
      assert.equal(await storage.size(key), null)
      for (const listed of await keysIn(storage, folder)) await storage.delete(listed)
      assert.deepEqual(await keysIn(storage, folder), [])
    } finally {
      giveUp()
      await write
    }
  },
}

/** Declares the tests that a `Storage` must pass. `test` is that of vitest, Jest or `node:test`. */
export function storageContract(
  test: (name: string, run: () => Promise<void>) => unknown,
  create: () => Storage | Promise<Storage>,
): void {
  for (const [name, run] of Object.entries(CASES)) {
    test(`the storage ${name}`, async () => {
      const storage = await create()
      const folder = `contract-${randomBytes(6).toString('hex')}`
      try {
        await run(storage, folder)
      } finally {
        for (const key of await keysIn(storage, folder)) await storage.delete(key)
      }
    })
  }
}
