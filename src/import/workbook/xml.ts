import { Parser } from 'saxen'
import { damaged, LIMITS, Unreadable } from '../limits.js'
import { decoded, wideEncodingOf } from '../text/encoding.js'

export type Attributes = Record<string, string | undefined>

/** Names come without their prefix. Text and attributes come as they are written, for `plainText`. */
export interface XmlListener {
  open(name: string, attributes: () => Attributes): void
  close?(name: string): void
  text?(raw: string): void
}

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }

/** Undoes XML's escapes, and then Excel's own. saxen's function for the first would break emoji. */
export function plainText(raw: string): string {
  if (!/[&_\r]/.test(raw)) return raw
  return raw
    .replace(/\r\n?/g, '\n')
    .replace(/&(?:#(x?)([\da-f]+)|(amp|lt|gt|quot|apos));/gi, (all, hex, digits, name) => {
      const code = Number.parseInt(digits, hex ? 16 : 10)
      return code <= 0x10ffff ? String.fromCodePoint(code) : (ENTITIES[name] ?? all)
    })
    .replace(/_x([\dA-Fa-f]{4})_/g, (_, digits) => String.fromCharCode(Number.parseInt(digits, 16)))
}

const local = (name: string): string => (name.includes(':') ? name.slice(name.indexOf(':') + 1) : name)

/** No tag or text may be longer. Escapes make a row's XML longer than its text. */
export const LONGEST_XML: number = LIMITS.rowLetters * 2

export function tooLongXml(): Unreadable {
  return new Unreadable('longText', { count: LIMITS.cellLetters })
}

/** A part's text, in pieces that end before a tag. saxen fails on a piece that stops within a tag, after a `>` in an attribute. */
export async function* piecesOf(bytes: AsyncGenerator<Buffer>): AsyncGenerator<string> {
  try {
    const { value: first = Buffer.alloc(0) } = await bytes.next()
    async function* all(): AsyncGenerator<Buffer> {
      yield first
      yield* bytes
    }
    let rest = ''
    for await (const text of decoded(all(), wideEncodingOf(first.subarray(0, 100)) ?? 'utf-8')) {
      const end = text.lastIndexOf('<')
      yield end < 0 ? '' : rest + text.slice(0, end)
      rest = end < 0 ? rest + text : text.slice(end)
      if (rest.length > LONGEST_XML) throw tooLongXml()
    }
    yield rest
  } catch (cause) {
    throw damaged(cause)
  } finally {
    await bytes.return(undefined)
  }
}

/** Parses a part, and yields after each piece of it. */
export async function* readXml(pieces: AsyncIterable<string>, listener: XmlListener): AsyncGenerator<void> {
  let depth = 0
  let sinceLastClose = 0
  const parser = new Parser()
    .on('openTag', (name, attributes) => {
      if (++depth > LIMITS.xmlDepth) throw new Unreadable('deepXml', { count: LIMITS.xmlDepth })
      listener.open(local(name), attributes)
    })
    .on('closeTag', (name) => {
      depth--
      sinceLastClose = 0
      listener.close?.(local(name))
    })
    .on('text', (raw) => listener.text?.(raw))
    .on('cdata', (text) => listener.text?.(text.split('&').join('&amp;')))
    .on('error', (error) => {
      throw error
    })
  try {
    for await (const piece of pieces) {
      // The parser holds on to a comment or a CDATA section until that ends.
      sinceLastClose += piece.length
      if (sinceLastClose > LONGEST_XML) throw tooLongXml()
      if (piece) parser.write(piece)
      yield
    }
    parser.end()
  } catch (cause) {
    throw damaged(cause)
  }
}
