import { createWriteStream } from 'node:fs'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import type { DraftStorage } from '../files/draft.js'
import type { Part } from '../files/storage.js'
import { bytesOf } from '../files/storage.js'
import type { JobInput } from '../jobs/input.js'
import type { ReadingChanges } from '../jobs/reading.js'
import type { ReviewDraft } from '../jobs/reviewer.js'
import { english } from '../texts/english.js'
import { Failure, fault } from './failure.js'

export interface StoredInput extends Part {
  name: string
  /** The language of the user who uploaded the file. */
  locale: string
  /** For an import: when to stop for review, and what has been said about how to read the file. */
  review?: true | 'on-doubt'
  reading?: ReadingChanges
  /** Set once a review has been confirmed: the ids of the doubts that were shown and left as they were. */
  acceptedDoubts?: string[]
  /** That review knew only the first rows of the table that was chosen. */
  sawOnlySample?: boolean
  /** The answers on the review's page, which that page alone stores and reads. */
  draft?: ReviewDraft
}

/** Makes `context.input`. Its streams are closed when the attempt ends. */
export async function openInput(
  stored: StoredInput | null | undefined,
  storage: DraftStorage,
  defer: (release: () => unknown) => void,
): Promise<JobInput> {
  const found =
    stored && (await storage.size(stored.key).catch((error: unknown) => Promise.reject(fault(error))))
  if (!stored || found !== stored.size) throw new Failure('input-gone', english['failure.input-gone'])
  const { name, size, key } = stored
  async function* bytes(): AsyncGenerator<Buffer> {
    try {
      yield* bytesOf(storage, key)
    } catch (error) {
      throw fault(error)
    }
  }
  return {
    name,
    size,
    stream() {
      const stream = Readable.from(bytes(), { objectMode: false })
      defer(() => stream.destroy())
      return stream
    },
  }
}

/** Resolves to the copy's path. Of the user's name only a plain extension is kept, by which programs tell formats. */
export async function copyInto(dir: string, input: JobInput, signal: AbortSignal): Promise<string> {
  const path = `${dir}/input${/\.[a-z\d]{1,8}$/i.exec(input.name)?.[0] ?? ''}`
  await pipeline(input.stream(), createWriteStream(path), { signal })
  return path
}
