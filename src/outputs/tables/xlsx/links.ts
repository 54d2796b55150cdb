import { handled } from '../../../base/timing.js'
import type { Draft } from '../../../files/draft.js'
import type { Warn } from '../../output.js'
import { type Block, Blocks, type Compressed } from './blocks.js'
import { escapeXml, RELATIONS } from './xml.js'

/** Excel's limits. It offers to repair a file that exceeds one, and then drops all of the sheet's links. */
const MOST_LINKS = 65_530
const LONGEST_URL = 2079

/** The URL that a cell is to lead to, or `null` if it stays plain. */
export function urlOf(given: unknown, warn: Warn): string | null {
  const url = typeof given === 'string' || given instanceof URL ? URL.parse(String(given)) : null
  if (!url || !/^(https?|mailto):$/.test(url.protocol)) return null
  // `URL` can leave these characters and a stray `%` unescaped, but a URI may not contain them.
  const href = url.href.replace(/[ "<>\\^`{|}]|%(?![\da-f]{2})/gi, encodeURIComponent)
  if (href.length <= LONGEST_URL) return href
  warn('warning.longLink')
  return null
}

/** `counts` has the number of links in each worksheet. */
export type SavedLinks = { anchors: Block[]; targets: Block[]; counts: number[] }

/** A sheet's links. Each has an anchor in the worksheet, which names its cell, and a target in the worksheet's relationships. */
export class Links {
  readonly #anchors: Blocks
  readonly #targets: Blocks
  readonly #counts: number[]

  constructor(
    draft: Draft,
    spoolName: string,
    saved: SavedLinks | undefined,
    private readonly warn: Warn,
  ) {
    this.#anchors = new Blocks(draft.spool(`${spoolName}-anchors`), saved?.anchors)
    this.#targets = new Blocks(draft.spool(`${spoolName}-targets`), saved?.targets)
    this.#counts = [...(saved?.counts ?? [])]
  }

  get #both(): Blocks[] {
    return [this.#anchors, this.#targets]
  }

  /** Resolves when `rows` has resolved and there is room for more links too. */
  roomAfter(rows: Promise<void>): Promise<void> {
    return handled(rows.then(() => this.#anchors.room).then(() => this.#targets.room))
  }

  /** Adds a link and returns true, or warns and returns false if the worksheet has reached Excel's limit of links. */
  add(worksheet: number, cell: string, url: string): boolean {
    while (this.#counts.length <= worksheet) {
      this.#counts.push(0)
      for (const blocks of this.#both) blocks.endBlock()
    }
    const id = (this.#counts[worksheet] as number) + 1
    if (id > MOST_LINKS) {
      this.warn('warning.manyLinks')
      return false
    }
    this.#counts[worksheet] = id
    this.#anchors.add(`<hyperlink ref="${cell}" r:id="rId${id}"/>`)
    this.#targets.add(
      `<Relationship Id="rId${id}" Type="${RELATIONS}/hyperlink" Target="${escapeXml(url)}" TargetMode="External"/>`,
    )
    return true
  }

  async flush(): Promise<SavedLinks> {
    return {
      anchors: await this.#anchors.flush(),
      targets: await this.#targets.flush(),
      counts: [...this.#counts],
    }
  }

  async finish(): Promise<void> {
    for (const blocks of this.#both) await blocks.finish()
  }

  /** The XML of a worksheet's links, if it has any. It must be asked for each worksheet in turn. */
  take(worksheet: number): { anchors: Compressed; targets: Compressed } | undefined {
    const count = this.#counts[worksheet]
    return count ? { anchors: this.#anchors.take(count), targets: this.#targets.take(count) } : undefined
  }

  async close(): Promise<void> {
    for (const blocks of this.#both) await blocks.close()
  }
}
