import type { Readable } from 'node:stream'
import type { PrintedUpdate } from '../../jobs/command.js'

/**
 * A stream's lines, each cut at `longest` letters, which `readline` cannot do. A lone carriage
 * return ends a line too, because progress meters redraw themselves with one.
 */
export async function* linesOf(stream: Readable, longest: number): AsyncGenerator<string> {
  let rest = ''
  let afterReturn = false
  for await (const chunk of stream.setEncoding('utf8') as AsyncIterable<string>) {
    const lines = (rest + (afterReturn ? chunk.replace(/^\n/, '') : chunk)).split(/\r\n|\r|\n/)
    afterReturn = chunk.endsWith('\r')
    rest = (lines.pop() as string).slice(0, longest)
    for (const line of lines) yield line.slice(0, longest)
  }
  if (rest) yield rest
}

/** Reads `PROGRESS 40`, `PROGRESS 40%` and `PROGRESS 3/10`, each with an optional message after it; and `WARNING text`. */
export function parseProgressLine(line: string): PrintedUpdate | undefined {
  if (line.startsWith('WARNING ')) return { warning: line.slice('WARNING '.length) }
  const match = /^PROGRESS (\d+(?:\.\d+)?)(?:%|\/(\d+))?(?: (.*))?$/.exec(line)
  if (!match) return undefined
  const [, first, total, message] = match
  return total
    ? { done: Number(first), total: Number(total), message }
    : { percentage: Number(first), message }
}
