import { handled } from '../../../base/timing.js'
import type { Spool } from '../../../files/draft.js'
import { ByteReader } from '../../byte-reader.js'
import { deflateWithSums, type Sums } from '../../deflate.js'
import { Gatherer } from '../../gatherer.js'
import { DONE } from '../../output.js'

const BLOCK = 512 * 1024
/** A sheet's XML is so repetitive that the default of 6 takes far longer for little gain. */
const LEVEL = 3

/** Elements that were compressed together. `rows` is their number, whatever kind they are. */
export type Block = Record<keyof Sums | 'rows', number>

/** Some of a part's XML, compressed already. */
export interface Compressed {
  blocks: Sums[]
  bytes(): AsyncIterable<Buffer>
}

/** Compresses XML elements as they come, into blocks that a checkpoint can name. */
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

  /** The next `count` elements, which must end with a block. Their bytes must be read in the order of these calls. */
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
