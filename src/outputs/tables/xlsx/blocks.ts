import { handled } from '../../../base/timing.js'
import type { Spool } from '../../../files/draft.js'
import { ByteReader } from '../../byte-reader.js'
import { deflateWithSums, type Sums } from '../../deflate.js'
import { Gatherer } from '../../gatherer.js'
import { DONE } from '../../output.js'

const BLOCK = 512 * 1024
/** A sheet's XML is so repetitive that the default of 6 takes far longer for little gain. */
const LEVEL = 3

/** Describes XML elements that were compressed together. `rows` counts them, even when they are links and not rows. */
export type Block = Record<keyof Sums | 'rows', number>

/** A run of XML that is compressed already, and can be copied into an entry of the archive as it is. */
export interface Compressed {
  blocks: Sums[]
  bytes(): AsyncIterable<Buffer>
}

/** Compresses XML elements in independent blocks, so that a checkpoint can list them and another worker can add more. */
export class Blocks {
  readonly #blocks: Block[]
  readonly #gathered = new Gatherer()
  #count = 0
  #sent: Promise<void> = DONE
  #reader: ByteReader | undefined
  /** Resolves when there is room for more. One block may be under way while the job fills the next. */
  room: Promise<void> = DONE

  constructor(
    private readonly spool: Spool,
    saved: Block[] = [],
    /** A partition's piece stays uncompressed, because the join has to put the rows' numbers in. */
    private readonly isPiece = false,
  ) {
    this.#blocks = [...saved]
  }

  add(element: string): void {
    this.#gathered.addText(element)
    this.#count++
    if (this.#gathered.size >= BLOCK) this.endBlock()
  }

  endBlock(): void {
    const rows = this.#count
    if (rows === 0) return
    const xml = this.#gathered.take()
    const deflated = this.isPiece ? undefined : handled(deflateWithSums(xml, LEVEL))
    this.#count = 0
    this.room = this.#sent
    this.#sent = handled(
      this.#sent.then(async () => {
        if (!deflated) return this.spool.write(xml)
        const { compressed, sums } = await deflated
        this.#blocks.push({ ...sums, rows })
        await this.spool.write(compressed)
      }),
    )
  }

  async flush(): Promise<Block[]> {
    this.endBlock()
    await this.#sent
    return [...this.#blocks]
  }

  /** Ends the writing, so that `take` can be called. */
  async finish(): Promise<void> {
    await this.flush()
    await this.spool.cut()
    this.#reader = new ByteReader(this.spool.read())
  }

  /**
   * Returns the next `count` elements, the last of which must be the last of its block. All results share one reader,
   * so their bytes must be read in the order in which they were taken.
   */
  take(count: number): Compressed {
    const blocks: Block[] = []
    for (let left = count; left > 0; left -= (blocks.at(-1) as Block).rows)
      blocks.push(this.#blocks.shift() as Block)
    const size = blocks.reduce((sum, { compressedSize }) => sum + compressedSize, 0)
    return { blocks, bytes: () => (this.#reader as ByteReader).take(size) }
  }

  async close(): Promise<void> {
    await this.#reader?.close()
  }
}
