import { LIMITS, tooLarge, Unreadable } from '../limits.js'
import type { Package } from './package.js'
import { LONGEST_XML, plainText, tooLongXml } from './xml.js'

/** Gathers the `<t>` of a text and its runs, without the readings that Japanese sets above them. */
export class RichText {
  raw = ''
  #inText = false
  #inReading = false

  mark(name: string, isOpen: boolean): void {
    if (name === 't') this.#inText = isOpen
    else if (name === 'rPh') this.#inReading = isOpen
  }

  add(raw: string): void {
    if (this.#inText && !this.#inReading) this.raw += raw
    if (this.raw.length > LONGEST_XML) throw tooLongXml()
  }

  take(): string {
    const text = plainText(this.raw)
    this.raw = ''
    return text
  }
}

/** A workbook's shared texts, kept as UTF-8 outside the JavaScript heap. As strings they could take three times the room. */
export class SharedTexts {
  #bytes = Buffer.allocUnsafe(64 * 1024)
  /** Where each text starts, and at last where the next one would. */
  readonly #starts = [0]

  static async read(parts: Package, path: string): Promise<SharedTexts> {
    const texts = new SharedTexts()
    const rich = new RichText()
    await parts.readWhole(path, {
      open: (name) => rich.mark(name, true),
      text: (raw) => rich.add(raw),
      close(name) {
        rich.mark(name, false)
        if (name === 'si') texts.#add(rich.take())
      },
    })
    return texts
  }

  get(index: number): string | undefined {
    const [start, end] = [this.#starts[index], this.#starts[index + 1]]
    return start === undefined || end === undefined ? undefined : this.#bytes.toString('utf8', start, end)
  }

  #add(text: string): void {
    const start = this.#starts.at(-1) as number
    const end = start + Buffer.byteLength(text)
    if (end > LIMITS.sharedBytes) throw tooLarge(LIMITS.sharedBytes)
    if (this.#starts.push(end) > LIMITS.sharedTexts + 1)
      throw new Unreadable('manyTexts', { count: LIMITS.sharedTexts })
    if (end > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(Math.min(end * 2, LIMITS.sharedBytes))
      this.#bytes.copy(larger, 0, 0, start)
      this.#bytes = larger
    }
    this.#bytes.write(text, start)
  }
}
