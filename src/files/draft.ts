import { PassThrough } from 'node:stream'
import type { Part, Storage } from './storage.js'
import { bytesOf } from './storage.js'

export type DraftStorage = Pick<Storage, 'write' | 'read' | 'size'>

/** The closed parts of each of a draft's spools. */
export type DraftParts = Record<string, Part[]>

interface OpenPart extends Part {
  stream: PassThrough
  stored: Promise<void>
}

/**
 * A growing file, kept as a list of parts that never change once closed. A checkpoint names the closed
 * parts, so any machine can carry on from it, and a worker that lost its run can only add unused ones.
 */
export class Spool {
  #open: OpenPart | undefined

  constructor(
    private readonly draft: Draft,
    private readonly name: string,
    readonly parts: Part[],
  ) {}

  /** Resolves when there is room for more. Calls must not overlap. */
  async write(bytes: Uint8Array): Promise<void> {
    this.draft.throwIfBroken()
    this.#open ??= this.#openPart()
    const { stream, stored } = this.#open
    this.#open.size += bytes.length
    if (stream.write(bytes)) return
    // A storage that has failed may destroy the stream some time before it says so.
    if (!stream.destroyed)
      await new Promise<void>((resolve) => {
        const go = (): void => {
          stream.off('drain', go).off('close', go)
          resolve()
        }
        stream.on('drain', go).on('close', go)
      })
    if (stream.destroyed) await stored
    this.draft.throwIfBroken()
  }

  /** Closes the open part, which makes it durable. */
  async cut(): Promise<void> {
    const open = this.#open
    if (open) {
      open.stream.end()
      await open.stored
    }
    this.draft.throwIfBroken()
    // A checkpoint and the end of the execution may both be closing this part.
    if (!open || this.#open !== open) return
    this.parts.push({ key: open.key, size: open.size })
    this.#open = undefined
  }

  /** Appends parts that are stored already, without copying them. */
  async adopt(parts: Part[]): Promise<void> {
    await this.cut()
    this.parts.push(...parts)
  }

  /** The bytes of the closed parts. */
  read(): AsyncGenerator<Buffer> {
    return this.draft.read(this.parts)
  }

  /** Makes one stored object of everything written. */
  async finish(): Promise<Part> {
    await this.cut()
    if (this.parts.length !== 1) {
      const pieces = this.parts.splice(0)
      this.#open = this.#openPart()
      for await (const bytes of this.draft.read(pieces)) await this.write(bytes)
      await this.cut()
    }
    return this.parts[0] as Part
  }

  async discard(): Promise<void> {
    this.#open?.stream.destroy(new Error('The draft was discarded.'))
    await this.#open?.stored
  }

  #openPart(): OpenPart {
    const key = this.draft.nextKey(this.name)
    const stream = new PassThrough({ highWaterMark: 512 * 1024 }).on('error', () => {})
    const stored = this.draft.storage.write(key, stream).catch((error: unknown) => {
      this.draft.break(error)
      stream.destroy()
    })
    return { key, size: 0, stream, stored }
  }
}

/** Everything that one worker writes for one run, until it is committed or discarded. */
export class Draft {
  /** The first failure of the storage. After it nothing more is written. */
  failure: Error | undefined
  readonly #spools = new Map<string, Spool>()
  #keys = 0

  constructor(
    readonly storage: DraftStorage,
    private readonly keyPrefix: string,
    resumed: DraftParts = {},
  ) {
    for (const [name, parts] of Object.entries(resumed))
      this.#spools.set(name, new Spool(this, name, [...parts]))
  }

  spool(name: string): Spool {
    const spool = this.#spools.get(name) ?? new Spool(this, name, [])
    this.#spools.set(name, spool)
    return spool
  }

  /** The bytes of any stored parts. */
  async *read(parts: Part[] = []): AsyncGenerator<Buffer> {
    for (const { key } of parts) {
      try {
        yield* bytesOf(this.storage, key)
      } catch (error) {
        throw this.break(error)
      }
    }
  }

  nextKey(name: string): string {
    return `${this.keyPrefix}-${name}-${++this.#keys}`
  }

  break(error: unknown): Error {
    this.failure ??= error instanceof Error ? error : new Error(String(error))
    return this.failure
  }

  throwIfBroken(): void {
    if (this.failure) throw this.failure
  }

  /** Makes all that was written durable, and says where it is. */
  async cut(): Promise<DraftParts> {
    const parts: DraftParts = {}
    for (const [name, spool] of this.#spools) {
      await spool.cut()
      parts[name] = [...spool.parts]
    }
    return parts
  }

  /** Forgets the spools, whose parts are closed, so that their names can be used again. */
  startAnew(): void {
    this.#spools.clear()
  }

  /** Drops the open parts. Closed ones stay for a later attempt, until the run's files are pruned. */
  async discard(): Promise<void> {
    this.break(new Error('The output is closed. Await each write before the job returns.'))
    for (const spool of this.#spools.values()) await spool.discard()
  }
}
